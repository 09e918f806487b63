"""Berg's standard atmosphere, and GPT, which varies its sea-level pressure and temperature.

GPT: Böhm, Heinkelmann and Schuh (2007), J. Geod. 81, 679–683. It has no humidity, so Berg's stands in.
"""

import math

import numpy as np

from tropostream.atmosphere.common.climate import Climate
from tropostream.atmosphere.common.geoid import geoid_m
from tropostream.atmosphere.common.harmonics import Harmonics
from tropostream.atmosphere.common.height import LAPSE_K_PER_M
from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.common.season import northern_winter
from tropostream.atmosphere.zenith import saastamoinen
from tropostream.geodesy.site import Site

PRESSURE_EXPONENT = 5.225

_GPT = Harmonics("gpt1", ["p_mean", "p_amp", "t_mean", "t_amp"])


def standard(site: Site, time: Array) -> Climate[Array]:
    return _aloft(site.lat_deg, site.altitude_m, np.full_like(time, 1013.25), np.full_like(time, 18.0))


def gpt(site: Site, time: Array) -> Climate[Array]:
    p_mean, p_amp, t_mean, t_amp = _GPT.at(site.lat_deg, site.lon_deg)
    altitude_m, winter = site.height_m - geoid_m(site.lat_deg, site.lon_deg), northern_winter(time)
    return _aloft(site.lat_deg, altitude_m, p_mean + p_amp * winter, t_mean + t_amp * winter)


def _aloft(lat_deg: float, altitude_m: float, sea_hpa: Array, sea_c: Array) -> Climate[Array]:
    """Carries sea-level pressure and temperature up to the site by Berg's formulas, with his humidity."""
    pressure_hpa = sea_hpa * (1 - 2.26e-5 * altitude_m) ** PRESSURE_EXPONENT
    temperature_c = sea_c - LAPSE_K_PER_M * altitude_m
    humidity = 0.5 * math.exp(-6.396e-4 * altitude_m)
    vapour_hpa = 6.11 * humidity * 10 ** (7.5 * temperature_c / (temperature_c + 237.3))
    gravity = saastamoinen.gravity_factor(lat_deg, altitude_m)
    zhd_m = saastamoinen.zhd_m(pressure_hpa, gravity)
    zwd_m = saastamoinen.zwd_m(temperature_c, vapour_hpa, gravity)
    return Climate(pressure_hpa, temperature_c, vapour_hpa, math.nan, zhd_m, zwd_m, math.nan)
