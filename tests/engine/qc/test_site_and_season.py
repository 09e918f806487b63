"""Wrong units and failing probes against the site and season, and the real extremes that resemble them."""

import pytest

from tests.support.engine import WeatherOnly
from tests.support.weather import (
    DAY,
    DESERT,
    HOUR,
    PLATEAU,
    TROPICS,
    WINTER,
    Feed,
    dew_point,
    on,
    true_delays,
)
from tropostream.engine.qc.verdict import QcSettings
from tropostream.engine.settings import check_sensor_height
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site


def fahrenheit(s, p, t, rh):
    return p, round(1.8 * t + 32, 1), rh


def dew_point_for_humidity(s, p, t, rh):
    return p, t, round(dew_point(t, rh), 1)


@pytest.mark.parametrize(
    ("sent", "quantity", "words"),
    [
        ((957.0, 32.0, 80.0), "temperature", "°F"),
        ((957.0, 32.0, None), "temperature", "°F"),
        ((957.0, 25.0, 85.0), "temperature", "°F"),
        ((957.0, 273.2, 80.0), "temperature", "kelvin"),
        ((957.0, 125.0, 80.0), "temperature", "tenths"),
        ((957.0, 0.0, 0.8), "humidity", "fraction"),
        ((957.0, 0.0, 1.0), "humidity", "fraction"),
        ((957.0, 0.0, 0.35), "humidity", "fraction"),
        ((957.0, 0.0, 800.0), "humidity", "tenths"),
        ((957.0, 0.0, -3.0), "humidity", "dew point"),
        ((95700.0, 0.0, 80.0), "pressure", "like Pa"),
        ((9570.0, 0.0, 80.0), "pressure", "tenths"),
        ((95.7, 0.0, 80.0), "pressure", "kPa"),
        ((717.8, 0.0, 80.0), "pressure", "mmHg"),
        ((28.26, 0.0, 80.0), "pressure", "like inHg"),
        ((30.1, 0.0, 80.0), "pressure", "sea-level pressure in inHg"),
        ((13.88, 0.0, 80.0), "pressure", "psi"),
        ((0.957, 0.0, 80.0), "pressure", "bar"),
    ],
)
def test_a_wrong_unit_at_48_north_in_january_is_rejected_by_name(sent, quantity, words):
    [step] = Feed(WINTER).run(1, 1, lambda *_: sent, true=lambda *_: (957.0, 0.0, 80.0))
    assert list(step.rejected) == [quantity]
    assert words in step.estimate.details[quantity]
    assert step.sigmas < 3


@pytest.mark.parametrize("interval_s", [300, HOUR])
@pytest.mark.parametrize("place", [WINTER, PLATEAU, TROPICS])
def test_fahrenheit_stays_rejected_through_a_cold_spell_until_it_is_mended(place, interval_s):
    feed = Feed(place)
    steps = feed.run(2 * DAY, interval_s, fahrenheit, lambda s, p, t, rh: (p, t - 6 * s / DAY, rh))
    assert all("°F" in step.estimate.details["temperature"] for step in steps)
    assert not feed.run(1, 1, true=lambda s, p, t, rh: (p, t - 12, rh))[0].rejected


@pytest.mark.parametrize("days", [0, 3])
@pytest.mark.parametrize("place", [PLATEAU, TROPICS, WINTER])
def test_a_dew_point_sent_as_humidity_is_covered_and_then_rejected(place, days):
    feed = Feed(place, days)
    steps = feed.run(3 * DAY, 1800, dew_point_for_humidity)
    assert max(step.sigmas for step in steps) < 3
    for step in steps[0 if days else 2 * 48 :]:
        assert "humidity" in step.rejected
    assert "dew point" in steps[-1].estimate.details["humidity"]
    assert not feed.run(3 * HOUR, 1800)[-1].rejected


def test_a_deserts_humidity_is_used_as_it_is():
    assert all(abs(step.error_m) < 1e-9 for step in Feed(DESERT).run(6 * DAY, HOUR))


def test_a_desert_may_dry_out_to_one_per_cent():
    steps = Feed(DESERT, days=2).run(5 * HOUR, 600, true=lambda s, p, t, rh: (p, t, max(8 - s / 1800, 0.9)))
    assert not any(step.rejected for step in steps)


@pytest.mark.parametrize("hours", [1, 12, 96])
@pytest.mark.parametrize("place", [PLATEAU, TROPICS])
def test_a_dying_hygrometer_is_covered(place, hours):
    def dying(s, p, t, rh):
        return p, t, rh * max(1 - s / (hours * HOUR), 0.05)

    steps = Feed(place, days=10).run((hours + 24) * HOUR, 1800, dying)
    assert max(step.sigmas for step in steps) < 3


def test_a_dry_season_that_sets_in_overnight_is_believed_within_days():
    def harmattan(s, p, t, rh):
        return p, t, round(rh * max(1 - s / DAY, 0.25), 1)

    steps = Feed(TROPICS, days=20).run(12 * DAY, HOUR, true=harmattan)
    assert max(step.sigmas for step in steps) < 1
    assert all(abs(step.error_m) < 1e-9 for step in steps[6 * 24 :])


