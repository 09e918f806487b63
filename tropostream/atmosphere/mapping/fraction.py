"""The continued fraction that takes a zenith delay to a slant. Arguments broadcast as NumPy's do."""

from typing import Generic, Protocol

import numpy as np
from msgspec import Struct

from tropostream.atmosphere.common.numeric import Array, Real

_HEIGHT_ABC = (2.53e-5, 5.49e-3, 1.14e-3)  # Niell (1996), J. Geophys. Res. 101(B2), 3227–3246
_GRADIENT_C = 0.0032  # Chen and Herring (1997), J. Geophys. Res. 102(B9), for a total gradient


class Coefficients(Struct, Generic[Real], frozen=True):
    """A mapping function at one site and time. `height_km` is the height in Niell's height term."""

    a_h: Real | float
    b_h: Real | float
    c_h: Real | float
    a_w: Real | float
    b_w: Real | float
    c_w: Real | float
    height_km: Real | float


class Gradients(Struct, Generic[Real], frozen=True):
    """How the delay varies with azimuth α: as cos α, sin α, cos 2α and sin 2α."""

    north_m: Real
    east_m: Real
    cos2_m: Real
    sin2_m: Real


class Fraction(Protocol):
    """A continued-fraction mapping function at one site."""

    def coefficients(self, time: Real) -> Coefficients[Real]: ...


def hydrostatic_factor(
    sin_elevation: Real, a: Real | float, b: Real | float, c: Real | float, height_km: Real | float
) -> Real:
    """Slant over zenith hydrostatic delay. The height term is singular at the horizon."""
    per_km = 1.0 / sin_elevation - _fraction(sin_elevation, *_HEIGHT_ABC)
    return _fraction(sin_elevation, a, b, c) + per_km * height_km


def wet_factor(sin_elevation: Real, a: Real | float, b: Real | float, c: Real | float) -> Real:
    """Slant over zenith wet delay."""
    return _fraction(sin_elevation, a, b, c)


def gradient_m(elevation_deg: Array, azimuth_deg: Array, north_m: Array, east_m: Array) -> Array:
    """What a horizontal gradient adds to a slant."""
    elevation, azimuth = np.radians(elevation_deg), np.radians(azimuth_deg)
    factor = np.cos(elevation) / (np.sin(elevation) ** 2 + _GRADIENT_C * np.cos(elevation))
    added_m: Array = factor * (north_m * np.cos(azimuth) + east_m * np.sin(azimuth))
    return added_m


def second_order_m(elevation_deg: Array, azimuth_deg: Array, cos2_m: Array, sin2_m: Array) -> Array:
    """What a ridge of damp air adds, or the Earth's flattening."""
    return gradient_m(elevation_deg, 2 * azimuth_deg, cos2_m, sin2_m)


def _fraction(sine: Real, a: Real | float, b: Real | float, c: Real | float) -> Real:
    return (1.0 + a / (1.0 + b / (1.0 + c))) / (sine + a / (sine + b / (sine + c)))
