"""The slip of the pen that would turn a receiver's position into the configured one."""

import math
from collections.abc import Iterator

from tropostream.geodesy.site import Site

METRES_PER_DEG = 111_195.0
_METRES_PER_FOOT = 0.3048
_EXPLAINED = 0.2  # a slip is named if it leaves under this share of the difference
_LEFT_ACROSS_M = 20e3  # and no more than this


def across_m(site: Site, lat_deg: float, lon_deg: float) -> float:
    """The distance over a spherical Earth."""
    north, east = math.radians(lat_deg - site.lat_deg), math.radians(lon_deg - site.lon_deg)
    cosines = math.cos(math.radians(lat_deg)) * math.cos(math.radians(site.lat_deg))
    haversine = math.sin(north / 2) ** 2 + cosines * math.sin(east / 2) ** 2
    return math.degrees(2 * math.asin(math.sqrt(min(abs(haversine), 1.0)))) * METRES_PER_DEG


def of_place(site: Site, own: Site) -> tuple[str, str]:
    """A reason, and the words for it."""
    enough_m = min(_EXPLAINED * across_m(site, own.lat_deg, own.lon_deg), _LEFT_ACROSS_M)
    left_m, reason, words = min((across_m(site, *typed), a, b) for typed, a, b in _slips(own))
    if left_m < enough_m:
        return reason, words
    return "elsewhere", "the position is mistyped, or this is another station's stream"


def _slips(own: Site) -> Iterator[tuple[tuple[float, float], str, str]]:
    lat_deg, lon_deg = own.lat_deg, (own.lon_deg + 180) % 360 - 180
    if abs(lon_deg) <= 90:
        yield (lon_deg, lat_deg), "swapped", "latitude and longitude seem to be swapped"
    yield (lat_deg, -lon_deg), "sign", "the longitude seems to have the wrong sign (west is negative)"
    yield (-lat_deg, lon_deg), "sign", "the latitude seems to have the wrong sign (south is negative)"
    yield (-lat_deg, -lon_deg), "sign", "both signs seem to be wrong (south and west are negative)"
    for run_together in (_as_minutes, _as_seconds):
        typed = run_together(lat_deg), run_together(lon_deg)
        yield typed, "minutes", "degrees and minutes seem to have been written as decimal degrees"


def _as_minutes(degrees: float) -> float:
    """52° 05.868′ written as 52.05868."""
    fraction, whole = math.modf(degrees)
    return whole + 0.6 * fraction


def _as_seconds(degrees: float) -> float:
    """52° 05′ 52″ written as 52.0552."""
    fraction, whole = math.modf(degrees)
    of_minute, minutes = math.modf(60 * fraction)
    return whole + minutes / 100 + 60 * of_minute / 10_000


def of_height(site: Site, own: Site, noise_m: float) -> tuple[str, str]:
    """A reason, and the words for it. `noise_m` is how far `own` may be from what the user meant."""
    in_feet = "the height seems to be in feet"
    left_m, reason, words = min(
        (abs(site.height_m - own.altitude_m), "sea_level", "the height seems to be above sea level"),
        (abs(site.height_m * _METRES_PER_FOOT - own.height_m), "feet", in_feet),
        (abs(site.height_m * _METRES_PER_FOOT - own.altitude_m), "feet", in_feet),
    )
    if left_m < noise_m:
        return reason, f"{words}, where metres above the ellipsoid are wanted"
    return "height", "the height is mistyped, or the receiver's is wrong"
