"""Mapping functions with no coefficients. Each gives the hydrostatic and the wet factor."""

from collections.abc import Callable

import numpy as np

from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.common.published import read_table
from tropostream.atmosphere.zenith.saastamoinen import DELAY_1972_M_PER_HPA

ClosedForm = Callable[[Array, Array, Array], tuple[Array, Array]]  # of elevation_deg, altitude_m and zhd_m

_B, _DELTA_R = read_table("saastamoinen_B"), read_table("saastamoinen_dR")
_HEIGHTS_M, _ZENITHS_DEG = np.unique(_DELTA_R["h_m"]), np.unique(_DELTA_R["zenith_deg"])
_DELTA_R_M = np.reshape(_DELTA_R["dR_m"], (len(_HEIGHTS_M), len(_ZENITHS_DEG)))


def cosecant(elevation_deg: Array, altitude_m: Array, zhd_m: Array) -> tuple[Array, Array]:
    factor = _cosecant(elevation_deg)
    return factor, factor


def hopfield(elevation_deg: Array, altitude_m: Array, zhd_m: Array) -> tuple[Array, Array]:
    """Hopfield (1969)."""
    return _cosecant(np.hypot(elevation_deg, 2.5)), _cosecant(np.hypot(elevation_deg, 1.5))


def black_eisner(elevation_deg: Array, altitude_m: Array, zhd_m: Array) -> tuple[Array, Array]:
    """Black and Eisner (1984), J. Geophys. Res. 89(D2), 2616–2626."""
    factor = 1.001 / np.sqrt(0.002001 + np.sin(np.radians(elevation_deg)) ** 2)
    return factor, factor


def chao(elevation_deg: Array, altitude_m: Array, zhd_m: Array) -> tuple[Array, Array]:
    """Chao (1974), JPL Tech. Rep. 32-1587."""
    elevation = np.radians(elevation_deg)
    sine, tangent = np.sin(elevation), np.tan(elevation)
    return 1 / (sine + 0.00143 / (tangent + 0.0445)), 1 / (sine + 0.00035 / (tangent + 0.017))


def saastamoinen_1972(elevation_deg: Array, altitude_m: Array, zhd_m: Array) -> tuple[Array, Array]:
    """Saastamoinen's (1972) slant formula as two factors. Its B and δR terms count as hydrostatic."""
    secant = _cosecant(elevation_deg)
    b_hpa = np.interp(altitude_m, _B["h_m"], _B["B_hpa"])
    delta_r_m = sum(
        np.interp(altitude_m, _HEIGHTS_M, share) * np.interp(90 - elevation_deg, _ZENITHS_DEG, row)
        for share, row in zip(np.eye(len(_HEIGHTS_M)), _DELTA_R_M, strict=True)
    )
    return secant + (delta_r_m - DELAY_1972_M_PER_HPA * secant * b_hpa * (secant**2 - 1)) / zhd_m, secant


def _cosecant(angle_deg: Array) -> Array:
    return 1 / np.sin(np.radians(angle_deg))
