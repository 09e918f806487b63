"""Sigmas that learn, on a delay that walks at random by a known amount."""

import math
import random

import pytest

from tests.engine.zenith.gnss_site import HOUR, Site
from tests.support.builders import NOON
from tropostream.encoding.checkpoint import load, save

DAY = 24 * HOUR


def walk(site, per_root_hour_m, every_s, days, late_s=0):
    """Feeds the site, and returns when the last delay came."""
    chance, away_m = random.Random(1), 0.0
    for at in range(0, days * DAY + 1, every_s):
        away_m *= math.exp(-every_s / DAY)
        away_m += chance.gauss(0, per_root_hour_m * math.sqrt(every_s / HOUR))
        site.delay(at, 2.43 + away_m, now=at + late_s, sigma_m=0.002)
    return at


def sigma_at(site, at):
    site.engine.review([site.station], NOON + at)
    return site.station.zenith.ztd_sigma_m


@pytest.mark.parametrize("per_root_hour_m", [0.004, 0.02])
@pytest.mark.parametrize(("every_s", "late_s", "days"), [(240, 0, 2), (HOUR, 0, 6), (900, 2 * HOUR, 4)])
def test_the_sigma_becomes_that_of_the_walk_at_any_rate_and_latency(per_root_hour_m, every_s, late_s, days):
    """Untaught, it is 21 mm after two hours."""
    last = walk(site := Site(), per_root_hour_m, every_s, days, late_s)
    assert sigma_at(site, last + 2 * HOUR) == pytest.approx(math.sqrt(2) * per_root_hour_m, rel=0.35)


def test_a_burst_at_1_hz_counts_for_no_more_than_its_length():
    last = walk(site := Site(), 0.02, HOUR, 3)
    steady_m = site.station.zenith.ztd_m
    for n in range(1, 600):
        site.delay(last + n, steady_m + 0.001 * math.sin(n / 30), sigma_m=0.002)
    assert sigma_at(site, last + 600 + HOUR) > 0.012


def test_what_remains_after_the_delays_stop_is_learnt_bounded_kept_and_at_last_forgotten():
    """The delays stay within 15 mm of the climatology, whose own sigma is over 50 mm."""
    last = walk(site := Site(), 0.001, HOUR, 30)
    again, untaught = Site(), Site()
    again.engine.resume(again.station, load(again.station, save(site.station)), NOON + last)
    for age_s in (2 * HOUR, 5 * DAY):
        assert sigma_at(again, last + age_s) == sigma_at(site, last + age_s)
    assert site.station.zenith.source == "climatology"
    assert 1 / 3 <= site.station.zenith.ztd_sigma_m / sigma_at(untaught, last + 5 * DAY) < 0.6
    assert sigma_at(site, last + 365 * DAY) == pytest.approx(sigma_at(untaught, last + 365 * DAY), rel=0.02)
