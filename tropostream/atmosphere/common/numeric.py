"""Functions that take either one float or an array, so that each model is written once for both.

The live service passes floats, for which `math` is many times faster than NumPy.
"""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tropostream.geodesy import times

Array = NDArray[np.floating[Any]]
Real = TypeVar("Real", float, Array)

YEAR_D = 365.25


def exp(x: Real) -> Real:
    return math.exp(x) if isinstance(x, (float, int)) else np.exp(x)


def cos(x: Real) -> Real:
    return math.cos(x) if isinstance(x, (float, int)) else np.cos(x)


def sin(x: Real) -> Real:
    return math.sin(x) if isinstance(x, (float, int)) else np.sin(x)


def mjd(time: Real) -> Real:
    return time / times.DAY_S + times.mjd(0.0)


def day_of_year(time: Real) -> Real:
    """1 January 00:00 is 1.0."""
    if isinstance(time, (float, int)):
        return times.day_of_year(time)
    new_year: Array = _years(time).astype("datetime64[s]").astype(np.float64)
    return 1.0 + (time - new_year) / times.DAY_S


def year(time: Array) -> Array:
    return _years(time).astype(np.float64) + 1970


def _years(time: Array) -> NDArray[np.datetime64]:
    return np.floor(time).astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]")
