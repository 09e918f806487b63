"""The seasonal terms of the climatologies and mapping functions."""

import math
from collections.abc import Sequence

import numpy as np

from tropostream.atmosphere.common.numeric import YEAR_D, Array, Real, cos, mjd, sin

_SEASON_START_MJD = 44266.0  # 28 January 1980


def annual(days: Real) -> Real:
    return cos(math.tau * days / YEAR_D)


def northern_winter(time: Real) -> Real:
    """GPT's, GMF's and VMF1's season: 1 at the end of January, and −1 half a year on."""
    return annual(mjd(time) - _SEASON_START_MJD)


def coldest_day(lat_deg: float) -> float:
    """The day of the year of midwinter, by Niell's rule, which UNB3m follows. The equator counts as north."""
    return 28.0 if lat_deg >= 0 else 28.0 - YEAR_D / 2


def seasonal(days: Real, series: Sequence[Sequence[float]]) -> list[Real]:
    """Evaluates each series a0 + a1·cos ωt + b1·sin ωt + a2·cos 2ωt + b2·sin 2ωt, where ω is once a year."""
    angle = math.tau * days / YEAR_D
    c1, s1, c2, s2 = cos(angle), sin(angle), cos(2 * angle), sin(2 * angle)
    return [a0 + a1 * c1 + b1 * s1 + a2 * c2 + b2 * s2 for a0, a1, b1, a2, b2 in series]


def seasonal_fields(days: Array, series: Array) -> Array:
    """`seasonal` for series indexed by field, node and term. The result is by field, time and node."""
    terms = np.array(seasonal(days, np.eye(5).tolist()))
    fields: Array = np.einsum("fnk,k...->f...n", series, terms)
    return fields
