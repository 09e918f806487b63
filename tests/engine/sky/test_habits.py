"""What is learnt of a receiver and of an orbit's class. The arcs are the simulator's, or plain lines."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.builders import NOON
from tests.support.engine import slants
from tests.support.invented_orbits import invented_orbits
from tropostream.engine.engine import Engine
from tropostream.engine.results import TRACKED, Observer, SlantBatch
from tropostream.engine.settings import Settings, SkySettings, surveyed_site
from tropostream.engine.sky.ephemerides import SATELLITES
from tropostream.formats.receiver.stream import Receiver as Decoder
from tropostream.formats.records import Epoch, Sky
from tropostream.geodesy.orbits import Kepler
from tropostream.simulator import Place, Receiver, stream

SITE = surveyed_site(47.1, 8.3, 500, 0)
EPOCHS = Receiver(Place(47.1, 8.3, 500.0)).observe(NOON + np.arange(-120, 6200, 120))
SATS = [sat for sat in EPOCHS[0].sat if all(sat in each.sat for each in EPOCHS)]
_TRACKS = [
    np.unwrap([getattr(e, name)[[e.sat.index(sat) for sat in SATS]] for e in EPOCHS], axis=0, period=360).T
    for name in ("elevation_deg", "azimuth_deg")
]


def angles(seconds):
    """By a parabola through the nearest three of the simulator's epochs."""
    at, x = round(seconds / 120) + 1, seconds / 120 - round(seconds / 120)
    return [t[:, at - 1 : at + 2] @ [x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2] for t in _TRACKS]


def tracked(engine, receivers, seconds, every_s):
    """Errors and sigmas in the last 10 minutes. A receiver is a function from the time to its angles."""
    stations = {engine.add(name, Settings(site=SITE)): report for name, report in receivers.items()}
    rows = {name: [] for name in receivers}
    for time in range(0, seconds, every_s):
        for station, report in stations.items():
            elevation, azimuth = report(time)
            sky = Sky(
                SATS, elevation.tolist(), (azimuth % 360).tolist(), [0.0] * len(SATS), [1.0] * len(SATS)
            )
            engine.take_record(station, Epoch(NOON + time, sky), NOON + time)
        [batch] = [each for each in engine.drain() if isinstance(each, SlantBatch)]
        true_deg = dict(zip(SATS, angles(time)[0], strict=True))
        for each in batch.epochs if time > seconds - 600 else ():
            rows[each.job.station.id] += [
                (batch.elevation_deg[at] - true_deg[SATELLITES[batch.sat[at]]], batch.elevation_sigma_deg[at])
                for at in range(each.start, each.stop)
                if batch.method[at] == TRACKED
            ]
    return {name: np.array(each).T for name, each in rows.items()}


def test_rounding_and_truncation_are_told_apart_with_no_ephemeris():
    receivers = {
        "rounds": lambda time: np.round(angles(time)),
        "truncates": lambda time: np.floor(angles(time)),
        "truncates only elevations": lambda time: (np.floor(angles(time)[0]), np.round(angles(time)[1])),
    }
    for error_deg, sigma_deg in tracked(Engine(Observer()), receivers, 6000, 10).values():
        assert np.median(sigma_deg) < 0.04
        assert np.mean(np.abs(error_deg) < 2 * sigma_deg) > 0.9


def test_a_lag_is_measured_on_satellites_with_ephemerides_and_taken_off_the_others():
    engine = Engine(Observer())
    for each in Decoder(65, NOON).feed(b"".join(stream(EPOCHS[:1]))):
        if isinstance(each, Kepler) and each.sat not in SATS[::4]:
            engine.ephemerides.add(each)
    [(error_deg, sigma_deg)] = tracked(engine, {"A": lambda t: np.round(angles(t - 40))}, 1800, 5).values()
    assert np.median(np.abs(error_deg)) < 0.05  # 40 s is about 0.25°
    assert np.mean(np.abs(error_deg) < 2 * sigma_deg) > 0.9


def arc(sat, rate_deg_per_s, seconds, every_s=5):
    """The last message of a rover 1° north of its base, for a satellite that rises in the north."""
    engine = Engine(Observer())
    engine.add("BASE", Settings(site=surveyed_site(46.1, 8.3, 500)))
    rover = engine.add("A", Settings(SkySettings(rounding="round"), site=SITE, base="BASE"))
    for time in range(0, seconds, every_s):
        sky = Sky([sat], [round(10.2 + rate_deg_per_s * time)], [0], [0], [1])
        engine.take_record(rover, Epoch(NOON + time, sky), NOON + time)
    return slants(engine)[-1]


@pytest.mark.parametrize(
    ("rate_deg_per_s", "seconds", "every_s", "like"), [(0.007, 400, 5, "C21"), (0.0, 4000, 100, "J02")]
)
def test_a_beidou_number_says_nothing_and_its_arc_gives_the_class(rate_deg_per_s, seconds, every_s, like):
    first, second, known = (arc(sat, rate_deg_per_s, seconds, every_s) for sat in ("C03", "C30", like))
    assert first.elevation_deg == second.elevation_deg == known.elevation_deg
    assert first.elevation_deg[0] == pytest.approx(10.2 + rate_deg_per_s * (seconds - every_s), abs=0.21)
    assert first.base == replace(second.base, reference_sat="C03")
    assert first.base.single_m == pytest.approx(known.base.single_m, abs=0.0002)


@pytest.mark.parametrize(("orbit", "number", "radius_km"), [("C21", "C03", 27_906), ("C08", "C30", 42_164)])
def test_differences_take_the_class_from_the_ephemeris(orbit, number, radius_km):
    """The elevation at the base follows from the triangle with the centre of a spherical Earth."""
    [ephemeris] = Decoder(65, NOON).feed(invented_orbits()[orbit])
    engine = Engine(Observer())
    engine.ephemerides.add(replace(ephemeris, sat=number, healthy=False))
    base = engine.add("BASE", Settings(site=surveyed_site(42.1, 8.3, 500, 0)))
    rover = engine.add("A", Settings(site=SITE, base="BASE"))
    central = math.acos(6371 / radius_km * math.cos(math.radians(20))) - math.radians(20) + math.radians(5)
    base_deg = math.degrees(math.atan2(math.cos(central) - 6371 / radius_km, math.sin(central)))
    for station, elevation_deg in (rover, 20.0), (base, base_deg):
        engine.take_record(station, Epoch(NOON, Sky([number], [elevation_deg], [0], [0], [0.001])), NOON)
    here, there = slants(engine)
    assert here.base.single_m[0] == pytest.approx(here.slant_m[0] - there.slant_m[0], abs=0.01)
