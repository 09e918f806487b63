"""WGS 84: geodetic and Earth-fixed coordinates."""

import math

SEMI_MAJOR_AXIS_M = 6378137.0
_FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)

Vector = tuple[float, float, float]


def _prime_vertical_m(sin_lat: float) -> float:
    return SEMI_MAJOR_AXIS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sin_lat**2)


def to_ecef(lat_deg: float, lon_deg: float, height_m: float) -> Vector:
    lat, lon = math.radians(lat_deg), math.radians(lon_deg)
    radius_m = _prime_vertical_m(math.sin(lat))
    across_m = (radius_m + height_m) * math.cos(lat)
    z_m = (radius_m * (1 - ECCENTRICITY_SQUARED) + height_m) * math.sin(lat)
    return across_m * math.cos(lon), across_m * math.sin(lon), z_m


def to_geodetic(x_m: float, y_m: float, z_m: float) -> Vector:
    """Latitude and longitude in degrees, and height."""
    across_m = math.hypot(x_m, y_m)
    lat = math.atan2(z_m, across_m * (1 - ECCENTRICITY_SQUARED))
    for _ in range(4):
        lat = math.atan2(
            z_m + ECCENTRICITY_SQUARED * _prime_vertical_m(math.sin(lat)) * math.sin(lat), across_m
        )
    surface_m = SEMI_MAJOR_AXIS_M**2 / _prime_vertical_m(math.sin(lat))
    height_m = across_m * math.cos(lat) + z_m * math.sin(lat) - surface_m
    return math.degrees(lat), math.degrees(math.atan2(y_m, x_m)), height_m
