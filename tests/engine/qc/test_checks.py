"""Each check on a made-up fault, and on the real weather that resembles it."""

import math
import random

import msgspec
import pytest

from tests.support.engine import WeatherOnly
from tropostream.engine.qc.verdict import QcSettings
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site

T0 = 1782388800.0  # 2026-06-25T12:00:00Z
HOUR = 3600
COAST = Site(27.0, -82.0, 5.0, 0.0)
INTERVALS = [1, 10, 60, 300, 1800]
P, T, RH = "pressure_hpa", "temperature_c", "humidity_pct"


def feed(column, values, interval_s=60, state=None, start=T0):
    state = state or WeatherOnly(COAST, QcSettings())
    return [state.take(Reading(**{column: v}), start + i * interval_s)[0] for i, v in enumerate(values)]


def calm(level, count):
    noise = random.Random(count)
    return [round(level + noise.gauss(0, 0.06), 1) for _ in range(count)]


def rejections(verdicts):
    return sum(verdict.status == "rejected" for verdict in verdicts)


def outcome(verdict):
    return verdict.status, verdict.reason


@pytest.mark.parametrize(
    "table", [{"window": 5}, {"window_s": 0}, {"spike_test": "iqr"}, {"fade_s": math.nan}]
)
def test_bad_settings_are_refused(table):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert(table, QcSettings)


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [
        (P, 101325.0, "range"),
        (P, 760.0, "height"),
        (T, 68.0, "range"),
        (T, -40.0, "height"),
        (RH, 0.0, "range"),
        (RH, 106.0, "range"),
    ],
)
def test_an_impossible_value_is_never_accepted(column, value, reason):
    verdicts = feed(column, [value] * 50, 1800)
    assert {outcome(verdict) for verdict in verdicts} == {("rejected", reason)}
    assert f"{value:g}" in verdicts[0].detail


def test_an_impossible_temperature_does_not_disturb_the_other_quantities():
    verdicts = WeatherOnly(COAST, QcSettings()).take(Reading(None, 1013.0, -237.3, 50.0), T0)
    assert [verdict.status for verdict in verdicts] == ["unchecked", "rejected", "unchecked"]


@pytest.mark.parametrize("height_m", [400, 500, 1000, 2900])
def test_sea_level_pressure_is_refused_by_name(height_m):
    state = WeatherOnly(Site(45, 10, height_m, 0), QcSettings())
    verdicts = feed(P, calm(1013.2, 20), state=state)
    assert {outcome(verdict) for verdict in verdicts} == {("rejected", "sea_level")}
    assert "sea-level pressure" in verdicts[0].detail
    standard_hpa = 1013.25 * (1 - 2.26e-5 * height_m) ** 5.225
    assert feed(P, [standard_hpa], state=state, start=T0 + HOUR)[0].status == "unchecked"


def test_a_record_high_that_builds_up_is_not_taken_for_sea_level_pressure():
    state = WeatherOnly(Site(36.6, -97.5, 318, 0), QcSettings())
    assert rejections(feed(P, [978 + 0.4 * i for i in range(90)], 1800, state)) == 0


def test_more_vapour_than_air_holds_is_suspect():
    verdicts = WeatherOnly(COAST, QcSettings()).take(Reading(None, None, 44.0, 95.0), T0)
    assert outcome(verdicts[1]) == ("suspect", "height")


@pytest.mark.parametrize("spike_test", ["mad", "stddev"])
@pytest.mark.parametrize("interval_s", INTERVALS)
def test_only_the_spike_is_rejected_at_any_rate(interval_s, spike_test):
    values = calm(1013, 200)
    values[150] += 3
    verdicts = feed(P, values, interval_s, WeatherOnly(COAST, QcSettings(spike_test=spike_test)))
    assert verdicts[0].status == "unchecked"
    assert outcome(verdicts.pop(150)) == ("rejected", "spike")
    assert {verdict.status for verdict in verdicts[5:]} == {"good"}


def test_the_step_test_works_before_the_window_is_warm():
    assert outcome(feed(P, [1013.0, 1018.0])[1]) == ("rejected", "step")


def test_a_higher_threshold_lets_a_small_spike_pass():
    values = [*calm(1013, 40), 1014.6]
    assert feed(P, values)[-1].status == "rejected"
    assert feed(P, values, state=WeatherOnly(COAST, QcSettings(threshold_sigma=10)))[-1].status == "good"


