"""The UNB3m climatology: Leandro, Santos and Langley (2006), Proc. ION NTM 2006, 564–573.

Constants are those of the authors' routine UNB3M.f.
"""

import math

from tropostream.atmosphere.common.climate import Climate
from tropostream.atmosphere.common.height import DRY_AIR_J_KG_K, GRAVITY_M_S2, MEAN_GRAVITY_M_S2, check_below
from tropostream.atmosphere.common.numeric import Real, day_of_year, exp
from tropostream.atmosphere.common.published import ZonalTable
from tropostream.atmosphere.common.season import annual, coldest_day
from tropostream.atmosphere.common.vapour import ZERO_C_K
from tropostream.atmosphere.zenith.askne_nordius import column_m
from tropostream.atmosphere.zenith.saastamoinen import gravity_factor, zhd_m
from tropostream.geodesy.site import Site

# The model has no tropopause. Its temperature has fallen to 100 K by this height, so it is refused above.
HIGHEST_M = 30_000.0

_TABLE = ZonalTable(
    "unb3m", [f"{name}_{part}" for part in ("avg", "amp") for name in ("p", "t", "rh", "beta", "lambda")]
)
_ECCENTRICITY_SQUARED = 6.6943799901413e-3
_RD_J_KG_K = 8314.34 / 28.9644


class Unb3m:
    """UNB3m at one latitude and height above sea level."""

    __slots__ = ("_altitude_m", "_coldest_day", "_gravity", "_row")

    def __init__(self, lat_deg: float, altitude_m: float) -> None:
        check_below("UNB3m", altitude_m, HIGHEST_M)
        geocentric = math.atan((1 - _ECCENTRICITY_SQUARED) * math.tan(math.radians(lat_deg)))
        self._altitude_m = altitude_m
        self._gravity = gravity_factor(math.degrees(geocentric), altitude_m)
        self._coldest_day = coldest_day(lat_deg)
        self._row = _TABLE.at(lat_deg)

    @classmethod
    def at(cls, site: Site) -> "Unb3m":
        return cls(site.lat_deg, site.altitude_m)

    def __call__(self, time: Real) -> Climate[Real]:
        return self.climate(day_of_year(time))

    def climate(self, day: Real) -> Climate[Real]:
        winter = annual(day - self._coldest_day)
        p, t, rh, beta, lam, p_amp, t_amp, rh_amp, beta_amp, lam_amp = self._row
        sea_hpa = p - p_amp * winter
        sea_k = t - t_amp * winter
        sea_vapour_hpa = (rh - rh_amp * winter) / 100 * _saturation_hpa(sea_k, sea_hpa)
        lapse_k_per_m = (beta - beta_amp * winter) / 1000
        decrease = lam - lam_amp * winter

        temperature_k = sea_k - lapse_k_per_m * self._altitude_m
        thinning = (temperature_k / sea_k) ** (GRAVITY_M_S2 / (DRY_AIR_J_KG_K * lapse_k_per_m))
        pressure_hpa = sea_hpa * thinning
        vapour_hpa = sea_vapour_hpa * thinning ** (decrease + 1)
        scale_m_per_k = _RD_J_KG_K / ((decrease + 1) * MEAN_GRAVITY_M_S2 * self._gravity)
        mean_k = temperature_k * (1 - lapse_k_per_m * scale_m_per_k)
        return Climate(
            pressure_hpa,
            temperature_k - ZERO_C_K,
            vapour_hpa,
            mean_k,
            zhd_m(pressure_hpa, self._gravity),
            column_m(vapour_hpa, mean_k, scale_m_per_k),
            decrease,
        )


def _saturation_hpa(t_k: Real, pressure_hpa: Real) -> Real:
    pure_hpa = 0.01 * exp(1.2378847e-5 * t_k**2 - 1.9121316e-2 * t_k + 33.93711047 - 6343.1645 / t_k)
    return pure_hpa * (1.00062 + 3.14e-6 * pressure_hpa + 5.6e-7 * (t_k - ZERO_C_K) ** 2)
