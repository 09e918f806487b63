"""GTrop and HGPT2 against their authors' programs, on invented grids."""

import pytest

from tests.atmosphere.authors import air, assert_matches, model, site_of
from tropostream.atmosphere.catalogue import Grids
from tropostream.errors import ConfigError, DomainError


def test_gtrop(reference, grids):
    for row in reference("gtrop_SYNTHETIC_grid"):
        ours = air(model(grids, zenith="gtrop"), row)
        ours |= {"zhd_mm": 1000 * ours["zhd_m"], "zwd_mm": 1000 * ours["zwd_m"]}
        assert_matches(ours, row, "zhd_mm zwd_mm tm_k", 1e-8)


def test_hgpt2(reference, grids):
    for row in reference("hgpt2_SYNTHETIC_grid"):
        if not row["tie"]:
            site = site_of(row, 0.0 if row["h_is_ellipsoidal"] else grids.hgpt2.geoid_m(site_of(row)))
            ours = air(model(grids, zenith="hgpt2"), row, site)
            assert_matches(ours, row, "zhd_m zwd_m", 1e-5)
            assert_matches(ours, row, "p_hpa t_k tm_k", 1e-3)


def test_an_hour_of_zeros_in_hgpt2_is_no_answer(grids):
    with pytest.raises(DomainError, match="hgpt2 gives no value"):
        air(model(grids, zenith="hgpt2"), {"mjd": 60000.25})


@pytest.mark.parametrize(("name", "file"), [("gtrop", "coefficient.mat"), ("hgpt2", "temp_grid.bin")])
def test_a_truncated_grid_says_where_to_get_a_whole_one(grids, tmp_path, name, file):
    with (grids.paths["hgpt2"] / file).open("rb") as whole:
        (tmp_path / file).write_bytes(whole.read(100_000))
    with pytest.raises(ConfigError, match=r"truncated.*github\.com"):
        model(Grids({name: tmp_path / file if name == "gtrop" else tmp_path}), zenith=name)
