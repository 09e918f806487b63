"""A rover's delays against its base's: the differences that RTK needs."""

import math

import numpy as np
from numpy.typing import NDArray

from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.common.numeric import Array
from tropostream.engine.network import kriging
from tropostream.engine.site_delays import Delays
from tropostream.engine.sky.ephemerides import SATELLITES, orbit_class
from tropostream.geodesy.look_angles import look_angles

_MEDIUM_RADIUS_M = {"G": 26_560e3, "R": 25_510e3, "E": 29_600e3, "C": 27_906e3}
_RADIUS_M = np.array(
    [_MEDIUM_RADIUS_M[sat[0]] if orbit_class(sat) == "medium" else 42_164e3 for sat in SATELLITES]
)


def seen_from(
    base: Array, rover: Array, sat: NDArray[np.intp], elevation_deg: Array, azimuth_deg: Array
) -> tuple[Array, Array]:
    """The base's angles to the satellites that the rover sees. `base` and `rover` are columns of horizons.

    The satellite is put on the rover's line of sight, at its orbit's radius. An error in the rover's angle
    is then the base's too, and all but cancels in their difference.
    """
    sin_lat, cos_lat, sin_lon, cos_lon = rover[3:]
    elevation, azimuth = np.radians(elevation_deg), np.radians(azimuth_deg)
    east, north, up = (
        np.cos(elevation) * np.sin(azimuth),
        np.cos(elevation) * np.cos(azimuth),
        np.sin(elevation),
    )
    outward = up * cos_lat - north * sin_lat
    line = np.array(
        [
            outward * cos_lon - east * sin_lon,
            outward * sin_lon + east * cos_lon,
            up * sin_lat + north * cos_lat,
        ]
    )
    along_m = (line * rover[:3]).sum(axis=0)
    range_m = np.sqrt(along_m**2 + _RADIUS_M[sat] ** 2 - (rover[:3] ** 2).sum(axis=0)) - along_m
    states = np.vstack([rover[:3] + line * range_m, np.zeros_like(line)])
    return look_angles(base, states, np.zeros(len(range_m)))


def zenith_difference_sigma_m(rover: Delays, base: Delays, time: float) -> float:
    """The lesser of two bounds: the two errors as independent, and how much the air itself can differ."""
    usual = [Unb3m.at(each.site)(time) for each in (base, rover)]
    covariance = kriging.total(
        np.array([kriging.point(d.site, u) for d, u in zip((base, rover), usual, strict=True)])
    )
    natural_m2 = max(float(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]), 0.0)
    departures_m = [d.zhd_m + d.zwd_m - u.zhd_m - u.zwd_m for d, u in zip((base, rover), usual, strict=True)]
    claimed_m = departures_m[1] - departures_m[0]
    return min(math.hypot(rover.ztd_sigma_m, base.ztd_sigma_m), math.sqrt(natural_m2 + claimed_m**2))
