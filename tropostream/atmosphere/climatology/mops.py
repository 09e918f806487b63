"""The climatology of SBAS receivers: RTCA DO-229, appendix A.4.2.4."""

from tropostream.atmosphere.common.climate import Climate
from tropostream.atmosphere.common.height import DRY_AIR_J_KG_K, GRAVITY_M_S2, MEAN_GRAVITY_M_S2
from tropostream.atmosphere.common.numeric import Array, day_of_year
from tropostream.atmosphere.common.published import ZonalTable
from tropostream.atmosphere.common.season import annual
from tropostream.atmosphere.common.vapour import ZERO_C_K
from tropostream.geodesy.site import Site

_NAMES = "p", "t", "e", "beta", "lambda"
_MEANS, _SWINGS = (ZonalTable("mops", [f"{name}_{part}" for name in _NAMES]) for part in ("avg", "amp"))
_K1_K_PER_HPA, _K2_K2_PER_HPA = 77.604, 382000.0


def mops(site: Site, time: Array) -> Climate[Array]:
    winter = annual(day_of_year(time) - (28 if site.lat_deg >= 0 else 211))
    sea_hpa, sea_k, sea_vapour_hpa, lapse_k_per_km, decrease = (
        mean - swing * winter
        for mean, swing in zip(_MEANS.at(site.lat_deg), _SWINGS.at(site.lat_deg), strict=True)
    )
    lapse_k_per_m = lapse_k_per_km / 1000
    cooling = 1 - lapse_k_per_m * site.altitude_m / sea_k
    thinning = cooling ** (GRAVITY_M_S2 / (DRY_AIR_J_KG_K * lapse_k_per_m))
    pressure_hpa, vapour_hpa = sea_hpa * thinning, sea_vapour_hpa * thinning ** (decrease + 1)
    scale_m_per_k = DRY_AIR_J_KG_K / MEAN_GRAVITY_M_S2
    mean_k = sea_k * cooling * (1 - lapse_k_per_m * scale_m_per_k / (decrease + 1))
    return Climate(
        pressure_hpa,
        sea_k * cooling - ZERO_C_K,
        vapour_hpa,
        mean_k,
        1e-6 * _K1_K_PER_HPA * scale_m_per_k * pressure_hpa,
        1e-6 * _K2_K2_PER_HPA / mean_k * scale_m_per_k / (decrease + 1) * vapour_hpa,
        decrease,
    )
