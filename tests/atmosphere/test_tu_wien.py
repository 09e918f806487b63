"""GPT, GPT2w, GPT3, VMF1 and VMF3 against TU Wien's programs."""

from types import SimpleNamespace

import pytest

from tests.atmosphere.authors import air, assert_matches, factors, model, site_of, time_of
from tropostream.atmosphere.catalogue import Grids
from tropostream.atmosphere.mapping.vmf import Vmf1, Vmf3
from tropostream.atmosphere.model import MappingFunction
from tropostream.errors import ConfigError

WEATHER = "p_hpa t_c tm_k e_hpa lambda"


def test_gpt(reference):
    for row in reference("gpt1"):
        assert_matches(air(model(zenith="gpt"), row), row, "p_hpa t_c", 1e-9)


def test_gpt2w_and_its_vmf1_coefficients(reference, grids):
    chosen = model(grids, zenith="gpt2w", mapping="vmf1")
    for row in reference("gpt2w_5"):
        assert_matches(air(chosen, row), row, WEATHER, 1e-6)
        c = chosen.mapping.at(site_of(row)).coefficients(float(time_of(row)))
        assert_matches({"ah": c.a_h, "aw": c.a_w}, row, "ah aw", 1e-12)


@pytest.mark.parametrize("names", [{"zenith": "gpt3"}, {"zenith": "askne-nordius", "weather": "gpt3"}])
def test_gpt3_with_vmf3_and_gradients(reference, grids, names):
    chosen = model(grids, mapping="vmf3", **names)
    for row in reference("gpt3_5"):
        ours = air(chosen, row, site_of(row))
        ours["mf_h"], ours["mf_w"] = factors(chosen.mapping, row)
        total = {"north_m": row["gn_h_m"] + row["gn_w_m"], "east_m": row["ge_h_m"] + row["ge_w_m"]}
        assert_matches(ours, row | total, f"{WEATHER} zhd_m zwd_m mf_h mf_w north_m east_m", 1e-9)


def test_gpt3_at_one_degree(reference, gpt3_one_degree):
    chosen = model(gpt3_one_degree, zenith="gpt3")
    for row in reference("gpt3_algorithm_on_gpt2w_1deg"):
        assert_matches(air(chosen, row), row, WEATHER, 1e-9)


@pytest.mark.parametrize(("name", "function"), [("vmf1", Vmf1), ("vmf3", Vmf3)])
def test_vmf_from_given_coefficients(reference, name, function):
    for row in reference(name):
        series = [[row[a], 0, 0, 0, 0] for a in ("ah", "aw")]
        source = SimpleNamespace(days=lambda time: time, a_series=lambda site, series=series: series)
        mapping = MappingFunction(name, lambda site, source=source: function(site, source))
        assert factors(mapping, row) == pytest.approx((row["mf_h_ht"], row["mf_w"]), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "spoil", "why"),
    [
        ("gpt3_5.grd", lambda raw: raw[: len(raw) // 2], "truncated"),
        ("gpt3_5.grd", lambda raw: b"".join(raw.splitlines(True)[:-1]), "2591 nodes"),
        ("gpt3_5.grd", lambda raw: b"", "truncated"),
        ("gpt3_5.grd", lambda raw: b"\n".join(raw.splitlines()[::-1]), "order"),
        ("gpt3_5.grd", lambda raw: b"<html>\n404\n</html>", "not a table"),
        ("gpt2_1w.grd.gz", lambda raw: raw[:9999], "gzip"),
        ("gpt2_5w.grd", lambda raw: raw, "as GPT2w's has"),
    ],
)
def test_a_spoilt_grid_says_where_to_get_a_whole_one(data, tmp_path, name, spoil, why):
    (tmp_path / name).write_bytes(spoil((data / "grids" / name).read_bytes()))
    with pytest.raises(ConfigError, match=f"{why}.*vmf.geo.tuwien.ac.at"):
        model(Grids({"gpt3": tmp_path / name}), zenith="gpt3")
