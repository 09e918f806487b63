"""The continued fraction that takes a zenith delay to a slant. Arguments broadcast as NumPy's do."""

from typing import Any, TypeVar

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Sine = TypeVar("Sine", float, Array)

_HEIGHT_ABC = (2.53e-5, 5.49e-3, 1.14e-3)  # Niell (1996), J. Geophys. Res. 101(B2), 3227–3246


class Coefficients(Struct, frozen=True):
    """A mapping function at one site and time. `height_km` is the height in Niell's height term."""

    a_h: float
    b_h: float
    c_h: float
    a_w: float
    b_w: float
    c_w: float
    height_km: float


def hydrostatic_factor(
    sin_elevation: Sine, a: Sine | float, b: Sine | float, c: Sine | float, height_km: Sine | float
) -> Sine:
    """Slant over zenith hydrostatic delay. The height term is singular at the horizon."""
    per_km = 1.0 / sin_elevation - _fraction(sin_elevation, *_HEIGHT_ABC)
    return _fraction(sin_elevation, a, b, c) + per_km * height_km


def wet_factor(sin_elevation: Sine, a: Sine | float, b: Sine | float, c: Sine | float) -> Sine:
    """Slant over zenith wet delay."""
    return _fraction(sin_elevation, a, b, c)


def _fraction(sine: Sine, a: Sine | float, b: Sine | float, c: Sine | float) -> Sine:
    return (1.0 + a / (1.0 + b / (1.0 + c))) / (sine + a / (sine + b / (sine + c)))
