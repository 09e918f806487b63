"""Ephemerides from senders that differ. The truth is the simulator's."""

import tracemalloc
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.engine.site_checks.watching import Watched
from tests.support.builders import NOON
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.engine.sky.ephemerides import EphemerisStore
from tropostream.engine.sky.ephemeris_vote import FEED, FILE
from tropostream.formats.receiver.stream import Receiver as Decoder
from tropostream.formats.records import Epoch, Position, unplaced
from tropostream.geodesy.orbits import Kepler
from tropostream.geodesy.times import gps_from_utc
from tropostream.simulator import Place, Receiver, stream

SETTINGS = Settings(site=surveyed_site(47.1, 8.3, 500, 0))
EARLIER, EPOCH = Receiver(Place(47.1, 8.3, 500.0)).observe([NOON - 7200, NOON])
OLD, TRUE = (
    [each for each in Decoder(65, NOON).feed(b"".join(stream([epoch]))) if isinstance(each, Kepler)]
    for epoch in (EARLIER, EPOCH)
)
TRUE_DEG = dict(zip(EPOCH.sat, EPOCH.elevation_deg.tolist(), strict=True))
GPS_S = gps_from_utc(NOON)


def moved(ephemeris, by_rad):
    return replace(ephemeris, mean_anomaly_rad=ephemeris.mean_anomaly_rad + by_rad)


FAULTS = {
    "health": [replace(each, healthy=False) for each in TRUE],
    "numbers": [replace(each, sat=other.sat) for each, other in zip(TRUE, TRUE[1:] + TRUE[:1], strict=True)],
    "orbit": [moved(each, 0.005) for each in TRUE],
    "future": [replace(each, toe_s=each.toe_s + 1800) for each in TRUE],
    "flood": [replace(each, toe_s=GPS_S + 16 * n) for each in TRUE[:3] for n in range(-340, 10)],
}


def heard(*streams):
    run = Watched()
    for name in ("BAD", "A", "B", "OTHER"):
        run.engine.add(name, SETTINGS)
    feed = run.engine.unlisted(FEED, Settings(), configured=True)
    for name, ephemerides in streams:
        for each in ephemerides:
            if name == FILE:
                run.engine.ephemerides.add(each)
            else:
                run.engine.take_record(run.engine.stations.get(name, feed), each, NOON)
    return run


def elevations(run, name):
    slant = run.answer(run.engine.stations[name], Epoch(NOON, unplaced(EPOCH.sat)), NOON)
    return dict(zip(slant.sat, slant.elevation_deg, strict=True)) if slant else {}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("others", [("A", "B"), (FILE,), (FEED,)], ids="+".join)
def test_one_wrong_stream_is_outvoted_in_any_order_and_is_blamed(fault, others):
    for streams in permutations([("BAD", FAULTS[fault]), *((name, TRUE) for name in others)]):
        run = heard(*streams)
        assert elevations(run, "OTHER") == pytest.approx(TRUE_DEG, abs=0.002)
        assert {name for name, _ in run.verdicts} == {"BAD"}
        assert run.engine.stations["BAD"].zenith.qc["sky"] == "suspect"


@pytest.mark.parametrize("fault", FAULTS)
def test_against_one_true_stream_it_misleads_nobody_else(fault):
    for streams in permutations([("BAD", FAULTS[fault]), ("A", TRUE)]):
        run = heard(*streams)
        assert elevations(run, "A") == pytest.approx(TRUE_DEG, abs=0.002)
        served = elevations(run, "OTHER")
        assert served == pytest.approx({sat: TRUE_DEG[sat] for sat in served}, abs=0.002)
        assert len(served) == len(TRUE) or not fault.startswith("health")


@pytest.mark.parametrize("fault", ["health", "numbers", "orbit"])
def test_a_stream_that_mends_its_ways_is_cleared(fault):
    run = heard(("BAD", FAULTS[fault]), ("A", TRUE))
    elevations(run, "OTHER")
    for each in TRUE:
        run.engine.take_record(run.engine.stations["BAD"], each, NOON)
    assert elevations(run, "OTHER") == pytest.approx(TRUE_DEG, abs=0.002)
    assert "sky" not in run.engine.stations["BAD"].zenith.qc


