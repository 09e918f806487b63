import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.builders import NOON
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay

HOUR = 3600


class Site(Observer):
    def __init__(self):
        self.verdicts = []
        self.engine = Engine(self)
        self.station = self.engine.add("A", Settings(site=surveyed_site(52.0978, 21.0324, 152.52, 31.359)))

    def verdict(self, station, verdict):
        if verdict.quantity == "ztd":
            self.verdicts.append(verdict.reason or verdict.status)

    def weather(self, at, pressure_hpa=998.8):
        wobble = at // 600 % 2 / 100  # a sound sensor never stands quite still
        self.engine.take_reading(
            self.station, Reading(NOON + at, pressure_hpa + wobble, 17.2 + wobble, 46 + wobble), NOON + at
        )
        return self.station.zenith

    def delay(self, at, ztd_m, now=None, sigma_m=0.003):
        self.engine.take_ztd(self.station, GnssDelay(None, NOON + at, ztd_m, sigma_m), NOON + (now or at))
        return self.station.zenith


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
        site.delay(60 * n, ztd_m).ztd_m for n, ztd_m in enumerate([2.38, 0, 24, 2.47, 2.38, *[2.45] * 3])
    ]
    assert site.verdicts == ["good", "range", "range", "step", "good", "step", "step", "good"]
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
