"""Niell, MOPS, Black–Eisner, Chao and Saastamoinen's slant formula against other people's codings."""

import math

import pytest

from tests.atmosphere.authors import air, factors, model, site_of, time_of


@pytest.mark.parametrize(("name", "prefix"), [("nmf_rtklib", "mf"), ("unb3m_and_nmf", "nmf")])
def test_niell(reference, name, prefix):
    for row in reference(name):
        ours = factors(model(mapping="niell").mapping, row, site_of(row, geoid_m=30))
        assert ours == pytest.approx((row[f"{prefix}_h"], row[f"{prefix}_w"]), abs=1e-9)


def test_mops_with_black_eisner(reference):
    chosen = model(zenith="mops", mapping="black-eisner")
    for row in reference("mops"):
        ours = air(chosen, row, site_of(row, geoid_m=30))
        map_h, map_w = factors(chosen.mapping, row)
        assert ours["zhd_m"] + ours["zwd_m"] == pytest.approx(row["ztd_m"], abs=1e-9)
        assert ours["zhd_m"] * map_h + ours["zwd_m"] * map_w == pytest.approx(row["slant_m"], abs=1e-9)


def test_chao(reference):
    for row in reference("chao"):
        assert factors(model(mapping="chao").mapping, row) == pytest.approx(
            (row["mf_dry"], row["mf_wet"]), abs=1e-9
        )


def test_saastamoinens_slant_formula(reference):
    chosen = model(zenith="saastamoinen-1972")
    for row in reference("saastamoinen_1972"):
        t_c = row["t_k"] - 273.15
        humidity_pct = 100 * row["e_hpa"] / (6.1078 * math.exp(17.269 * t_c / (t_c + 237.3)))
        zhd_m, zwd_m = chosen.at(site_of(row)).zenith(time_of(row), row["p_hpa"], t_c, humidity_pct)
        map_h, map_w = factors(chosen.mapping, row, zhd_m=zhd_m)
        assert (zhd_m, zwd_m) == pytest.approx((row["zhd_m"], row["zwd_m"]), abs=1e-9)
        assert zhd_m * map_h + zwd_m * map_w == pytest.approx(row["slant_m"], abs=1e-9)
