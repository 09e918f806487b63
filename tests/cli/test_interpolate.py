import csv

import pytest

from tests.support.builders import NOON, iso

HEADER = "station,time,lat_deg,lon_deg,height_m,ztd_m,ztd_sigma_m\n"
GRID = [(f"R{i}{j}", 45 + 0.3 * i, 7 + 0.4 * j) for i in range(4) for j in range(4)]


@pytest.fixture
def interpolate(cli, tmp_path):
    def run(references, targets=None):
        lines = (
            f"{name},{iso(time)},{lat},{lon},100,{ztd_m},0.002\n"
            for name, time, lat, lon, ztd_m in references
        )
        (tmp_path / "ref.csv").write_text(HEADER + "".join(lines))
        (tmp_path / "to.csv").write_text(targets or "")
        result = cli(
            "interpolate",
            "--reference",
            tmp_path / "ref.csv",
            *["--targets", tmp_path / "to.csv"] * bool(targets),
        )
        assert result.status == 0, result.err
        return list(csv.DictReader(result.out.splitlines())), result.err

    return run


def sloping(time=NOON, offset_m=0.0):
    return [(name, time, lat, lon, 2.40 + 0.02 * (lat - 45) + offset_m) for name, lat, lon in GRID]


def test_a_slope_is_followed_height_is_reduced_and_far_away_is_climatology(interpolate):
    targets = "id;Latitude;Longitude;Height\n=A1;45,45;7,6;100\nhill;45,45;7,6;600\nfar;20;7,6;100\n"
    (inside, hill, far), _ = interpolate(sloping(), targets)
    assert float(inside["ztd_m"]) == pytest.approx(2.409, abs=0.001)
    assert float(hill["ztd_m"]) == pytest.approx(
        2.409 - 0.134 - 0.028, abs=0.012
    )  # the ISA, and a 2 km vapour layer
    assert [row["source"] for row in (inside, hill, far)] == ["network", "network", "climatology"]
    assert float(inside["ztd_sigma_m"]) < float(hill["ztd_sigma_m"]) < 0.02 < float(far["ztd_sigma_m"])
    assert inside["station"] == "'=A1"


@pytest.mark.parametrize("bad_m", [0.0, 2.56])
def test_a_bad_reference_is_left_out(interpolate, bad_m):
    [row], _ = interpolate([*sloping(), ("BAD", NOON, 45.46, 7.6, bad_m)], "lat,lon,height\n45.45,7.6,100\n")
    assert float(row["ztd_m"]) == pytest.approx(2.409, abs=0.001)


def test_a_target_sees_no_later_reference(interpolate):
    targets = f"time,lat,lon,height\n{iso(NOON + 300)},45.45,7.6,100\n{iso(NOON)},45.45,7.6,100\n"
    (later, earlier), _ = interpolate(sloping() + sloping(NOON + 300, 0.05), targets)
    assert (float(earlier["ztd_m"]), float(later["ztd_m"])) == pytest.approx((2.409, 2.459), abs=0.001)


def test_leaving_one_out_hides_its_own_value(interpolate):
    rows, err = interpolate([*sloping(), ("ODD", NOON, 45.45, 7.6, 2.429)])
    assert float(rows[-1]["ztd_m"]) == pytest.approx(2.409, abs=0.001)
    assert "leaving each reference out: 17 delays" in err
