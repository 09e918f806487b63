"""Places on the WGS 84 ellipsoid, and GPS time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LIGHT_M_PER_S = 299_792_458.0
EARTH_RATE_RAD_PER_S = 7.2921151467e-5
WEEK_S = 604_800

_EQUATOR_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_GPS_EPOCH = 315_964_800  # 6 January 1980
_LAST_LEAP = 1_483_228_800  # 1 January 2017
_GPS_AHEAD_OF_UTC_S = 18


@dataclass(frozen=True)
class Place:
    """An antenna. The height is above the ellipsoid, which is also the simulated sea level."""

    lat_deg: float
    lon_deg: float
    height_m: float

    @property
    def ecef_m(self) -> Floats:
        _, _, up = self.axes
        normal_m = self._normal_m
        position_m: Floats = (normal_m + self.height_m) * up
        position_m[2] -= _ECCENTRICITY_SQUARED * normal_m * up[2]
        return position_m

    @property
    def axes(self) -> Floats:
        """The unit vectors east, north and up, as rows."""
        lat, lon = math.radians(self.lat_deg), math.radians(self.lon_deg)
        return np.array(
            [
                [-math.sin(lon), math.cos(lon), 0.0],
                [-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat)],
                [math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)],
            ]
        )

    def moved(self, *, east_m: float = 0.0, north_m: float = 0.0, up_m: float = 0.0) -> "Place":
        """The place that far along this one's parallel, meridian and vertical."""
        normal_m = self._normal_m
        meridian_m = (1 - _ECCENTRICITY_SQUARED) * normal_m**3 / _EQUATOR_RADIUS_M**2
        parallel_m = (normal_m + self.height_m) * math.cos(math.radians(self.lat_deg))
        return Place(
            self.lat_deg + math.degrees(north_m / (meridian_m + self.height_m)),
            math.remainder(self.lon_deg + math.degrees(east_m / parallel_m), 360),
            self.height_m + up_m,
        )

    @property
    def _normal_m(self) -> float:
        """The radius of curvature in the prime vertical."""
        sin_lat = math.sin(math.radians(self.lat_deg))
        return _EQUATOR_RADIUS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * sin_lat**2)


def gps_ms(time: float) -> int:
    """Whole milliseconds since the GPS epoch, for a Unix time. Raises ValueError before 2017."""
    if time < _LAST_LEAP:
        raise ValueError("the simulator knows only the leap seconds in force since 2017")
    return round(1000 * time) + 1000 * (_GPS_AHEAD_OF_UTC_S - _GPS_EPOCH)
