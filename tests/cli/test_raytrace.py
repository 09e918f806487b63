import json

import numpy as np
import pytest

from tests.support.builders import iso, unix

DARWIN = "--site=-12.42,130.89,30", "--geoid", "0"


def test_darwin_matches_a_separate_integration(cli, data):
    [got] = cli(
        "raytrace", data / "profiles/darwin_20060121_0515.csv", *DARWIN, "--elevation", 5, "--json"
    ).messages
    assert (got["zhd_m"], got["zwd_m"]) == pytest.approx((2.289, 0.383), abs=0.001)
    assert got["map_h"] == pytest.approx(10.094, abs=0.003)
    assert got["map_w"] == pytest.approx(10.63, abs=0.01)
    assert got["slant_m"] == pytest.approx(got["hydrostatic_m"] + got["wet_m"] + got["bending_m"])


@pytest.mark.parametrize(
    ("name", "site"),
    [
        ("ERA-5_2018_03_27_T13_00_00.nc", "19.3,-99.2,2300"),
        ("ERA5_N30_N40_E120_E140_20101017_14.grb", "33.6,130.4,50"),
    ],
)
def test_era5_is_traced_fitted_and_drawn(cli, data, tmp_path, name, site):
    [sky] = cli(
        "raytrace", data / "profiles" / name, f"--site={site}", "--json", "--plot", tmp_path / "sky.png"
    ).messages
    left_m = np.array(sky["fit_rms_m"])[np.array(sky["elevation_deg"]) >= 5]
    assert np.sqrt(np.mean(left_m**2)) < 0.005
    assert np.mean(sky["slant_m"], axis=0) == pytest.approx(sky["gmf_slant_m"], rel=0.01)
    assert 0.00002 < np.hypot(sky["north_m"], sky["east_m"]) < 0.003
    assert (tmp_path / "sky.png").read_bytes().startswith(b"\x89PNG")


def test_a_site_outside_the_model_is_refused_by_name(cli, data):
    result = cli("raytrace", data / "profiles/ERA-5_2018_03_27_T13_00_00.nc", *DARWIN)
    assert result.status == 1
    assert "outside" in result.err


def test_replay_gives_the_rays_and_later_falls_back(cli, data, tmp_path):
    model, site = data / "profiles/ERA5_N30_N40_E120_E140_20101017_14.grb", "--site=33.6,130.4,50"
    sky, log = (
        {"sat": ["G01", "G02"], "elevation_deg": [7, 7], "azimuth_deg": [0, 90]},
        tmp_path / "skies.jsonl",
    )
    times = [iso(unix("2010-10-17T14:00:00Z") + hours * 3600) for hours in (0, 13)]
    log.write_text("".join(json.dumps({"time": time, **sky}) + "\n" for time in times))
    fresh, stale = cli("replay", site, "--gnss", log, "--profile", model).messages
    rays = [
        cli("raytrace", model, site, "--elevation", 7, "--azimuth", a, "--json").messages[0] for a in (0, 90)
    ]
    assert (fresh["source"], fresh["mapping"]["name"]) == ("profile", "raytrace")
    assert fresh["slant_m"] == pytest.approx([ray["slant_m"] for ray in rays], abs=0.01)
    assert (stale["source"], stale["mapping"]["name"]) == ("climatology", "gmf")
