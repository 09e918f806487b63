"""From readings to zenith delays: the plain formula while they are fresh, and the way down to climatology."""

import math
import pickle
from itertools import pairwise

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.engine import WeatherOnly
from tests.support.weather import true_delays
from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.engine.qc.verdict import QcSettings
from tropostream.engine.zenith.surface import SurfaceWeather
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site

T0 = 1782388800.0  # 2026-06-25T12:00:00Z
DAY_OF_YEAR = 176.5
HOUR = 3600
JOZ2 = Site(52.0978, 21.0324, 152.52, 31.359)
FAIR = Reading(None, 998.8, 17.2, 46.0)
QUANTITIES = ("pressure", "temperature", "humidity")


def saastamoinen(site, p, t, rh):
    return pytest.approx(true_delays(site, p, t, rh), abs=1e-12)


def fed(*readings, interval_s=60, site=JOZ2, **options):
    """The last reading is at T0."""
    state = WeatherOnly(site, QcSettings(), **options)
    for i, reading in enumerate(readings, 1):
        state.take(reading, T0 + (i - len(readings)) * interval_s)
    return state


def delays(estimate):
    return estimate.zhd_m, estimate.zwd_m


def test_without_weather_the_answer_is_unb3m_in_the_season_asked_for():
    state, usual = fed(), Unb3m(JOZ2.lat_deg, JOZ2.altitude_m).climate(DAY_OF_YEAR)
    estimate = state.at(T0)
    assert delays(estimate) == delays(usual) == delays(state.at(T0 + 1e7, season_time=T0))
    assert (estimate.source, estimate.qc) == ("climatology", dict.fromkeys(QUANTITIES, "missing"))
    assert (estimate.reasons, estimate.measured_at, state.last_time) == ({}, {}, None)


def test_the_first_reading_is_used_at_once_and_stands_for_ten_minutes():
    state = fed(FAIR)
    estimate = state.at(T0)
    assert delays(estimate) == saastamoinen(JOZ2, 998.8, 17.2, 46)
    assert (estimate.source, estimate.qc) == ("met", dict.fromkeys(QUANTITIES, "unchecked"))
    assert estimate.origin == dict.fromkeys(QUANTITIES, "measured")
    assert delays(state.at(T0 + 600)) == delays(estimate)


def test_quantities_that_arrive_apart_give_the_formula_of_the_latest_values():
    state = fed(FAIR, Reading(humidity_pct=48.0), Reading(pressure_hpa=999.0), Reading(temperature_c=17.9))
    estimate = state.at(T0)
    assert delays(estimate) == saastamoinen(JOZ2, 999.0, 17.9, 48)
    assert estimate.measured_at == {"humidity": T0 - 120, "pressure": T0 - 60, "temperature": T0}


def test_a_barometer_10_m_below_the_antenna_reads_1_2_hpa_more():
    estimate = fed(FAIR, sensor_height_m=JOZ2.height_m - 10).at(T0)
    assert estimate.pressure_hpa == pytest.approx(998.8 - 1.2, abs=0.03)
    assert delays(estimate) == saastamoinen(JOZ2, estimate.pressure_hpa, 17.2, 46)


def test_a_rejected_quantity_is_held_while_the_others_go_on():
    estimate = fed(FAIR, Reading(None, 950.0, 17.4, 47.0)).at(T0)
    assert delays(estimate) == saastamoinen(JOZ2, 998.8, 17.4, 47)
    assert (estimate.qc["pressure"], estimate.reasons) == ("rejected", {"pressure": "step"})
    assert estimate.origin == {"pressure": "held", "temperature": "measured", "humidity": "measured"}


def test_without_its_hygrometer_a_warming_day_gains_no_vapour():
    warming = [Reading(None, 998.8 + i % 2 / 10, 17.2 + i / 6, 0.0) for i in range(1, 61)]
    assert fed(FAIR, *warming).at(T0).zwd_m == pytest.approx(fed(FAIR).at(T0).zwd_m, rel=0.05)


@pytest.mark.parametrize(("interval_s", "fresh_s"), [(1, 600), (60, 600), (1800, 4500)])
def test_staleness_suits_the_feed(interval_s, fresh_s):
    state = fed(*[FAIR] * 6, interval_s=interval_s)
    assert state.at(T0 + fresh_s).qc == dict.fromkeys(QUANTITIES, "good")
    stale = state.at(T0 + fresh_s + 1)
    assert stale.qc == dict.fromkeys(QUANTITIES, "missing")
    assert stale.reasons == dict.fromkeys(QUANTITIES, "stale")
    assert stale.origin == dict.fromkeys(QUANTITIES, "held")


def test_silence_ends_in_climatology_with_sigma_growing():
    state = fed(FAIR)
    estimates = [state.at(T0 + hours * HOUR, T0) for hours in range(14)]
    for earlier, later in pairwise(estimates):
        assert later.zhd_sigma_m > earlier.zhd_sigma_m
        assert later.zwd_sigma_m > earlier.zwd_sigma_m
    assert (estimates[-1].source, delays(estimates[-1])) == ("climatology", delays(fed().at(T0)))


def test_a_rover_climbs_a_mountain_without_a_rejection():
    """Up 2,400 m at 5 m/s through the U.S. Standard Atmosphere, with a reading every 10 s."""
    state = fed(site=Site(46, 8, 0, 0))
    for step in range(49):
        site = Site(46, 8, 50.0 * step, 0)
        p, t = 1013.25 * (1 - 2.25577e-5 * site.height_m) ** 5.25588, 15 - 0.0065 * site.height_m
        state.move(site)
        assert state.at(T0 + 10 * step).pressure_hpa == pytest.approx(p, abs=0.3 if step else 5)
        verdicts = state.take(Reading(None, p, t, 50.0), T0 + 10 * step)
        assert {verdict.status for verdict in verdicts} <= {"unchecked", "good"}
        assert delays(state.at(T0 + 10 * step)) == saastamoinen(site, p, t, 50)


