"""Where in a site's sky a satellite is seen."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tropostream.geodesy.frames import to_ecef
from tropostream.geodesy.site import Site

LIGHT_M_PER_S = 299_792_458.0

Floats = NDArray[np.floating[Any]]


def horizon(site: Site) -> tuple[float, ...]:
    """The seven numbers that `look_angles` needs of a site."""
    lat, lon = math.radians(site.lat_deg), math.radians(site.lon_deg)
    place = to_ecef(site.lat_deg, site.lon_deg, site.height_m)
    return *place, math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon)


def look_angles(horizons: Floats, states: Floats, elapsed_s: Floats) -> tuple[Floats, Floats]:
    """Geometric elevation and azimuth in degrees, for a column of `horizons` and of `states` each.

    `states` are Earth-fixed positions and velocities, `elapsed_s` before the signal arrives. The satellite is
    taken where it was when the signal left.
    """
    sin_lat, cos_lat, sin_lon, cos_lon = horizons[3:]
    line = states[:3] - horizons[:3]
    travel_s = np.sqrt((line * line).sum(axis=0)) / LIGHT_M_PER_S
    x, y, z = line + states[3:] * (elapsed_s - travel_s)
    east, outward = y * cos_lon - x * sin_lon, x * cos_lon + y * sin_lon
    north, up = z * cos_lat - outward * sin_lat, z * sin_lat + outward * cos_lat
    elevation = np.arctan2(up, np.sqrt(east * east + north * north))
    return np.degrees(elevation), np.degrees(np.arctan2(-east, -north)) + 180
