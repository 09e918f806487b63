"""Pressure from one height to another."""

import math

from tropostream.atmosphere.common.vapour import ZERO_C_K
from tropostream.errors import DomainError

# The U.S. Standard Atmosphere (1976), below 11 km.
GRAVITY_M_S2 = 9.80665
DRY_AIR_J_KG_K = 287.054
LAPSE_K_PER_M = 0.0065
TROPOPAUSE_M = 11_000.0

MEAN_GRAVITY_M_S2 = 9.784  # at the air column's centre of mass, at 45° (Saastamoinen, 1972)


def pressure_ratio(rise_m: float, temperature_c: float) -> float:
    """The pressure `rise_m` higher, divided by the pressure here, by the hypsometric equation.

    `temperature_c` is the mean of the layer between.
    """
    return math.exp(-GRAVITY_M_S2 * rise_m / (DRY_AIR_J_KG_K * (temperature_c + ZERO_C_K)))


def check_below(model: str, altitude_m: float, highest_m: float) -> None:
    if not altitude_m <= highest_m:
        raise DomainError(f"{model} is not defined at {altitude_m:.0f} m, above {highest_m:.0f} m")
