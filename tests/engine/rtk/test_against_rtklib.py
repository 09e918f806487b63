"""Observations that hold exactly what we say RTKLIB models must give it the true position."""

import numpy as np
import pytest

from tests.figures.positioning import COMMON, solve
from tests.support import rinex
from tests.support.builders import program, unix
from tropostream.atmosphere.catalogue import Grids
from tropostream.atmosphere.slant_model import slants_m
from tropostream.engine.rtk.positioning_engines import positioning_engine
from tropostream.engine.settings import surveyed_site
from tropostream.errors import ConfigError

TIME = unix("2020-06-21T00:05:00Z")
PLACES = [(41.6, 1.4, 853.0), (-33.2, 151.0, 40.0), (4.0, -74.0, 2600.0)]


def observed(path, engine, place):
    modelled = positioning_engine(engine, Grids({})).at(surveyed_site(*place), TIME)

    def delay_m(elevation_deg):
        return slants_m([modelled], np.zeros(1, int), np.array([elevation_deg]), np.zeros(1), 0.0)[0][0]

    path.write_text(rinex.simulated(place, delay_m))
    return path


def miss_m(folder, place, files, mode, tropopt, *words):
    program("rnx2rtkp", "rtklib")
    (folder / "sky.nav").write_text(rinex.navigation())
    options = COMMON | {"pos1-posmode": mode, "pos1-tropopt": tropopt, "pos2-armode": "off"}
    options |= {"pos1-ionoopt": "brdc" if mode == "single" else "dual-freq", "pos1-frequency": "2"}
    rows = solve(options, [*files, folder / "sky.nav"], folder / "out.pos", *map(str, words))
    assert len(rows) == 20
    return np.linalg.norm(rows[-1, 1:] - rinex.ecef(*place))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("engine", "mode", "tropopt"),
    [
        ("none", "single", "off"),
        ("rtklib-saas", "single", "saas"),
        ("rtklib-saas", "ppp-kine", "saas"),
        ("rtklib-ppp", "ppp-kine", "est-ztd"),
    ],
)
def test_one_receiver(tmp_path, place, engine, mode, tropopt):
    assert miss_m(tmp_path, place, [observed(tmp_path / "a.obs", engine, place)], mode, tropopt) < 0.006


@pytest.mark.parametrize("place", PLACES)
def test_the_ppp_prior_is_where_rtklib_starts(tmp_path, place):
    """One epoch hardly narrows the prior, so the first estimate shows it."""
    miss_m(
        tmp_path, place, [observed(tmp_path / "a.obs", "rtklib-ppp", place)], "ppp-kine", "est-ztd", "-y", 1
    )
    first = next(x for x in (tmp_path / "out.pos.stat").read_text().splitlines() if x.startswith("$TROP"))
    ztd_m, sigma_m = map(float, first.split(",")[5:7])
    assert sigma_m > 0.1
    zenith_m = positioning_engine("rtklib-ppp", Grids({})).zenith_m(surveyed_site(*place, 0.0), TIME)
    assert ztd_m == pytest.approx(sum(zenith_m), abs=0.001)


@pytest.mark.parametrize("tropopt", ["off", "saas"])
@pytest.mark.parametrize(("engine", "right"), [("rtklib-rtk", True), ("rtklib-saas", False), ("none", False)])
def test_a_baseline(tmp_path, tropopt, engine, right):
    rover, base = PLACES[0], (40.8, 0.5, 107.0)
    files = [observed(tmp_path / "a.obs", engine, rover), observed(tmp_path / "b.obs", engine, base)]
    found_m = miss_m(tmp_path, rover, files, "kinematic", tropopt, "-r", *rinex.ecef(*base))
    assert found_m < 0.006 if right else found_m > 0.05


@pytest.mark.parametrize("name", ["rtklib", "unb3m", "unb3m:nothing", ""])
def test_an_unknown_engine(name):
    with pytest.raises(ConfigError, match=r"unknown|nothing"):
        positioning_engine(name, Grids({}))
