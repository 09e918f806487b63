"""Traced profiles in the engine: what they replace, and that nothing jumps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.builders import NOON
from tropostream.atmosphere.raytrace.fit import Fitted
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings
from tropostream.engine.zenith.profile_series import ProfileSeries, TracedProfile
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.site import Site

SITE, HOUR = Site(52.0, 21.0, 150.0, 30.0), 3600


def air(time, zwd_m, away_km=None):
    return TracedProfile(
        time, Fitted(2.31, zwd_m, 0.00130, 0.0029, 0.063, 0.0006, 0.0015, 0.044, 0.001, 0.0), away_km
    )


@pytest.fixture
def station():
    engine = Engine(Observer())
    station = engine.add("A", Settings(site=SITE))
    engine.take_reading(station, Reading(NOON, 998.8, 17.2, 46.0), NOON)
    return engine, station


def test_the_barometer_keeps_the_hydrostatic_delay_and_the_profile_leads_the_wet(station):
    engine, station = station
    before = station.zenith
    engine.take_profiles(station, [air(NOON, 0.16)], SITE, NOON)
    after = station.zenith
    assert (after.source, after.mapping.name, after.gradient.north_m) == ("profile", "raytrace", 0.001)
    assert after.zhd_m == before.zhd_m
    assert (before.zwd_m + 0.16) / 2 < after.zwd_m < 0.16
    assert after.ztd_sigma_m < before.ztd_sigma_m


def test_sigma_covers_both_when_they_disagree(station):
    engine, station = station
    before = station.zenith
    engine.take_profiles(station, [air(NOON, 0.38)], SITE, NOON)
    assert 2 * station.zenith.ztd_sigma_m > max(
        0.38 - station.zenith.zwd_m, station.zenith.zwd_m - before.zwd_m
    )


def test_a_profile_hardly_moves_a_fresh_gnss_delay(station):
    engine, station = station
    engine.take_ztd(station, GnssDelay(None, NOON, 2.37, 0.003), NOON)
    engine.take_profiles(station, [air(NOON, 0.14)], SITE, NOON)
    assert (station.zenith.source, station.zenith.mapping.name) == ("gnss", "raytrace")
    assert station.zenith.ztd_m == pytest.approx(2.37, abs=0.005)


def test_profiles_come_in_and_go_stale_without_a_jump(station):
    engine, station = station
    rows = []
    for second in [*range(900), *range(900, 14 * HOUR, 20)]:
        now = NOON + second
        if second % 600 == 0:
            engine.take_reading(
                station,
                Reading(
                    now, 998.8 + second % 1200 / 6000, 17.2 + second % 1200 / 6000, 46 + second % 1200 / 6000
                ),
                now,
            )
        if second in (30, 200):
            engine.take_profiles(station, [air(NOON, 0.2 if second == 30 else 0.16)], SITE, now)
        delays = station.delays.for_epoch(now, now)
        rows.append((delays.estimate.zwd_m, delays.model.coefficients.a_h, delays.model.gradients.north_m))
    steps, ranges = np.abs(np.diff(rows, axis=0)).max(axis=0), np.ptp(rows, axis=0)
    assert (ranges > [0.04, 2e-5, 0.0009]).all()
    assert (steps < ranges / 50).all()
    assert (delays.estimate.source, delays.summary.mapping.name) == ("met", "gmf")
    assert delays.estimate.reasons["profile"] == "stale"


def test_differences_use_the_ordinary_mapping(station):
    engine, station = station
    before = station.delays.for_epoch(NOON, NOON)
    engine.take_profiles(station, [air(NOON, 0.16)], SITE, NOON)
    delays = station.delays.for_epoch(NOON + 300, NOON + 300)
    assert delays.model.coefficients.a_h == pytest.approx(0.00130)
    assert delays.ordinary.coefficients.a_h == pytest.approx(before.model.coefficients.a_h)
    assert (delays.ordinary.gradients.north_m, delays.ordinary.zenith) == (0, delays.model.zenith)


def test_a_reconfigured_station_keeps_its_profiles_unless_it_has_moved(station):
    engine, station = station
    engine.take_profiles(station, [air(NOON, 0.16)], SITE, NOON)
    for site, source in ((SITE, "profile"), (Site(52.0, 21.0, 250.0, 30.0), "climatology")):
        assert engine.add("A", Settings(site=site)).delays.for_epoch(NOON, NOON).summary.source == source


def test_a_long_forecast_does_not_push_out_the_present():
    profiles = ProfileSeries([]).with_more(
        [air(NOON + hour * HOUR, 0.1 + hour / 1000) for hour in range(120)], NOON
    )
    assert profiles.at(NOON + HOUR, NOON + HOUR).fitted.zwd_m == pytest.approx(0.101)


def test_a_model_is_interpolated_and_a_sounding_is_not_foreseen():
    model, soundings = (
        ProfileSeries([air(NOON, 0.1, km), air(NOON + 6 * HOUR, 0.2, km)]) for km in (None, 0.0)
    )
    assert model.at(NOON + 1.5 * HOUR, 0).fitted.zwd_m == pytest.approx(0.125)
    assert soundings.at(NOON + 5 * HOUR, 0).fitted.zwd_m == pytest.approx(0.1)


@given(
    st.dictionaries(st.integers(0, 60), st.sampled_from([None, 0.0]), min_size=1, max_size=5),
    st.integers(-13, 73),
)
def test_any_series_of_profiles_is_continuous_on_the_hour(kinds, hour):
    profiles = ProfileSeries([]).with_more(
        [air(NOON + at * HOUR, 0.1 + at / 300, km) for at, km in kinds.items()], None
    )
    shares = [profiles.at(NOON + hour * HOUR + side, 0) for side in (-0.5, 0.5)]
    before, after = (share.weight * share.fitted.zwd_m if share else 0 for share in shares)
    assert after == pytest.approx(before, abs=0.0003)
