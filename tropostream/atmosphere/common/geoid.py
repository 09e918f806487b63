"""The degree-9 geoid of GPT: Böhm, Heinkelmann and Schuh (2007), J. Geod. 81, 679–683."""

from tropostream.atmosphere.common.harmonics import Harmonics

_GEOID = Harmonics("gpt1", ["geoid"])


def geoid_m(lat_deg: float, lon_deg: float) -> float:
    """The geoid's height above the ellipsoid. It is coarse, and is used only where a site gives none."""
    return _GEOID.at(lat_deg, lon_deg)[0]
