import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.engine.zenith.gnss_site import HOUR, Site, wobble_m
from tests.support.builders import NOON
from tests.support.engine import slant_at
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.records import Position, Reading


def test_gnss_pins_the_total_pressure_acts_at_once_and_age_lets_go():
    site = Site()
    plain = site.weather(0)
    pinned = site.delay(0, 2.40)
    assert (pinned.source, pinned.zhd_m) == ("gnss", plain.zhd_m)
    assert (pinned.ztd_m, pinned.ztd_sigma_m) == pytest.approx((2.40, 0.003), abs=0.0006)
    assert site.weather(60, 999.8).ztd_m - pinned.ztd_m == pytest.approx(0.0023, abs=0.0003)
    later = [site.weather(at) for at in range(600, 100 * HOUR, 600)]
    steps = [b.ztd_m - a.ztd_m for a, b in itertools.pairwise(later)]
    assert max(map(abs, steps)) < 0.0005
    assert later[5].ztd_sigma_m < later[60].ztd_sigma_m < later[-1].ztd_sigma_m
    assert (later[-1].source, later[-1].ztd_m) == ("met", pytest.approx(plain.ztd_m, abs=0.0002))


def test_a_late_delay_meets_the_pressure_of_its_own_time():
    site = Site()
    for at in range(0, 4 * HOUR + 1, 600):
        site.weather(at, 998.8 + 2 * at / HOUR)
    assert site.delay(HOUR, 2.37, now=4 * HOUR).ztd_m == pytest.approx(2.37 + 6 * 0.002275, abs=0.001)


def test_weather_that_comes_late_replaces_the_climatology_that_stood_in_for_it():
    """A worker that starts with no weather says so after some seconds, and the logger's backlog follows."""
    idle, prompt = Site(), Site()
    idle.engine.review([idle.station], NOON + 500)
    assert idle.station.zenith.source == "climatology"
    for site in (idle, prompt):
        for at in range(0, 480, 60):
            site.weather(at, 985.0)
        assert site.delay(280, 2.38, now=500).ztd_m == pytest.approx(2.38, abs=0.001)


def test_a_dead_sensors_retained_reading_does_not_cost_the_models_history():
    totals = []
    for repeated in (False, True):
        (site := Site()).weather(0, 985.0)
        for at in range(600, 10 * HOUR + 1, 600):
            site.engine.review([site.station], NOON + at)
        if repeated:
            site.engine.take_reading(site.station, Reading(NOON, 985.0, 17.2, 46.0), NOON + 10 * HOUR)
        totals.append(site.delay(8 * HOUR, 2.40, now=10 * HOUR).ztd_m)
    assert totals[0] == totals[1]


def test_zeros_and_spikes_are_gated_and_a_lasting_jump_is_believed():
    site = Site()
    site.weather(0)
    totals = [
        site.delay(300 * n, ztd_m).ztd_m for n, ztd_m in enumerate([2.38, 0, 24, 2.47, 2.38, *[2.45] * 3])
    ]
    assert site.statuses == ["good", *["rejected"] * 3, "good", "rejected", "rejected", "suspect"]
    assert site.verdicts == ["good", "range", "range", "step", "good", "step", "step", "step"]
    assert totals == pytest.approx([2.38] * 7 + [2.45], abs=0.001)


def test_repeating_a_poor_estimate_does_not_make_it_good():
    site = Site()
    assert [site.delay(n, 2.40, sigma_m=0.02) for n in range(2000)][-1].ztd_sigma_m > 0.015


@given(st.permutations(range(8)))
def test_the_order_of_arrival_does_not_matter(order):
    results = []
    for indexes in (range(8), order):
        site = Site()
        for at in range(0, 2 * HOUR + 1, 600):
            site.weather(at)
        for n in indexes:
            site.delay(600 * n, 2.38 + 0.002 * n + 0.08 * (n == 4), now=2 * HOUR)
        results.append(site.station.zenith)
    assert results[0] == results[1]


# A model that jumps


@pytest.mark.parametrize(
    "reading", [Reading(None, 975.0), Reading(None, None, 25.0, 90.0), Reading(None, 975.0, 25.0, 90.0)]
)
@pytest.mark.parametrize("late_s", [0, HOUR])
def test_a_sensor_that_comes_online_does_not_move_the_total(reading, late_s):
    """975 hPa is 50 mm below the usual pressure, and this air holds 150 mm more than the usual vapour."""
    site = Site()
    site.engine.review([site.station], NOON - late_s)
    before = site.delay(-late_s, 2.40, now=0)
    site.engine.take_reading(site.station, reading, NOON + 10)
    assert site.station.zenith.ztd_m == pytest.approx(before.ztd_m, abs=0.001 + before.ztd_sigma_m / 2)
    after = site.delay(60 - late_s, 2.401, now=60)
    assert (after.qc["ztd"], after.ztd_m) == ("good", pytest.approx(2.40, abs=0.001 + after.ztd_sigma_m / 2))