# The temperatures are near each place's record. The pressures and humidities are invented to suit.
@pytest.mark.parametrize(
    ("lat_deg", "height_m", "date", "weather"),
    [
        pytest.param(36.46, -59, "2021-07-09", (1012, 54.4, 4), id="Death Valley"),
        pytest.param(50.23, 225, "2021-06-29", (978, 49.6, 9), id="Lytton"),
        pytest.param(67.55, 137, "2020-06-20", (990, 38.0, 18), id="Verkhoyansk in summer"),
        pytest.param(63.25, 745, "2021-01-20", (945, -62.0, 70), id="Oymyakon"),
        pytest.param(47.05, 450, "1993-01-12", (955, 24.0, 26), id="Alpine föhn"),
        pytest.param(62.67, 10, "2020-01-02", (990, 19.0, 30), id="Norwegian föhn"),
        pytest.param(51.1, 1084, "1992-02-27", (880, 22.6, 12), id="chinook"),
        pytest.param(26.27, 17, "2003-07-08", (996, 42.0, 68), id="Persian Gulf"),
        pytest.param(36.1, 660, "2011-06-27", (932, 41.7, 2), id="Mojave"),
        pytest.param(-34.8, 20, "2019-01-24", (1003, 47.7, 6), id="Adelaide"),
        pytest.param(29.67, 3650, "2019-06-24", (650, 30.8, 10), id="Lhasa"),
        pytest.param(31.48, 4507, "2020-01-15", (580, -35.0, 30), id="Nagqu"),
        pytest.param(-78.46, 3488, "1983-07-21", (610, -89.2, 55), id="Vostok"),
        pytest.param(-63.4, 13, "2020-02-06", (985, 18.3, 30), id="Esperanza"),
        pytest.param(-67.6, 10, "2020-08-06", (945, -15.0, 80), id="Antarctic low"),
        pytest.param(31.03, -390, "2020-09-04", (1050, 48.9, 20), id="Dead Sea in summer"),
        pytest.param(31.5, -430, "2020-01-15", (1078, 14.0, 55), id="Dead Sea in winter"),
    ],
)
def test_real_extremes_pass(lat_deg, height_m, date, weather):
    site = Site(lat_deg, 0, height_m, 0)
    state = WeatherOnly(site, QcSettings())
    assert all(verdict.status != "rejected" for verdict in state.take(Reading(None, *weather), on(date)))
    estimate = state.at(on(date))
    assert abs(estimate.ztd_m - sum(true_delays(site, *weather))) < estimate.ztd_sigma_m


def test_a_foehn_that_breaks_through_in_minutes_is_followed():
    feed = Feed(WINTER, days=10)

    def foehn(s, p, t, rh):
        share = min(s / 600, 1)
        return p, t + 20 * share, rh - 55 * share

    steps = feed.run(2 * HOUR, 60, true=foehn)
    assert max(step.sigmas for step in steps) < 3
    assert not any(step.rejected for step in steps[30:])


def test_sea_level_pressure_at_the_dead_sea_is_refused_by_name():
    [verdict] = WeatherOnly(Site(31.5, 35.5, -430, 0), QcSettings()).take(Reading(None, 1015.0), WINTER.start)
    assert (verdict.status, verdict.reason) == ("rejected", "sea_level")


@pytest.mark.parametrize(
    ("antenna_m", "sensor_m"), [(956, 2), (150, 2), (70, 10), (956, 0), (956, 60), (-95, 2)]
)
def test_a_height_above_the_ground_is_refused(antenna_m, sensor_m):
    with pytest.raises(ValueError, match="probably a height above the ground"):
        check_sensor_height(Site(46, 7, antenna_m, 0), sensor_m)


@pytest.mark.parametrize(
    ("antenna_m", "sensor_m"), [(956, 910), (150, 90), (8, 2), (45, 2), (-20, -28), (900, 300)]
)
def test_a_real_barometers_height_is_accepted(antenna_m, sensor_m):
    check_sensor_height(Site(46, 7, antenna_m, 0), sensor_m)


def test_check_replay_and_run_all_refuse_a_height_above_the_ground(cli, tmp_path):
    config, met = tmp_path / "a.toml", tmp_path / "met.jsonl"
    config.write_text(
        '[[station]]\nid = "A"\nlat_deg = 46.9\nlon_deg = 7.5\nheight_m = 956\nsensor_height_m = 2\n'
    )
    met.write_text('{"time": "2026-03-15T12:00:00Z", "pressure_hpa": 910}\n')
    for words in (
        ("check", "--config", config),
        ("run", "--config", config),
        ("replay", "--site=46.9,7.5,956", "--sensor-height=2", "--met", met),
    ):
        result = cli(*words)
        assert result.status != 0
        assert "probably a height above the ground" in result.err
