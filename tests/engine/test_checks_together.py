"""Mishaps that fall between the checks of weather, of GNSS delays and of the network."""

import math
import random

import pytest

from tests.support.engine import slant_at
from tests.support.weather import DAY, HOUR, on, true_delays
from tropostream.encoding import checkpoint
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.records import Position, Reading
from tropostream.formats.ztd.message import GnssDelay


class Lone:
    """One station, whose sensors add a little noise. Times are seconds from the start of `date`."""

    def __init__(self, lat_deg, height_m, date):
        self.engine, self.start, self._noise = Engine(Observer()), on(date), random.Random(1)
        self.station = self.engine.add("A", Settings(site=surveyed_site(lat_deg, 10, height_m, 0)))

    def weather(self, s, *true, sent=lambda *values: [Reading(None, *values)]):
        """Gives the zenith message's error."""
        values = [each + self._noise.gauss(0, 0.1) for each in true]
        for reading in sent(*values):
            self.engine.take_reading(self.station, reading, self.start + s)
        return self.station.zenith.ztd_m - sum(true_delays(self.station.site, *values))

    def delay(self, s, ztd_m, sigma_m=0.003):
        self.engine.take_ztd(self.station, GnssDelay(None, self.start + s, ztd_m, sigma_m), self.start + s)


def together(p, t, rh):
    return [Reading(None, p, 1.8 * t + 32, rh)]


def apart(p, t, rh):
    return [Reading(pressure_hpa=p), Reading(temperature_c=1.8 * t + 32), Reading(humidity_pct=rh)]


@pytest.mark.parametrize("sent", [together, apart])
def test_once_fahrenheit_is_proved_its_earlier_values_are_let_go(sent):
    lone = Lone(48, 500, "2024-01-10")
    errors_m = [lone.weather(600 * n, 957, min(-8 + n / 4, -2), 80, sent=sent) for n in range(37)]
    assert lone.station.zenith.reason["temperature"] == "unit"
    assert max(map(abs, errors_m[24:])) < 0.03


@pytest.mark.parametrize(
    ("place", "interval_s", "before", "after"),
    [
        ((47.3, 580, "2024-04-10"), HOUR, (945, 13, 75), (945, 21, 17)),
        ((33.6, 990, "2024-05-10"), 600, (900, 30, 55), (900, 32, 21)),
    ],
    ids=["föhn", "dry line"],
)
def test_sudden_dry_air_is_not_taken_for_a_dew_point(place, interval_s, before, after):
    lone = Lone(*place)
    for s in range(-3 * DAY, 4 * HOUR, interval_s):
        error_m = lone.weather(s, *(before if s < 0 else after))
    assert (lone.station.zenith.origin["humidity"], abs(error_m) < 0.01) == ("measured", True)


@pytest.mark.parametrize(("gap_h", "fall_hpa"), [(2, 8), (3, 12), (6, 18)])
def test_pressure_that_fell_while_both_feeds_were_away_is_covered(gap_h, fall_hpa):
    lone = Lone(60, 50, "2024-01-10")
    calm_m = sum(true_delays(lone.station.site, 1005, -5, 80))
    for s in range(-3 * DAY, 1, 600):
        lone.weather(s, 1005, -5, 80)
        lone.delay(s, calm_m + 0.004 * math.sin(s / 9000))
    for s in range(600, gap_h * HOUR, 600):
        lone.engine.review([lone.station], lone.start + s)
    for s in range(gap_h * HOUR, (gap_h + 2) * HOUR, 600):
        error_m = lone.weather(s, 1005 - fall_hpa, -5, 80)
        assert abs(error_m) < 3 * lone.station.zenith.ztd_sigma_m


def test_one_stray_delay_with_a_sigma_of_its_own_is_soon_forgotten():
    lone = Lone(52, 150, "2024-06-10")
    for s in range(0, 2 * HOUR, 30):
        lone.delay(s, *((2.6, 0.01) if s == HOUR else (2.38 + 0.002 * math.sin(s / 700), 0.003)))
    assert (lone.station.zenith.ztd_m, lone.station.zenith.ztd_sigma_m) == pytest.approx(
        (2.38, 0.003), abs=0.003
    )


def test_a_cars_late_delays_are_checked_against_where_it_was():
    engine, start = Engine(Observer()), on("2024-06-10")
    car = engine.add("car", Settings(), configured=False)
    for s in range(0, 901, 5):
        slant_at(engine, car, start + s, position=Position(50 + 25 * s / 111_195, 10, 200, 200))
        if s and s % 300 == 0:
            then = Position(50 + 25 * (s - 120) / 111_195, 10, 200)
            engine.take_ztd(car, GnssDelay(None, start + s - 120, 2.4 + s / 1e6, 0.003, then), start + s)
            assert car.zenith.qc["ztd"] == "good"


def test_a_small_lows_share_of_the_sigma_survives_a_restart():
    def network():
        engine = Engine(Observer())
        sites = [surveyed_site(25 + 0.45 * (n // 3), -80 + 0.5 * (n % 3), 10, 0) for n in range(9)]
        return engine, [engine.add(f"S{n}", Settings(site=site)) for n, site in enumerate(sites)]

    (engine, before), (restarted, after), noise = network(), network(), random.Random(1)
    for step in range(40):
        now = on("2024-09-10") + 600 * step
        for n, station in enumerate(before):
            values = 1010 - 1.5 * max(step - 10, 0) * (n == 4), 27, 80
            engine.take_reading(station, Reading(now, *(each + noise.gauss(0, 0.1) for each in values)), now)
    for old, new in zip(before, after, strict=True):
        restarted.resume(new, checkpoint.load(new, checkpoint.save(old)), now)
    sigmas_m = [each[4].delays.for_epoch(now, now).estimate.zhd_sigma_m for each in (before, after)]
    assert sigmas_m[1] == pytest.approx(sigmas_m[0], rel=0.1)
    assert sigmas_m[0] > 0.03


def test_a_fill_value_does_not_cost_the_checkpoint():
    lone = Lone(52, 150, "2024-06-10")
    lone.weather(0, 998, 17, 50)
    lone.weather(60, 998, 3.4e38, 9.97e36, sent=lambda p, t, rh: [Reading(None, p, t, rh)])
    lone.delay(60, 2.38, 1e20)
    lone.delay(120, 2.38, 1e-160)
    lone.delay(180, 1e30)
    assert checkpoint.load(lone.station, checkpoint.save(lone.station)).has_input
