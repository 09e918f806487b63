"""A rover against its base: what the base's own message says, and how an error at zenith propagates."""

import msgspec
import numpy as np
import pytest

from tests.support.builders import NOON
from tests.support.engine import slant_at
from tropostream.atmosphere.catalogue import Grids, ModelSettings, choose
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.messages import Zenith, encode
from tropostream.formats.records import Reading

ELEVATIONS_DEG, AZIMUTHS_DEG = [10.0, 30.0, 80.0, 55.0], [0.0, 180.0, 90.0, 270.0]


def settings(north_deg=0.0, height_m=100, mapping="gmf"):
    model = choose(ModelSettings(mapping=mapping), Grids({}))
    return Settings(site=surveyed_site(45 + north_deg, 7, height_m), model=model)


def with_base(**options):
    engine = Engine(Observer())
    base = engine.add("BASE", settings(**options))
    engine.take_reading(base, Reading(NOON, 1003.0, 20.0, 55.0), NOON)
    return engine, base


def ask(engine, **options):
    rover = engine.add("rover", settings(**options), configured=False)
    return slant_at(engine, rover, NOON, ELEVATIONS_DEG, AZIMUTHS_DEG, base="BASE")


def test_straight_above_its_base_a_rover_differs_by_the_two_slants():
    engine, base = with_base()
    above = ask(engine, height_m=800)
    single_m = np.subtract(above.slant_m, slant_at(engine, base, NOON, ELEVATIONS_DEG, AZIMUTHS_DEG).slant_m)
    assert single_m[0] < -1
    assert above.base.single_m == pytest.approx(single_m, abs=0.003)
    assert above.base.reference_sat == "G03"
    assert above.base.double_m == pytest.approx(single_m - single_m[2], abs=0.003)


def test_a_rover_to_the_north_sees_a_northern_satellite_higher_than_its_base_does():
    """Half a degree of latitude tilts the horizon by as much, and parallax adds about 4 % at 10°."""
    engine, base = with_base()
    north = ask(engine, north_deg=0.5)
    [base_m] = slant_at(engine, base, NOON, [10 - 0.52]).slant_m
    assert north.base.single_m[0] == pytest.approx(north.slant_m[0] - base_m, abs=0.01)


def test_the_error_at_zenith_is_shared_and_so_partly_cancels_between_satellites():
    found = ask(with_base()[0], height_m=800).base
    single = np.array(found.single_sigma_m)
    assert single / single[2] == pytest.approx(
        np.sin(np.radians(80)) / np.sin(np.radians(ELEVATIONS_DEG)), rel=0.04
    )
    assert single[2] > 0.005
    assert found.double_sigma_m == pytest.approx(single - single[2], abs=0.0002)


@pytest.mark.parametrize("mapping", ["gmf", "chao"])
def test_a_base_on_another_shard_gives_the_same_differences(mapping):
    engine, base = with_base(mapping=mapping)
    other = Engine(Observer())
    other.take_remote(
        msgspec.json.decode(encode(base.zenith), type=Zenith), NOON, base.settings.model.mapping
    )
    here, there = (ask(each, north_deg=0.1, height_m=500, mapping=mapping).base for each in (engine, other))
    assert there.single_m == pytest.approx(here.single_m, abs=0.0006)
    assert (there.source, there.single_sigma_m) == (
        here.source,
        pytest.approx(here.single_sigma_m, abs=0.0002),
    )
