"""The accuracy that the manual claims, against GNSS delays that were never fitted to.

To save time, five years are held, each at one latency. benchmarks/accuracy/zenith.py prints them all.
"""

import numpy as np
import pytest

from tests.figures.zenith import (
    GERMANY,
    HOUR,
    NETWORKS,
    PAIRS,
    calibrated_scores,
    network_score,
    rows_in,
    scores,
    station_misses,
    year,
)


def assert_honest(score):
    assert 0.8 <= score.ratio <= 1.2
    assert score.beyond_pct <= 0.6


@pytest.mark.parametrize(("pair", "calibrated_mm"), [*zip(PAIRS, [22, 25, 26], strict=True)], ids=str)
def test_calibration_and_fusion(data, pair, calibrated_mm):
    calibrated, hour, day = calibrated_scores(data, *pair)
    assert calibrated.rmse_mm <= calibrated_mm
    assert hour.rmse_mm <= 8
    assert day.rmse_mm <= min(23, calibrated.rmse_mm)
    assert all(90 <= score.covered_pct <= 99 for score in (calibrated, hour, day))
    assert_honest(hour)


@pytest.mark.parametrize(("name", "hours"), [("CTIO_2016", 1), ("P014_2012", 2)])
def test_the_sigma_of_an_old_gnss_delay(data, name, hours):
    assert_honest(*scores(year(data, name), [hours * HOUR]))


def test_the_same_in_germany_with_no_weather(data):
    for score in scores(rows_in(data / GERMANY), [HOUR, 2 * HOUR]):
        assert_honest(score)


@pytest.mark.parametrize(("name", "rmse_mm"), [*zip(NETWORKS, [8, 8, 7.5, 18.5], strict=True)])
def test_the_networks(data, name, rmse_mm):
    score = network_score(data, name)
    assert score.rmse_mm <= rmse_mm
    assert 0.75 <= score.ratio <= 1.3
    assert 90 <= score.covered_pct <= 99


def test_these_are_the_figures_that_replay_gives(cli, data, tmp_path):
    rows = year(data, "KITT_2017")[:400]
    (path := tmp_path / "start.csv").write_text(
        "".join((data / "ztd" / "KITT_2017.csv").read_text().splitlines(True)[:401])
    )
    site = "--site=31.96,-111.6,2059.4", "--geoid=-30.6"
    messages = cli("replay", *site, "--met", path, "--ztd", path, "--ztd-delay", HOUR).messages
    replayed = [
        (message["ztd_m"] - row.ztd_m, message["ztd_sigma_m"])
        for row, message in zip([row for row in rows if row.reading], messages, strict=True)
        if row.complete and row.ztd_m
    ]
    scored = [miss for *_, miss in station_misses(rows, [HOUR])]
    assert np.array(scored) == pytest.approx(np.array(replayed), abs=0.00011)
