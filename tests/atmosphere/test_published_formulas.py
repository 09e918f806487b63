import pytest

from tropostream.atmosphere import saastamoinen
from tropostream.atmosphere.height import pressure_ratio
from tropostream.atmosphere.vapour import saturation_hpa


def test_hydrostatic_delay_matches_tu_wiens_routine():
    gravity = saastamoinen.gravity_factor(48, 200)
    assert saastamoinen.zhd_m(1000, gravity) == pytest.approx(2.276295, abs=5e-7)


@pytest.mark.parametrize(("temperature_c", "hpa"), [(0.01, 6.117), (10, 12.28), (20, 23.39), (30, 42.47)])
def test_saturation_matches_the_steam_tables(temperature_c, hpa):
    assert saturation_hpa(temperature_c) == pytest.approx(hpa, rel=2e-3)


def test_pressure_at_1000_m_matches_the_us_standard_atmosphere():
    assert 1013.25 * pressure_ratio(1000, 11.75) == pytest.approx(898.75, abs=0.02)
