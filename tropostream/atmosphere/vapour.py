"""Water vapour pressure from temperature and relative humidity."""

import math

ZERO_C_K = 273.15


def saturation_hpa(temperature_c: float) -> float:
    """Over water, by Tetens (1930)."""
    return 6.1078 * math.exp(17.269 * temperature_c / (temperature_c + 237.3))


def vapour_hpa(temperature_c: float, humidity_pct: float) -> float:
    return humidity_pct / 100 * saturation_hpa(temperature_c)