def test_nor_do_neighbours_barometers_even_before_a_zenith_message_has_seen_them():
    site = Site()
    site.delay(0, 2.40)
    neighbour = site.engine.add("B", Settings(site=surveyed_site(52.15, 21.03, 152.52)))
    site.engine.take_reading(neighbour, Reading(None, 975.0), NOON + 5)
    slant = slant_at(site.engine, site.station, NOON + 10)
    assert (slant.zhd_m, slant.zhd_m + slant.zwd_m) == pytest.approx((0.002275 * 975, 2.40), abs=0.002)


def test_nor_does_a_barometer_that_fades_and_returns():
    site = Site()
    for at in range(0, 14 * HOUR, 600):
        if not HOUR < at < 13 * HOUR:
            site.weather(at, 975.0)
        site.engine.review([site.station], NOON + at)
        assert not at or site.station.zenith.ztd_m == pytest.approx(2.36, abs=0.003)
        site.delay(at, 2.36 + wobble_m(at))


def test_a_rover_that_climbs_or_drives_off_loosens_its_hold_on_its_last_delay():
    """The ISA loses 480 mm of dry delay in 2 km, and a vapour layer with a 2 km scale 63 % of its 200 mm."""

    def moved(**place):
        site = Site(fixed=False)
        site.fly(0)
        site.delay(0, 2.47)
        return site.fly(60, **place)

    still, high, far = moved(), moved(height_m=2152.0), moved(lat_deg=54.8)
    assert still.ztd_sigma_m < 0.004
    assert high.zhd_m + high.zwd_m == pytest.approx(2.47 - 0.480 - 0.126, abs=2 * high.ztd_sigma_m)
    assert high.ztd_sigma_m > 0.015
    assert far.ztd_sigma_m > 0.03
    assert far.weights["gnss"] < 0.75


def test_a_rovers_late_delay_belongs_to_where_it_was():
    site = Site(fixed=False)
    for at in range(0, HOUR + 1, 600):
        site.fly(at, lat_deg=52.0978 + at / HOUR)
        site.engine.review([site.station], NOON + at)
    late = site.delay(0, 2.47, now=HOUR, position=Position(52.0978, 21.0324, 152.52))
    (still := Site()).engine.review([still.station], NOON)
    assert late.qc["ztd"] == "good"
    assert late.ztd_sigma_m > 1.4 * still.delay(0, 2.47, now=HOUR).ztd_sigma_m


# Producers


@pytest.mark.parametrize("order", [1, -1])
def test_two_delays_for_one_time_are_weighted(order):
    (site := Site()).weather(0)
    for ztd_m, sigma_m in [(2.380, 0.002), (2.400, 0.020)][::order]:
        zenith = site.delay(0, ztd_m, sigma_m=sigma_m)
    assert (zenith.ztd_m, zenith.ztd_sigma_m) == pytest.approx((2.380, 0.002), abs=0.0004)


@pytest.mark.parametrize("sigma_m", [0.002, 0.003])
def test_a_reissue_replaces_its_producers_value(sigma_m):
    (site := Site()).weather(0)
    site.delay(0, 2.380, sigma_m=0.002)
    zenith = site.delay(0, 2.400, sigma_m=sigma_m)
    assert (zenith.ztd_m, zenith.ztd_sigma_m) == pytest.approx((2.400, sigma_m), abs=0.0004)


def test_a_frequent_poor_producer_does_not_drown_a_good_one():
    site = Site()
    for at in range(0, 5 * HOUR, 60):
        site.weather(at)
        if at % 900 == 0:
            site.delay(at, 2.380 + wobble_m(at), sigma_m=0.002)
        zenith = site.delay(at, 2.400 + wobble_m(at), sigma_m=0.02)
        assert zenith.ztd_m == pytest.approx(2.380, abs=0.003)
        assert zenith.ztd_sigma_m < 0.007
    assert set(site.verdicts) == {"good"}


@pytest.mark.parametrize("names", [("GOP", "PPP"), (None, None)])
@pytest.mark.parametrize("bias_m", [0.02, 0.06])
def test_producers_that_are_as_good_as_each_other_and_disagree_are_both_covered(names, bias_m):
    site = Site()
    for n in range(48):
        site.weather(at := 300 * n)
        zenith = site.delay(at, 2.38 + bias_m * (n % 2) + wobble_m(at), producer=names[n % 2])
        if n > 12:
            assert (
                max(zenith.ztd_m - 2.38, 2.38 + bias_m - zenith.ztd_m) < 2 * zenith.ztd_sigma_m < 3 * bias_m
            )