@pytest.mark.parametrize("interval_s", INTERVALS)
@pytest.mark.parametrize(("column", "before", "after"), [(P, 1008, 1012), (T, 33, 22), (RH, 40, 85)])
def test_thunderstorm_outflow_is_accepted_within_ten_minutes_or_three_readings(
    column, before, after, interval_s
):
    count = max(600 // interval_s, 2)
    verdicts = feed(column, calm(before, 2000 // interval_s + 20) + calm(after, count + 20), interval_s)
    assert rejections(verdicts[-20:]) == 0


@pytest.mark.parametrize("interval_s", [10, 60, 600, 1800])
def test_a_hurricane_is_followed_through_its_eye(interval_s):
    """Holland's (1980) profile: 920 hPa, 25 km to the eyewall, passing at 20 km/h."""
    hours = [i * interval_s / HOUR - 12 for i in range(24 * HOUR // interval_s)]
    values = [920 + 90 * math.exp(-((25 / math.hypot(20 * h, 8)) ** 1.5)) for h in hours]
    assert rejections(feed(P, [round(value, 1) for value in values], interval_s)) == 0


def test_a_first_reading_inside_a_hurricane_is_used():
    assert outcome(feed(P, [935.0])[0]) == ("suspect", "height")


@pytest.mark.parametrize("interval_s", INTERVALS)
def test_bad_first_values_do_not_lock_the_sensor_out(interval_s):
    verdicts = feed(P, [995.0, 995.1, 995.0, *calm(1013, 30)], interval_s)
    assert outcome(verdicts[5]) == ("suspect", "reacquired")
    assert rejections(verdicts[5:]) == 0


def test_a_large_lasting_offset_is_held_off_for_a_week_and_then_stays_suspect():
    verdicts = feed(P, calm(1013, 48) + calm(983, 8 * 24), HOUR)[48:]
    assert rejections(verdicts[: 7 * 24]) == 7 * 24
    assert {verdict.status for verdict in verdicts[7 * 24 :]} == {"suspect"}


def test_an_erratic_barometer_is_not_followed_and_is_trusted_when_it_recovers():
    noise = random.Random(1)
    verdicts = feed(P, calm(1013, 60) + [noise.uniform(960, 1005) for _ in range(120)] + calm(1013, 10))
    assert rejections(verdicts[60:180]) == 120
    assert rejections(verdicts[180:]) == 0


@pytest.mark.parametrize("interval_s", [60, 1800])
@pytest.mark.parametrize(("column", "value"), [(P, 1013.2), (T, 25.6), (RH, 63.4)])
def test_a_frozen_sensor_is_suspect_then_rejected_then_recovers(column, value, interval_s):
    verdicts = feed(column, [value] * (13 * HOUR // interval_s) + [value + 0.2], interval_s)
    assert verdicts[HOUR // interval_s].reason == ""
    assert ("suspect", "stuck") in map(outcome, verdicts)
    assert outcome(verdicts[-2]) == ("rejected", "stuck")
    assert verdicts[-1].status != "rejected"


def test_two_days_of_fog_are_used():
    verdicts = feed(RH, [100.0] * 96, 1800)
    assert {verdict.reason for verdict in verdicts[:36]} == {""}
    assert rejections(verdicts) == 0


def test_repeats_and_late_values_are_named():
    state = WeatherOnly(COAST, QcSettings())
    feed(P, calm(1013, 10), state=state)
    now = T0 + 600
    same_time = feed(P, [1013.1, 1013.1, 1013.2, 1030.0, 1030.0], 0, state, now)
    assert list(map(outcome, same_time)) == [
        ("good", ""),
        ("good", "repeat"),
        ("good", "repeat"),
        ("rejected", "spike"),
        ("rejected", "repeat"),
    ]
    before = state.at(now)
    assert outcome(feed(P, [1013.0], state=state, start=now - 5)[0]) == ("rejected", "out_of_order")
    assert state.at(now) == before
    assert (before.pressure_hpa, state.last_time) == (1013.2, now)


def test_a_clock_that_steps_back_by_days_is_followed_from_the_third_reading():
    state, back = WeatherOnly(COAST, QcSettings()), T0 - 72 * HOUR
    state.take(Reading(None, 1013.0, 25.0, 60.0), T0)
    verdicts = feed(P, calm(1005, 5), state=state, start=back)
    assert [verdict.reason for verdict in verdicts] == ["out_of_order"] * 2 + [""] * 3
    assert state.last_time == back + 240
    assert state.at(back + 240).measured_at == {"pressure": back + 240}


def test_a_backlog_between_live_readings_is_not_a_clock_step():
    state = WeatherOnly(COAST, QcSettings())
    for i in range(10):
        assert state.take(Reading(None, 1013.0), T0 + i)[0].status != "rejected"
        assert state.take(Reading(None, 1001.0), T0 - 5 * HOUR + i)[0].reason == "out_of_order"
