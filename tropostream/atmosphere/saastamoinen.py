"""Zenith delays from surface weather.

Saastamoinen (1972), Geophys. Monogr. 15, 247–251, with the constant of Davis et al. (1985), Radio Sci. 20(6).
"""

import math

from tropostream.atmosphere.vapour import ZERO_C_K

DELAY_M_PER_HPA = 0.0022768


def gravity_factor(lat_deg: float, altitude_m: float) -> float:
    """Gravity at the air column's centre of mass, over its value at 45° and sea level."""
    return 1.0 - 0.00266 * math.cos(2 * math.radians(lat_deg)) - 2.8e-7 * altitude_m


def zhd_m(pressure_hpa: float, gravity: float) -> float:
    """`gravity` is the site's `gravity_factor`."""
    return DELAY_M_PER_HPA * pressure_hpa / gravity


def zwd_m(temperature_c: float, vapour_hpa: float, gravity: float) -> float:
    """`gravity` is the site's `gravity_factor`."""
    return DELAY_M_PER_HPA * (1255 / (temperature_c + ZERO_C_K) + 0.05) * vapour_hpa / gravity
