"""The UNB3m climatology: Leandro, Santos and Langley (2006), Proc. ION NTM 2006, 564–573.

Constants are those of the authors' routine UNB3M.f.
"""

import math
from bisect import bisect_right

from msgspec import Struct

from tropostream.atmosphere.height import DRY_AIR_J_KG_K, GRAVITY_M_S2
from tropostream.atmosphere.saastamoinen import gravity_factor, zhd_m
from tropostream.atmosphere.table import read_table
from tropostream.atmosphere.vapour import ZERO_C_K

# The model is a troposphere with no top: its temperature falls to 100 K by this height.
HIGHEST_M = 30_000.0

_TABLE = read_table("unb3m")
_LATITUDES_DEG = _TABLE["lat_deg"]
_COLUMNS = [
    _TABLE[f"{name}_{part}"] for part in ("avg", "amp") for name in ("p", "t", "rh", "beta", "lambda")
]
_ECCENTRICITY_SQUARED = 6.6943799901413e-3
_K2_PRIME_K_PER_HPA = 64.79 - 77.604 * 18.0152 / 28.9644
_K3_K2_PER_HPA = 377600.0
_RD_J_KG_K = 8314.34 / 28.9644


class Climate(Struct, frozen=True):
    """The usual air at a site and season. `mean_temperature_k` is the vapour column's."""

    pressure_hpa: float
    temperature_c: float
    vapour_hpa: float
    mean_temperature_k: float
    zhd_m: float
    zwd_m: float


class Unb3m:
    """UNB3m at one latitude and height above sea level."""

    __slots__ = ("_altitude_m", "_coldest_day", "_gravity", "_row")

    def __init__(self, lat_deg: float, altitude_m: float) -> None:
        if not altitude_m <= HIGHEST_M:
            raise ValueError(f"UNB3m is not defined at {altitude_m:.0f} m, above {HIGHEST_M:.0f} m")
        geocentric = math.atan((1 - _ECCENTRICITY_SQUARED) * math.tan(math.radians(lat_deg)))
        self._altitude_m = altitude_m
        self._gravity = gravity_factor(math.degrees(geocentric), altitude_m)
        self._coldest_day = 28.0 if lat_deg >= 0 else 28.0 - 182.625
        self._row = _interpolated(abs(lat_deg))

    def climate(self, day_of_year: float) -> Climate:
        winter = math.cos(math.tau * (day_of_year - self._coldest_day) / 365.25)
        p, t, rh, beta, lam, p_amp, t_amp, rh_amp, beta_amp, lam_amp = self._row
        sea_hpa = p - p_amp * winter
        sea_k = t - t_amp * winter
        sea_vapour_hpa = (rh - rh_amp * winter) / 100 * _saturation_hpa(sea_k, sea_hpa)
        lapse_k_per_m = (beta - beta_amp * winter) / 1000
        decrease = lam - lam_amp * winter + 1

        temperature_k = sea_k - lapse_k_per_m * self._altitude_m
        thinning = math.pow(temperature_k / sea_k, GRAVITY_M_S2 / (DRY_AIR_J_KG_K * lapse_k_per_m))
        pressure_hpa = sea_hpa * thinning
        vapour_hpa = sea_vapour_hpa * math.pow(thinning, decrease)
        scale_m_per_k = _RD_J_KG_K / (decrease * 9.784 * self._gravity)
        mean_k = temperature_k * (1 - lapse_k_per_m * scale_m_per_k)
        zwd_m = 1e-6 * (_K2_PRIME_K_PER_HPA + _K3_K2_PER_HPA / mean_k) * scale_m_per_k * vapour_hpa
        return Climate(
            pressure_hpa,
            temperature_k - ZERO_C_K,
            vapour_hpa,
            mean_k,
            zhd_m(pressure_hpa, self._gravity),
            zwd_m,
        )


def _interpolated(lat_deg: float) -> tuple[float, ...]:
    """The table at a latitude. The model holds the end rows below 15° and above 75°."""
    above = bisect_right(_LATITUDES_DEG, lat_deg)
    low, high = max(above - 1, 0), min(above, len(_LATITUDES_DEG) - 1)
    share = 0.0
    if low != high:
        share = (lat_deg - _LATITUDES_DEG[low]) / (_LATITUDES_DEG[high] - _LATITUDES_DEG[low])
    return tuple(column[low] + share * (column[high] - column[low]) for column in _COLUMNS)


def _saturation_hpa(t_k: float, pressure_hpa: float) -> float:
    pure_hpa = 0.01 * math.exp(1.2378847e-5 * t_k**2 - 1.9121316e-2 * t_k + 33.93711047 - 6343.1645 / t_k)
    return pure_hpa * (1.00062 + 3.14e-6 * pressure_hpa + 5.6e-7 * (t_k - ZERO_C_K) ** 2)
