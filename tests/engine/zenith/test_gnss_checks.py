"""A GNSS delay against its coordinates, the dry delay and its own past. The true delay is 2.38 m."""

import json
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.engine.zenith.gnss_site import HOUR, Site, wobble_m
from tests.support.builders import JOZ2, NOON, iso
from tropostream.encoding.checkpoint import load, save
from tropostream.formats.ztd.message import decode_ztd

CASES = Path(__file__).parents[2] / "cases" / "files"
TRUE_M = 2.38


def settled(every_s=300):
    site = Site()
    for at in range(-20 * every_s, 0, every_s):
        site.weather(at)
        site.delay(at, TRUE_M + wobble_m(at))
    return site


def covers(zenith, ztd_m, sigmas=2):
    return abs(zenith.ztd_m - ztd_m) <= sigmas * zenith.ztd_sigma_m


def test_a_delay_from_guadeloupe_is_refused_in_warsaw(cli):
    words = "replay", *JOZ2, "--met", CASES / "warsaw-met.csv"
    [plain], result = cli(*words).messages, cli(*words, "--ztd", CASES / "far-delays.csv")
    [message] = result.messages
    assert (message["ztd_m"], message["source"]) == (plain["ztd_m"], "met")
    assert (message["qc"]["ztd"], message["reason"]["ztd"]) == ("rejected", "elsewhere")
    assert "km away" in message["detail"]["ztd"]
    assert "km away" in result.err
    assert "ztd" not in plain["qc"]


@pytest.mark.parametrize(
    ("place", "verdict"),
    [
        ({"lat_deg": 52.1, "lon_deg": 21.03, "height_m": 150}, "good"),
        ({"lat_deg": 52.1, "lon_deg": 21.03, "altitude_m": 121}, "good"),
        ({"lat_deg": 52.1, "lon_deg": 21.03}, "good"),
        ({"lat_deg": 52.1, "lon_deg": -21.03}, "elsewhere"),
        ({"lat_deg": 52.2, "lon_deg": 21.03, "height_m": 150}, "elsewhere"),
        ({"lat_deg": 52.1, "lon_deg": 21.03, "height_m": 250}, "elsewhere"),
        ({"lat_deg": 52.1, "lon_deg": 21.03, "altitude_m": 60}, "elsewhere"),
    ],
)
def test_a_messages_coordinates_are_checked(place, verdict):
    site = Site()
    [delay] = decode_ztd(json.dumps({"time": iso(NOON), "ztd_m": TRUE_M} | place).encode())
    site.engine.take_ztd(site.station, delay, NOON)
    assert (site.verdicts, site.station.zenith.source == "gnss") == ([verdict], verdict == "good")


@pytest.mark.parametrize("place", [{"lat_deg": "north", "lon_deg": 21}, {"lat_deg": 520, "lon_deg": 21}])
def test_unreadable_coordinates_are_a_fault(place):
    [fault] = decode_ztd(json.dumps({"time": iso(NOON), "ztd_m": TRUE_M} | place).encode())
    assert fault.reason == "bad_value"


@pytest.mark.parametrize("ztd_m", [2.138, 2.25])
def test_a_delay_below_the_dry_part_is_never_believed(ztd_m):
    """998.8 hPa gives 2.272 m. The barometer may be the one at fault, so the sigma covers both."""
    site = Site()
    for at in range(0, 2 * HOUR, 300):
        site.weather(at)
        zenith = site.delay(at, ztd_m + wobble_m(at))
        assert (zenith.source, zenith.qc["ztd"], zenith.reason["ztd"]) == ("met", "rejected", "below_dry")
        assert zenith.zwd_m > 0.05
        assert covers(zenith, ztd_m)


def test_the_driest_air_passes_with_no_negative_wet_delay():
    (site := Site()).weather(0)
    zenith = site.delay(0, 2.268)
    assert (zenith.qc["ztd"], zenith.zwd_m, zenith.ztd_m) == ("good", 0, pytest.approx(2.268, abs=0.001))


@pytest.mark.parametrize(("every_s", "flicker_m"), [(600, 0.0), (600, 0.0001), (3000, 0.0)])
def test_a_frozen_delay_is_let_go_and_taken_back_when_it_thaws(every_s, flicker_m):
    """It freezes 70 mm above the weather's delay, to which the truth falls in two days."""
    site, end = Site(), 48 * HOUR
    for n, at in enumerate(range(0, end, every_s)):
        site.weather(at)
        zenith = site.delay(at, 2.43 + flicker_m * (n % 2))
        assert covers(zenith, 2.43 - 0.07 * at / end)
        assert (zenith.reason.get("ztd") == "stuck") == (at >= 6 * HOUR)
    assert zenith.source == "met"
    zenith = site.delay(end, 2.36)
    assert (zenith.qc["ztd"], zenith.ztd_m) == ("good", pytest.approx(2.36, abs=0.001))


