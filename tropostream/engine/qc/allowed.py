"""What the site and the season allow."""

import math
from bisect import bisect_right

from msgspec import Struct

from tropostream.atmosphere.common.numeric import day_of_year
from tropostream.atmosphere.common.vapour import saturation_hpa
from tropostream.engine.qc.limits import Variability
from tropostream.geodesy.site import Site

# The most that air near sea level reaches, in °C. The rows are set by judgement, a little above the records
# of each latitude. A margin over the climatology cannot serve: a winter föhn is as far above it as a frost
# read in °F is. Between the columns, with d the days from midwinter,
#     most = winter + (summer − winter)·|sin(π·d / 365.25)|^1.5
# which rises early in spring, as the records over land do.
_LATITUDES_DEG = 0, 15, 25, 30, 35, 40, 48, 60, 70, 80, 90
_HOTTEST_C = (
    (50, 49, 45, 41, 37, 33, 29, 24, 20, 14, 8),  # winter
    (50, 56, 59, 59, 59, 56, 53, 44, 41, 27, 15),  # summer
)
_HIGHEST_DEW_POINT_C = (
    (34, 34, 31, 28, 26, 23, 19, 16, 12, 8, 4),
    (34, 37, 37, 37, 35, 34, 33, 28, 24, 16, 8),
)
_MIDWINTER_DAY, _YEAR_DAYS = 15.0, 365.25
# High plains are as hot as lowlands, so the limits fall only above them.
_PLAINS_M, _HOTTEST_LAPSE_C_PER_M, _DEW_POINT_LAPSE_C_PER_M = 1500.0, 0.005, 0.003
_RARE_HEAT_C, _RARE_DEW_POINT_C = 4.0, 3.0  # this near to its limit, a value is suspect
_HOTTEST_EXCESS_C = 45.0
RARE_SIGMAS = 4.0


class Allowed(Struct, frozen=True, kw_only=True):
    """The usual values at the sensors, and the bounds of what is rare and of what is possible."""

    site: Site
    spread: Variability
    usual_hpa: float
    usual_c: float
    coldest_c: float
    rare_cold_c: float
    rare_heat_c: float
    hottest_c: float
    rare_vapour_hpa: float
    most_vapour_hpa: float


def allowed_at(site: Site, time: float, spread: Variability, usual_hpa: float, usual_c: float) -> Allowed:
    days = day_of_year(time) - _MIDWINTER_DAY - (_YEAR_DAYS / 2 if site.lat_deg < 0 else 0.0)
    summer = math.pow(abs(math.sin(math.pi * days / _YEAR_DAYS)), 1.5)
    above_m = max(site.altitude_m - _PLAINS_M, 0.0)
    hottest_c = _look_up(_HOTTEST_C, site.lat_deg, summer) - _HOTTEST_LAPSE_C_PER_M * above_m
    dew_point_c = _look_up(_HIGHEST_DEW_POINT_C, site.lat_deg, summer) - _DEW_POINT_LAPSE_C_PER_M * above_m
    rare_c = RARE_SIGMAS * spread.temperature_sigma_c
    return Allowed(
        site=site,
        spread=spread,
        usual_hpa=usual_hpa,
        usual_c=usual_c,
        coldest_c=usual_c - spread.temperature_deficit_c,
        rare_cold_c=usual_c - rare_c,
        rare_heat_c=min(usual_c + rare_c, hottest_c - _RARE_HEAT_C),
        hottest_c=min(usual_c + _HOTTEST_EXCESS_C, hottest_c),
        rare_vapour_hpa=saturation_hpa(dew_point_c - _RARE_DEW_POINT_C),
        most_vapour_hpa=saturation_hpa(dew_point_c),
    )


def is_near(site: Site, other: Site, *, across_deg: float, up_m: float) -> bool:
    """`across_deg` is an angle at the Earth's centre."""
    east_deg = ((other.lon_deg - site.lon_deg + 180) % 360 - 180) * math.cos(math.radians(site.lat_deg))
    apart_deg = math.hypot(other.lat_deg - site.lat_deg, east_deg)
    return apart_deg <= across_deg and abs(other.altitude_m - site.altitude_m) <= up_m


def _look_up(table: tuple[tuple[int, ...], ...], lat_deg: float, summer: float) -> float:
    row = min(bisect_right(_LATITUDES_DEG, abs(lat_deg)), len(_LATITUDES_DEG) - 1)
    share = (abs(lat_deg) - _LATITUDES_DEG[row - 1]) / (_LATITUDES_DEG[row] - _LATITUDES_DEG[row - 1])
    in_winter, in_summer = (season[row - 1] + share * (season[row] - season[row - 1]) for season in table)
    return in_winter + summer * (in_summer - in_winter)
