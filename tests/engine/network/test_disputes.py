"""Stations that differ from their neighbours, in a square grid at sea level with 50 km between them."""

import math
import random

import pytest

from tests.support.builders import NOON
from tests.support.engine import slant_at
from tropostream.atmosphere.catalogue import DEFAULT_MODEL
from tropostream.encoding.checkpoint import load, save
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay

HOUR = 3600
M_PER_HPA = 0.0022768 / (1 - 0.00266 * math.cos(math.radians(50)))  # Saastamoinen's, at 25° N
WET_M = 0.273  # and his wet delay at 27 °C and 80 %
ROVERS = [(5, 0), (15, 10), (25, 0), (25, 25), (45, 5), (75, 25)]


class Grid(Observer):
    def __init__(self, reach):
        self.engine, self.verdicts = Engine(self), []
        places = [(50 * i, 50 * j) for i in range(-reach, reach + 1) for j in range(-reach, reach + 1)]
        self.stations = {place: self.add(str(place), place) for place in places}

    def verdict(self, station, verdict):
        self.verdicts.append((station.id, verdict.quantity, verdict.reason))

    def add(self, name, place, **options):
        site = surveyed_site(25 + place[1] / 110.8, -80 + place[0] / 100.9, 0, 0)
        return self.engine.add(name, Settings(site=site), **options)

    def weather(self, at, pressure_hpa):
        wobble = math.sin(at / 900) / 10
        for place, station in self.stations.items():
            reading = Reading(NOON + at, pressure_hpa(place) + wobble, 27 + wobble, 80 + wobble)
            self.engine.take_reading(station, reading, NOON + at)

    def delays(self, at, ztd_m, late_s=0):
        for place, station in self.stations.items():
            delay = GnssDelay(None, NOON + at, ztd_m(place) + 0.001 * math.sin(at / 700), 0.003)
            self.engine.take_ztd(station, delay, NOON + at + late_s)

    def rover(self, place, at):
        return slant_at(self.engine, self.add("rover", place, configured=False), NOON + at)

    def accused(self, quantity):
        zeniths = {place: station.zenith for place, station in self.stations.items()}
        return {p: z.qc[quantity] for p, z in zeniths.items() if z.reason.get(quantity) == "neighbours"}


def holland(km):
    return 1 - math.exp(-((30 / max(km, 1)) ** 1.5))


def gaussian(km):
    return math.exp(-((km / 30) ** 2) / 2)


def narrow(km):
    return math.exp(-((km / 30) ** 2))


def sigmas_out(message, true_m):
    return abs(message.zhd_m + message.zwd_m - true_m) / message.ztd_sigma_m


@pytest.mark.parametrize(
    ("shape", "track"),
    [(holland, "passing"), (gaussian, "passing"), (gaussian, "deepening"), (narrow, "deepening")],
)
def test_a_920_hpa_vortex_is_followed_or_covered(shape, track):
    grid = Grid(2)
    for at in range(0, 12 * HOUR + 1, 1800):
        share = at / (12 * HOUR)
        eye, depth_hpa = ((0, 0), 90 * share) if track == "deepening" else ((240 * (share - 1), 0), 90)

        def pressure_hpa(place, eye=eye, depth_hpa=depth_hpa):
            return 1010 - depth_hpa * shape(math.dist(place, eye))

        grid.weather(at, pressure_hpa)
        messages = {place: station.zenith for place, station in grid.stations.items()}
        messages |= {place: grid.rover(place, at) for place in ROVERS}
        for place, message in messages.items():
            assert sigmas_out(message, M_PER_HPA * pressure_hpa(place) + WET_M) < 2, (at, place)
        assert list(grid.accused("pressure").values()).count("rejected") <= 2
    if shape is not narrow:
        assert grid.stations[0, 0].zenith.pressure_hpa == pytest.approx(920, abs=0.5)


@pytest.mark.parametrize(
    "wrong_hpa", [{(0, 0): 6}, {(0, 0): -6}, {(100, 100): -20}, {(0, 0): -12, (50, 0): -15}]
)
def test_wrong_barometers_among_sound_ones_are_still_caught(wrong_hpa):
    grid = Grid(2)
    for at in range(0, 1801, 600):
        grid.weather(at, lambda place: 1010 + place[0] / 50 + wrong_hpa.get(place, 0))
    assert grid.accused("pressure") == dict.fromkeys(wrong_hpa, "rejected")
    for place in wrong_hpa:
        assert grid.stations[place].zenith.pressure_hpa == pytest.approx(1010 + place[0] / 50, abs=0.7)


@pytest.mark.parametrize("off_m", [0.1, -0.1])
@pytest.mark.parametrize("late_s", [0, HOUR])
def test_a_delay_10_cm_off_among_eight_sound_neighbours_is_outvoted_until_mended(off_m, late_s):
    grid = Grid(1)
    for at in range(0, 1801, 600):
        grid.delays(at, lambda place: 2.55 + off_m * (place == (0, 0)), late_s)
    odd = grid.stations[0, 0].zenith
    assert grid.accused("ztd") == {(0, 0): "rejected"}
    assert ("(0, 0)", "ztd", "neighbours") in grid.verdicts
    assert (odd.source, odd.ztd_m) == ("network", pytest.approx(2.55, abs=0.004))
    assert sigmas_out(odd, 2.55 + off_m) < 3
    rover = grid.rover((5, 0), 1800 + late_s)
    assert rover.zhd_m + rover.zwd_m == pytest.approx(2.55, abs=0.004)
    for at in range(2400, 2 * HOUR, 600):
        grid.delays(at, lambda _: 2.55, late_s)
    assert (grid.accused("ztd"), grid.stations[0, 0].zenith.source) == ({}, "gnss")
    assert grid.rover((5, 0), at + late_s).ztd_sigma_m < rover.ztd_sigma_m


def test_a_front_across_the_network_accuses_nobody():
    grid = Grid(2)
    for at in range(0, 4 * HOUR, 900):
        grid.delays(at, lambda place, at=at: 2.55 + 0.04 * math.tanh((place[0] + 100 - at / 72) / 40))
        assert grid.accused("ztd") == {}


def test_another_worker_covers_a_dispute_too():
    grid, shard = Grid(1), Grid(-1)
    for at in (0, 600):
        grid.weather(at, lambda place: 1010 - 60 * (place == (0, 0)))
    for station in grid.stations.values():
        shard.engine.take_remote(station.zenith, NOON + 600, DEFAULT_MODEL.mapping)
    assert sigmas_out(shard.rover((5, 0), 600), M_PER_HPA * 950 + WET_M) < 2


def test_the_kriging_learns_how_rough_the_air_has_been_and_remembers_after_a_restart():
    sigmas_m = []
    for rough_m in (0.002, 0.015):
        grid, chance = Grid(1), random.Random(1)
        for at in range(0, 24 * HOUR, HOUR):
            grid.delays(at, lambda _, chance=chance, rough_m=rough_m: 2.55 + chance.gauss(0, rough_m))
        grid.delays(at := 24 * HOUR, lambda _: 2.55)
        again = Grid(1)
        for place, station in again.stations.items():
            again.engine.resume(station, load(station, save(grid.stations[place])), NOON + at)
        sigmas_m.append(grid.rover((25, 25), at).ztd_sigma_m)
        assert again.rover((25, 25), at).ztd_sigma_m == pytest.approx(sigmas_m[-1], abs=0.0003)
    assert sigmas_m[1] > 1.5 * sigmas_m[0]
