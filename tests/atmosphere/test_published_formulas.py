import numpy as np
import pytest

from tropostream.atmosphere.common.height import pressure_ratio
from tropostream.atmosphere.common.vapour import precipitable_water_mm, saturation_hpa
from tropostream.atmosphere.mapping.fraction import gradient_m
from tropostream.atmosphere.zenith import saastamoinen


def test_hydrostatic_delay_matches_tu_wiens_routine():
    gravity = saastamoinen.gravity_factor(48, 200)
    assert saastamoinen.zhd_m(1000, gravity) == pytest.approx(2.276295, abs=5e-7)


@pytest.mark.parametrize(("temperature_c", "hpa"), [(0.01, 6.117), (10, 12.28), (20, 23.39), (30, 42.47)])
def test_saturation_matches_the_steam_tables(temperature_c, hpa):
    assert saturation_hpa(temperature_c) == pytest.approx(hpa, rel=2e-3)


def test_pressure_at_1000_m_matches_the_us_standard_atmosphere():
    assert 1013.25 * pressure_ratio(1000, 11.75) == pytest.approx(898.75, abs=0.02)


def test_bevis_factor_at_a_mean_temperature_of_266_51_k():
    assert precipitable_water_mm(1.0, (266.51 - 70.2) / 0.72 - 273.15) == pytest.approx(152.1, abs=0.05)


def test_a_gradient_follows_chen_and_herrings_formula():
    factor = 1 / (np.sin(np.radians(5)) * np.tan(np.radians(5)) + 0.0032)
    added_m = gradient_m(np.array([5, 5, 5, 90]), np.array([0, 90, 180, 0]), 0.001, 0.002)
    assert added_m == pytest.approx([0.001 * factor, 0.002 * factor, -0.001 * factor, 0])
