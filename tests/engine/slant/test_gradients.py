"""Gradients in live slants, against Chen and Herring (1997), equation 5, with their C of 0.0032."""

import math

import pytest

from tests.support.builders import NOON
from tests.support.engine import slant_at
from tropostream.atmosphere.raytrace.fit import Fitted
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings
from tropostream.engine.zenith.profile_series import TracedProfile
from tropostream.geodesy.site import Site

SITE, AZIMUTHS_DEG = Site(52.0, 21.0, 150.0, 30.0), [0, 45, 90, 135, 180, 250]
WAVES = {
    "north_m": math.cos,
    "east_m": math.sin,
    "cos2_m": lambda azimuth: math.cos(2 * azimuth),
    "sin2_m": lambda azimuth: math.sin(2 * azimuth),
}


def low_slants(**gradients):
    engine = Engine(Observer())
    station = engine.add("A", Settings(site=SITE))
    terms = dict.fromkeys(WAVES, 0.0) | gradients
    fitted = Fitted(2.31, 0.16, 0.00130, 0.0029, 0.063, 0.0006, 0.0015, 0.044, **terms)
    engine.take_profiles(station, [TracedProfile(NOON, fitted, None)], SITE, NOON)
    return slant_at(engine, station, NOON, [5.0] * len(AZIMUTHS_DEG), AZIMUTHS_DEG)


@pytest.mark.parametrize("term", WAVES)
def test_each_term_adds_its_own_wave_in_azimuth(term):
    level, tilted = low_slants(), low_slants(**{term: 0.002})
    factor = 1 / (math.sin(math.radians(5)) * math.tan(math.radians(5)) + 0.0032)
    added_m = [with_it - without for with_it, without in zip(tilted.slant_m, level.slant_m, strict=True)]
    assert added_m == pytest.approx(
        [0.002 * factor * WAVES[term](math.radians(a)) for a in AZIMUTHS_DEG], abs=2e-4
    )
    assert (level.gradient, getattr(tilted.gradient, term)) == (None, 0.002)
