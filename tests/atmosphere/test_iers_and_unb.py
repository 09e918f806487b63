"""Our models against the output of their authors' programs. Each reference file names its program."""

import math

import numpy as np
import pytest

from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.common.geoid import geoid_m
from tropostream.atmosphere.mapping.fraction import hydrostatic_factor, wet_factor
from tropostream.atmosphere.mapping.gmf import Gmf
from tropostream.geodesy.site import Site


def gmf(mjd, lat_deg, lon_deg, altitude_m):
    return Gmf(Site(lat_deg, lon_deg, altitude_m + 30, 30)).coefficients((mjd - 40587) * 86400)


def test_gmf_and_geoid_match_the_cases_in_the_iers_routines_headers():
    lat_deg, lon_deg = math.degrees(0.6708665767), math.degrees(-1.393397187)
    c, sine = gmf(55055, lat_deg, lon_deg, 844.715), math.cos(1.278564131)
    assert hydrostatic_factor(sine, c.a_h, c.b_h, c.c_h, c.height_km) == pytest.approx(
        3.425245519339138678, abs=1e-12
    )
    assert wet_factor(sine, c.a_w, c.b_w, c.c_w) == pytest.approx(3.449589116182419257, abs=1e-12)
    assert geoid_m(lat_deg, lon_deg) == pytest.approx(-42.19185643717770517, abs=1e-10)


def test_gmf_matches_the_iers_routine_for_all_sites_in_one_batch(reference):
    rows = reference("gmf")
    sites = [gmf(r["mjd"], r["lat_deg"], r["lon_deg"], r["h_m"]) for r in rows]
    a_h, b_h, c_h, a_w, b_w, c_w, height_km = np.array(
        [(c.a_h, c.b_h, c.c_h, c.a_w, c.b_w, c.c_w, c.height_km) for c in sites]
    ).T
    sine = np.sin(np.radians([r["el_deg"] for r in rows]))
    hydrostatic = hydrostatic_factor(sine, a_h, b_h, c_h, height_km)
    assert hydrostatic == pytest.approx([r["mf_h"] for r in rows], abs=1e-9)
    assert wet_factor(sine, a_w, b_w, c_w) == pytest.approx([r["mf_w"] for r in rows], abs=1e-9)


def test_geoid_matches_the_iers_routine(reference):
    for row in reference("gpt1"):
        assert geoid_m(row["lat_deg"], row["lon_deg"]) == pytest.approx(row["undu_m"], abs=1e-9)


@pytest.mark.parametrize(("name", "tolerance"), [("unb3m_and_nmf", 1e-9), ("unb3m_published", 5.1e-4)])
def test_unb3m_matches_unbs_routine(reference, name, tolerance):
    for row in reference(name):
        c = Unb3m(row["lat_deg"], row["h_m"]).climate(row["doy"])
        ours = {
            "t_k": c.temperature_c + 273.15,
            "p_hpa": c.pressure_hpa,
            "e_hpa": c.vapour_hpa,
            "tm_k": c.mean_temperature_k,
        }
        if "zhd_m" in row:
            ours |= {"zhd_m": c.zhd_m, "zwd_m": c.zwd_m}
        elif row["el_deg"] == 90:
            ours["slant_m"] = c.zhd_m + c.zwd_m
        assert ours == pytest.approx({key: row[key] for key in ours}, abs=tolerance)


def test_unb3m_refuses_heights_above_its_atmosphere():
    with pytest.raises(ValueError, match="not defined at 50000 m"):
        Unb3m(45, 50_000)