@pytest.mark.parametrize("wrong_s", [3, 120])
def test_a_brief_error_is_not_believed_however_many_delays_it_spans(wrong_s):
    site = settled(1)
    for at in range(wrong_s):
        zenith = site.delay(at, TRUE_M + 0.1)
        assert (zenith.qc["ztd"], zenith.reason["ztd"]) == ("rejected", "step")
        assert zenith.ztd_m == pytest.approx(TRUE_M, abs=0.002)
        assert covers(zenith, TRUE_M + 0.1)
    zenith = site.delay(wrong_s, TRUE_M)
    assert (zenith.qc["ztd"], zenith.ztd_m) == ("good", pytest.approx(TRUE_M, abs=0.002))
    assert zenith.ztd_sigma_m < 0.004


@pytest.mark.parametrize("every_s", [5, 300])
def test_a_step_is_believed_after_ten_minutes_and_then_settles(every_s):
    site = settled(every_s)
    for at in range(0, 1800, every_s):
        site.weather(at)
        zenith = site.delay(at, TRUE_M + 0.08 + wobble_m(at))
        assert zenith.ztd_m == pytest.approx(TRUE_M + 0.08 * (at >= 600), abs=0.003)
        assert covers(zenith, TRUE_M + 0.08)
        assert covers(zenith, TRUE_M) == (zenith.qc["ztd"] != "good") == (at < 1500)


@pytest.mark.parametrize("off_m", [0.25, -0.08])
@pytest.mark.parametrize("decay_s", [300, 1200])
@pytest.mark.parametrize("understated", [None, 1, 5])
def test_a_ppp_that_reconverges_stays_within_three_sigmas(off_m, decay_s, understated):
    site = settled(30)
    for at in range(0, 2 * HOUR, 30):
        if at % 600 == 0:
            site.weather(at)
        error_m = off_m * math.exp(-at / decay_s)
        sigma_m = understated and math.hypot(0.003, error_m / understated)
        zenith = site.delay(at, TRUE_M + error_m + wobble_m(at), sigma_m=sigma_m)
        assert covers(zenith, TRUE_M, 3), at
    assert (zenith.qc["ztd"], zenith.ztd_m) == ("good", pytest.approx(TRUE_M, abs=0.003))


def test_a_first_delay_far_from_the_weather_must_last_too():
    plain = (site := Site()).weather(0)
    zenith = site.delay(0, 2.58)
    assert (zenith.reason["ztd"], zenith.ztd_m) == ("step", plain.ztd_m)
    assert covers(zenith, 2.58)


@pytest.mark.parametrize("sigma_m", [0.0001, 1e-160])
def test_a_sigma_too_good_to_be_true_is_not_published_and_opens_no_gate(sigma_m):
    zenith = Site().delay(0, TRUE_M, sigma_m=sigma_m)
    assert (zenith.qc["ztd"], zenith.reason["ztd"], zenith.ztd_sigma_m) == ("suspect", "sigma", 0.003)
    zenith = settled().delay(0, TRUE_M + 0.063, sigma_m=sigma_m)
    assert (zenith.reason["ztd"], zenith.ztd_m) == ("step", pytest.approx(TRUE_M, abs=0.002))


def test_the_verdict_outlasts_a_repeat_and_a_restart_and_at_last_goes_stale():
    site, again = settled(), Site()
    site.delay(0, TRUE_M + 0.1)
    before = site.delay(-300, TRUE_M + wobble_m(-300), now=0)
    again.engine.resume(again.station, load(again.station, save(site.station)), NOON)
    assert (site.verdicts[-1], before.reason["ztd"], again.station.zenith) == ("repeat", "step", before)
    later = again.weather(100 * HOUR)
    assert (later.qc["ztd"], later.reason["ztd"]) == ("missing", "stale")


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, 300, 2 * HOUR, 100 * HOUR]),
            st.sampled_from([0, 600, 5 * HOUR]),
            st.sampled_from([0.0, 2.15, 2.27, 2.38, 2.39, 2.5, 1e300]),
            st.sampled_from([None, 1e-160, 0.002, 0.02, 0.1, 1e300]),
            st.sampled_from([None, "a", "b", "c", "d"]),
        ),
        max_size=25,
    )
)
def test_no_run_of_delays_gives_an_impossible_message_or_a_large_checkpoint(run):
    site, now = Site(), 0
    site.weather(0)
    for pause_s, late_s, ztd_m, sigma_m, producer in run:
        now += pause_s
        zenith = site.delay(now - late_s, ztd_m, now, sigma_m, producer=producer)
        assert zenith.zwd_m >= 0
        assert 2.1 < zenith.ztd_m < 2.6
        assert 0.0019 < zenith.ztd_sigma_m < 0.5
        assert zenith.reason.keys() >= zenith.detail.keys()
    assert len(save(site.station)) < 6000
