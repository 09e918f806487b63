"""Zenith delays from surface weather.

Saastamoinen (1972), Geophys. Monogr. 15, 247–251, with the constant of Davis et al. (1985), Radio Sci. 20(6).
"""

import math

from tropostream.atmosphere.common.numeric import Real
from tropostream.atmosphere.common.vapour import ZERO_C_K

DELAY_M_PER_HPA = 0.0022768
DELAY_1972_M_PER_HPA = 0.002277


def gravity_factor(lat_deg: float, altitude_m: float) -> float:
    """Gravity at the air column's centre of mass, over its value at 45° and sea level."""
    return 1.0 - 0.00266 * math.cos(2 * math.radians(lat_deg)) - 2.8e-7 * altitude_m


def zhd_m(pressure_hpa: Real, gravity: float) -> Real:
    """`gravity` is the site's `gravity_factor`."""
    return DELAY_M_PER_HPA * pressure_hpa / gravity


def zwd_m(temperature_c: Real, vapour_hpa: Real, gravity: float) -> Real:
    """`gravity` is the site's `gravity_factor`."""
    return DELAY_M_PER_HPA * (1255 / (temperature_c + ZERO_C_K) + 0.05) * vapour_hpa / gravity


def zwd_1972_m(temperature_c: Real, vapour_hpa: Real) -> Real:
    """With the paper's own constant, and no gravity factor."""
    return zwd_m(temperature_c, vapour_hpa, DELAY_M_PER_HPA / DELAY_1972_M_PER_HPA)