def test_a_stream_that_is_often_outvoted_is_not_believed_where_it_is_alone():
    run = heard(("BAD", FAULTS["numbers"]), ("A", TRUE[2:]), ("B", TRUE[2:]))
    assert set(run.engine.ephemerides.at(GPS_S).usable) == {each.sat for each in TRUE[2:]}


def test_a_lone_stream_that_contradicts_its_own_earlier_orbit_is_not_believed():
    sat = next(each.sat for each in OLD if each.sat in TRUE_DEG)
    run = heard(("A", OLD), ("A", [moved(each, 1) if each.sat == sat else each for each in TRUE]))
    assert elevations(run, "OTHER").keys() == TRUE_DEG.keys() - {sat}
    assert run.verdicts == [("A", "ephemeris_erratic")]


@pytest.mark.parametrize("before", [[], [FILE], ["OTHER", "BAD", FILE]], ids=str)
@pytest.mark.parametrize("healthy", [False, True], ids=["flagged", "manoeuvred"])
def test_real_news_of_a_satellite_stands_against_older_words(before, healthy):
    """The satellite is 130 km further along than its older ephemeris says."""
    old = moved(next(each for each in OLD if each.sat in TRUE_DEG), -0.005)
    news = [replace(each, healthy=healthy) if each.sat == old.sat else each for each in TRUE]
    run = heard(*((name, [old]) for name in ["A", *before]), ("A", news), ("B", news))
    wanted = {sat: deg for sat, deg in TRUE_DEG.items() if healthy or sat != old.sat}
    assert elevations(run, "OTHER") == pytest.approx(wanted, abs=0.002)
    assert run.verdicts == []


def test_one_streams_flag_for_a_nearer_time_binds_only_itself():
    store = heard(
        ("A", TRUE), ("BAD", [replace(TRUE[0], healthy=False, toe_s=GPS_S + 900)])
    ).engine.ephemerides
    assert [TRUE[0].sat in store.at(GPS_S + 900, name).usable for name in ("OTHER", "BAD")] == [True, False]


def test_a_flag_that_every_stream_sets_overrules_the_file():
    run = heard((FILE, TRUE), ("A", FAULTS["health"][:1]), ("B", FAULTS["health"][:1]))
    assert elevations(run, "OTHER").keys() == TRUE_DEG.keys() - {TRUE[0].sat}


def test_ten_thousand_streams_take_little_memory_and_share_one_computation():
    store = EphemerisStore()
    tracemalloc.start()
    for number in range(10_000):
        store.add(moved(TRUE[0], number * 1e-3 * (number % 10 == 5)), f"S{number}")
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 100_000
    assert store.at(GPS_S, "S1") is store.at(GPS_S, "S9999")
    alone = EphemerisStore()
    alone.add(TRUE[0])
    assert store.at(GPS_S).state.tobytes() == alone.at(GPS_S).state.tobytes()


@settings(max_examples=30)
@given(st.data())
def test_nothing_that_one_stream_says_changes_what_two_others_agree_on(data):
    lies = st.builds(
        lambda each, by_rad, late_s, healthy: replace(
            moved(each, by_rad), toe_s=each.toe_s + late_s, healthy=healthy
        ),
        st.sampled_from(TRUE[:3]),
        st.sampled_from([0, 0.001, 0.03, 2]),
        st.sampled_from([0, 16, -600, 3600, 10**6]),
        st.booleans(),
    )
    said = [(each, "BAD") for each in data.draw(st.lists(lies, max_size=8))]
    true = [(each, name) for each in TRUE[:3] for name in "AB"]
    stores = EphemerisStore(), EphemerisStore()
    for store, words in zip(stores, (true, data.draw(st.permutations(said + true))), strict=True):
        for each in words:
            store.add(*each)
            orbits = store.at(GPS_S, "A")
    assert orbits.state.tobytes() == stores[0].at(GPS_S).state.tobytes()


def test_a_rover_with_a_wrong_date_clears_no_senders_verdict():
    run = heard(("BAD", FAULTS["orbit"]), ("A", TRUE), ("B", TRUE))
    elevations(run, "BAD")
    rover = run.engine.add("rover", Settings(), configured=False)
    run.answer(rover, Epoch(NOON + 86400, unplaced(EPOCH.sat), Position(47, 8, 500)), NOON + 1)
    elevations(run, "BAD")
    assert run.engine.stations["BAD"].zenith.reason["sky"] == "ephemeris_outvoted"
