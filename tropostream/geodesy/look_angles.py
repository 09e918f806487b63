"""Where in a site's sky a satellite is seen."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from tropostream.geodesy.frames import to_ecef
from tropostream.geodesy.site import Site

LIGHT_M_PER_S = 299_792_458.0

Floats = NDArray[np.floating[Any]]


class Horizon(Struct, frozen=True):
    """A site's Earth-fixed position, and the sines and cosines that orient its east, north and up."""

    x_m: float
    y_m: float
    z_m: float
    sin_lat: float
    cos_lat: float
    sin_lon: float
    cos_lon: float

    @classmethod
    def at(cls, site: Site) -> "Horizon":
        lat, lon = math.radians(site.lat_deg), math.radians(site.lon_deg)
        x_m, y_m, z_m = to_ecef(site.lat_deg, site.lon_deg, site.height_m)
        return cls(x_m, y_m, z_m, math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon))

    @property
    def position_m(self) -> tuple[float, float, float]:
        return self.x_m, self.y_m, self.z_m


def look_angles(
    horizons: Sequence[Horizon], owner: NDArray[np.intp], states: Floats, elapsed_s: Floats | float
) -> tuple[Floats, Floats]:
    """Geometric elevation and azimuth in degrees. `owner` says from which horizon each satellite is seen.

    A row of `states` is a satellite's Earth-fixed position and velocity, `elapsed_s` before the signal
    arrives. The satellite is taken where it was when the signal left.
    """
    columns = np.array([astuple(each) for each in horizons]).T.take(owner, axis=1)
    *site_m, sin_lat, cos_lat, sin_lon, cos_lon = columns
    position_m, velocity_m_s = np.ascontiguousarray(states.T).reshape(2, 3, -1)
    line = position_m - site_m
    travel_s = np.sqrt((line * line).sum(axis=0)) / LIGHT_M_PER_S
    x, y, z = line + velocity_m_s * (elapsed_s - travel_s)
    east, outward = y * cos_lon - x * sin_lon, x * cos_lon + y * sin_lon
    north, up = z * cos_lat - outward * sin_lat, z * sin_lat + outward * cos_lat
    elevation = np.arctan2(up, np.sqrt(east * east + north * north))
    return np.degrees(elevation), np.degrees(np.arctan2(-east, -north)) + 180
