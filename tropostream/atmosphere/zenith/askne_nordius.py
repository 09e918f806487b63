"""The wet delay of Askne and Nordius (1987), Radio Sci. 22(3), 379–386, with TU Wien's constants."""

from tropostream.atmosphere.common.height import GRAVITY_M_S2
from tropostream.atmosphere.common.numeric import Real

DRY_AIR_J_KG_K = 8.3143 / 0.028965
_K2_PRIME_K_PER_HPA = 64.79 - 77.604 * 18.0152 / 28.9644
_K3_K2_PER_HPA = 377600.0


def column_m(vapour_hpa: Real, mean_temperature_k: Real | float, scale_m_per_k: Real | float) -> Real:
    """The wet delay of a column of vapour. `scale_m_per_k` is its scale height divided by Tm."""
    return 1e-6 * (_K2_PRIME_K_PER_HPA + _K3_K2_PER_HPA / mean_temperature_k) * scale_m_per_k * vapour_hpa


def zwd_m(vapour_hpa: Real, mean_temperature_k: Real | float, decrease: Real | float) -> Real:
    """The zenith wet delay. `decrease` is λ: vapour pressure falls as total pressure to the power λ + 1."""
    return column_m(vapour_hpa, mean_temperature_k, DRY_AIR_J_KG_K / ((decrease + 1) * GRAVITY_M_S2))
