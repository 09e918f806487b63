"""Tracking on GSV made from real orbits; `benchmarks/accuracy/tracking.py` runs the same cases for longer."""

import pytest

from tests.figures.real_tracking import LOG, too_wide
from tests.figures.tracking import CASES, orbits_of, scores
from tests.support.builders import NOON, unix
from tests.support.engine import slants as drained
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer, SlantBatch
from tropostream.engine.settings import Settings, SkySettings, surveyed_site
from tropostream.engine.sky.ephemerides import EphemerisStore
from tropostream.formats.records import Epoch, Sky

SETTINGS = Settings(SkySettings(rounding="round"), site=surveyed_site(45, 7, 100))
LEAST_GAIN = {"GSV every 30 s": 3, "Angles renewed every 20 s": 4, "Truncating, not yet known": 1}
LEAST_GAIN |= {"Flicker from 0.02° of noise": 7, "Each satellite renewed in turn, every 60 s": 2}


@pytest.fixture(scope="module")
def scored(data):
    return scores(orbits_of(data), CASES, [round(unix("2020-06-25T12:00:00Z"))], 1800)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_three_steps_cut_the_error_and_sigma_covers_it(scored, case):
    stepped, _, everything = scored[case.name]
    assert stepped.whole_mm / stepped.tracked_mm >= LEAST_GAIN.get(case.name, 10)
    assert min(everything.covered, everything.slants_covered) >= 0.9
    if case.rounding != "auto":
        assert 0.8 < everything.too_wide < 2


@pytest.mark.parametrize("rounding", ["auto", "round"])
def test_the_sigma_fits_a_real_receiver_that_renews_its_satellites_in_turn(data, rounding):
    ratio, covered = too_wide(data / LOG, rounding)
    assert 0.7 < ratio < 1.3
    assert covered > 0.8


def rising(seconds):
    return 10.2 + 0.007 * seconds


def feed(engine, station, seconds, elevation_deg):
    engine.take_record(
        station, Epoch(NOON + seconds, Sky(["G05"], [round(elevation_deg)], [90], [0], [1])), NOON + seconds
    )


def slants(engine):
    return drained(engine)


@pytest.mark.parametrize(
    ("gap_s", "jump_deg", "how"), [(40, 0, "tracked"), (900, 0, "reported"), (1, 3, "reported")]
)
def test_a_short_gap_is_bridged_and_a_long_one_or_a_jump_starts_afresh(gap_s, jump_deg, how):
    engine = Engine(Observer())
    station = engine.add("A", SETTINGS)
    for seconds in range(600):
        feed(engine, station, seconds, rising(seconds))
    feed(engine, station, 599 + gap_s, rising(599 + gap_s) + jump_deg)
    first, *_, before, after = slants(engine)
    assert (first.geometry, before.geometry, after.geometry) == ("reported", "tracked", how)
    true_deg = rising(599 + gap_s) + jump_deg
    assert after.elevation_deg[0] == (
        pytest.approx(true_deg, abs=0.02) if how == "tracked" else round(true_deg)
    )


def test_a_station_is_tracked_alike_alone_or_among_rovers_that_come_and_go():
    alone, crowded = Engine(Observer()), Engine(Observer(), EphemerisStore())
    stations = [engine.add("A", SETTINGS) for engine in (alone, crowded)]
    rovers = []
    for seconds in range(0, 900, 3):
        rovers.append(crowded.add(f"r{seconds}", SETTINGS, configured=False))
        if len(rovers) > 20:
            crowded.remove(rovers.pop(0))
        for rover in rovers:
            feed(crowded, rover, seconds, 60 - seconds / 20)
        for engine, station in zip((alone, crowded), stations, strict=True):
            feed(engine, station, seconds, rising(seconds))
    assert slants(alone) == [message for message in slants(crowded) if message.station == "A"]


def test_the_sigma_covers_a_fast_satellite_after_five_minutes_of_silence():
    engine = Engine(Observer())
    station = engine.add("A", SETTINGS)
    times = [*range(0, 1500, 2), *range(1800, 2100, 2)]
    true_deg = [10.2 + 0.0085 * seconds for seconds in times]
    for seconds, elevation_deg in zip(times, true_deg, strict=True):
        feed(engine, station, seconds, elevation_deg)
    batches = [each for each in engine.drain() if isinstance(each, SlantBatch)]
    ratios = [
        abs(each.elevation_deg[0] - elevation_deg) / each.elevation_sigma_deg[0]
        for each, elevation_deg in zip(batches, true_deg, strict=True)
    ]
    assert max(ratios[-150:]) < 3
