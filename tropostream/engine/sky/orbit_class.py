"""The kind of orbit that a satellite is in. BeiDou's numbers are reassigned, so they say nothing of it."""

import math

import numpy as np
from numpy.typing import NDArray

from tropostream.geodesy.orbits import Ephemeris, Glonass

MEDIUM, INCLINED, GEOSTATIONARY, UNKNOWN = range(4)

GEOSYNCHRONOUS_RADIUS_M = 42_164e3
MEDIUM_RADIUS_M = {"G": 26_560e3, "R": 25_510e3, "E": 29_600e3, "C": 27_906e3}

_OF_SYSTEM = {"S": GEOSTATIONARY, "J": INCLINED, "I": INCLINED, "C": UNKNOWN}
_HIGH_SQRT_A = 6000.0
_FLAT_RAD = math.radians(15)  # BeiDou's geostationary elements are given against a plane tilted by 5°


def of_systems(sats: list[str]) -> NDArray[np.int8]:
    """What the letters alone say."""
    return np.array([_OF_SYSTEM.get(sat[0], MEDIUM) for sat in sats], np.int8)


def of_ephemeris(ephemeris: Ephemeris) -> int:
    if isinstance(ephemeris, Glonass) or ephemeris.sqrt_a < _HIGH_SQRT_A:
        return MEDIUM
    return GEOSTATIONARY if abs(ephemeris.inclination_rad) < _FLAT_RAD else INCLINED