@pytest.mark.parametrize("height_m", [2500, 12_000, 29_990])
@pytest.mark.parametrize("steps", [1, 40])
@pytest.mark.parametrize("restart", [False, True])
def test_a_rover_that_leaves_its_weather_behind_gets_the_climatology(height_m, steps, restart):
    state = fed(Reading(None, 998.8, -12.0, 46.0))
    there = Site(JOZ2.lat_deg, JOZ2.lon_deg, height_m, JOZ2.geoid_m)
    if restart:
        saved, state = state.stage(SurfaceWeather).state, fed(site=there)
        state.restore(saved)
    else:
        for step in range(1, steps + 1):
            state.move(msgspec.structs.replace(there, height_m=height_m * step / steps))
            assert 0 < state.at(T0).ztd_m < 2.5
    assert delays(state.at(T0)) == delays(fed(site=there).at(T0))
    state.move(JOZ2)
    state.take(FAIR, T0 + 60)
    assert delays(state.at(T0 + 60)) == saastamoinen(JOZ2, 998.8, 17.2, 46)


def test_a_pressure_that_is_carried_up_a_kilometre_is_less_certain():
    """In air 15 °C colder than usual, the hypsometric equation puts the truth at 880 hPa."""
    state, there = fed(Reading(None, 998.8, 0.0, 46.0)), Site(52.0978, 21.0324, 1152.52, 31.359)
    state.move(there)
    estimate = state.at(T0)
    assert abs(estimate.zhd_m - true_delays(there, 880.0, 0.0, 0.0)[0]) < 2 * estimate.zhd_sigma_m < 0.03


def test_a_suspect_value_has_less_weight_and_a_sigma_that_covers_it():
    estimate = fed(Reading(None, 950.0, 17.2, 46.0)).at(T0)
    assert (estimate.qc["pressure"], estimate.weights.ranked()) == (
        "suspect",
        {"met": 0.875, "climatology": 0.125},
    )
    for candidate_hpa in (950.0, 998.8):
        assert abs(estimate.zhd_m - true_delays(JOZ2, candidate_hpa, 0, 0)[0]) < 2 * estimate.zhd_sigma_m


def test_a_fast_feed_keeps_a_small_state_that_can_be_restored():
    state = fed(*(Reading(None, 998.8 + i % 3 / 10, 17.2, 46.0) for i in range(4000)), interval_s=1)
    saved = pickle.dumps(state.stage(SurfaceWeather).state)
    assert len(saved) < 4000
    (restored := fed()).restore(pickle.loads(saved))
    assert restored.at(T0) == state.at(T0)


def values(low, high):
    return st.none() | st.floats(low, high) | st.floats(allow_nan=False, allow_infinity=False)


sites = st.builds(Site, st.floats(-90, 90), st.floats(-180, 180), st.floats(-400, 29_000), st.just(0.0))
readings = st.builds(Reading, st.none(), values(980, 1010), values(5, 25), values(20, 105))
feeds = st.lists(
    st.tuples(st.sampled_from([-3e5, -5, 0, 1, 60, 1800, 1e5]), readings), min_size=1, max_size=30
)


def play(state, steps):
    time = T0
    for step_s, reading in steps:
        time += step_s
        yield time, state.take(reading, time), state.at(time)


@given(sites, sites, feeds)
def test_any_feed_anywhere_gives_finite_positive_answers(site, elsewhere, steps):
    state = fed(site=site)
    for time, *_ in play(state, steps):
        site, elsewhere = elsewhere, site
        state.move(site)
        estimate = state.at(time)
        assert all(
            0 <= value < 5 for value in (*delays(estimate), estimate.zhd_sigma_m, estimate.zwd_sigma_m)
        )
        assert math.isfinite(estimate.temperature_c + estimate.humidity_pct)


@given(feeds, feeds)
def test_neither_later_input_nor_asking_ahead_changes_an_answer(steps, later):
    asked, answers = fed(), []
    for answer in play(asked, steps + later):
        answers.append(answer)
        asked.at(answer[0] + 5 * HOUR)
    assert answers[: len(steps)] == list(play(fed(), steps))


@given(feeds)
def test_the_fallback_has_no_jump(steps):
    state = fed()
    *_, (time, _, previous) = play(state, steps)
    for minute in range(1, 16 * 60):
        estimate = state.at(time + 60 * minute)
        assert abs(estimate.zhd_m - previous.zhd_m) < 0.002
        assert abs(estimate.zwd_m - previous.zwd_m) < 0.002
        previous = estimate


@given(st.sampled_from(["pressure_hpa", "temperature_c", "humidity_pct"]), st.floats(-1, 1))
def test_a_failed_sensor_beside_live_ones_falls_back_with_no_jump(column, swing):
    state = fed(FAIR)
    previous = state.at(T0)
    for step in range(1, 160):
        live = Reading(None, 998.8 + step / 100, 17.2 + swing * step / 20, 46 + step / 100)
        state.take(msgspec.structs.replace(live, **{column: -999.9}), T0 + 300 * step)
        estimate = state.at(T0 + 300 * step)
        assert delays(estimate) == pytest.approx(delays(previous), abs=0.002)
        previous = estimate
    assert estimate.origin[column.partition("_")[0]] == "climatology"
