"""The accuracy that the manual claims, against GNSS delays that were never fitted to."""

import pytest

from tests.figures.zenith import network_score, site_scores


@pytest.mark.parametrize(
    ("name", "fit_year", "score_year", "calibrated_mm"),
    [("SA46", 2018, 2019, 22), ("P014", 2015, 2016, 25), ("KITT", 2016, 2017, 26)],
)
def test_calibration_and_fusion(data, tmp_path, name, fit_year, score_year, calibrated_mm):
    _, calibrated, hour, day = site_scores(data, name, fit_year, score_year, tmp_path).values()
    assert calibrated.rmse_mm <= calibrated_mm
    assert hour.rmse_mm <= 8
    assert day.rmse_mm <= min(23, calibrated.rmse_mm)
    assert all(90 <= score.covered_pct <= 99 for score in (calibrated, hour, day))


def test_the_network(data):
    score = network_score(data)
    assert score.rmse_mm <= 8
    assert 90 <= score.covered_pct <= 99
