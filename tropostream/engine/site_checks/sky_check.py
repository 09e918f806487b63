"""Compares a station's reported angles with those from ephemerides, all satellites together.

One satellite that disagrees has a wrong ephemeris or a stale report. If most do, the fault is the station's.
"""

import numpy as np
from numpy.typing import NDArray

from tropostream.atmosphere.common.numeric import Array
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.site_checks.doubts import Doubt, other_weather_m
from tropostream.engine.site_checks.mistakes import METRES_PER_DEG
from tropostream.formats.receiver.sky_reports import ELEVATION_RATE_DEG_PER_S

# A report is off if it is further from its ephemeris than
#     0.5° + 0.25 · its resolution + 0.012°/s · its age
# The first term is a minute's motion, by which some receivers lag. For whole degrees the sum is 0.75°,
# which rounding alone never reaches.
_LAG_DEG, _OF_STEP = 0.5, 0.25
FEWEST = 3
_RAISED_ABOVE, _CLEARED_BELOW = 0.5, 0.25  # the share of the satellites that are off
_FEWEST_TO_NAME, _UNEXPLAINED = 5, 0.3
_PARALLAX = 1.15  # the sky turns by about this much more than the site has moved
_MOST_TO_NAME_DEG = 10.0  # further off, the linear fits mean nothing


class Misses:
    """Ephemeris less report, for the satellites of a batch end to end. NaN where either is unknown."""

    __slots__ = ("above_deg", "apart_deg", "aside_deg", "cosine")

    def __init__(self, computed_deg: tuple[Array, Array], reported_deg: tuple[Array, Array]) -> None:
        """Each pair is elevations and azimuths."""
        self.cosine = np.cos(np.radians(computed_deg[0]))
        self.above_deg = computed_deg[0] - reported_deg[0]
        self.aside_deg = ((computed_deg[1] - reported_deg[1] + 180) % 360 - 180) * self.cosine
        self.apart_deg = np.sqrt(self.above_deg**2 + self.aside_deg**2)


def at_fault(
    misses: Misses, owner: NDArray[np.intp], step_deg: Array, age_s: Array, before: list[bool]
) -> list[bool]:
    """For each job, given what held `before`. That stands where there are too few satellites to compare."""
    if any(before):  # a fault is not cleared by its reports growing old
        age_s = np.where(np.array(before)[owner], 0, age_s)
    allowed_deg = _LAG_DEG + _OF_STEP * step_deg + 2 * ELEVATION_RATE_DEG_PER_S * age_s
    off = np.bincount(owner, misses.apart_deg > allowed_deg, len(before))
    if off.max() < FEWEST - 1 and not any(before):
        return before
    half_deg = np.minimum(step_deg, 1) / 2
    if_truncated_deg = np.hypot(misses.above_deg - half_deg, misses.aside_deg - half_deg * misses.cosine)
    off = np.minimum(off, np.bincount(owner, if_truncated_deg > allowed_deg, len(before)))
    compared = np.bincount(owner, ~np.isnan(misses.apart_deg), len(before))
    fault = off > np.where(before, _CLEARED_BELOW, _RAISED_ABOVE) * compared
    found: list[bool] = np.where(compared >= FEWEST, fault, before).tolist()
    return found


def diagnosis(misses: Misses, its: NDArray[np.intp], seen_deg: Array, motion_deg_per_s: Array) -> Doubt:
    """Fits a clock error, and a shift of the site, to the misses of one station's satellites, `its`.

    `seen_deg` is their elevations and azimuths, and `motion_deg_per_s` their rates upwards and sideways.
    """
    missed_deg = np.concatenate([misses.above_deg[its], misses.aside_deg[its]])
    either_deg = missed_deg, missed_deg - np.concatenate([np.ones(len(its)), misses.cosine[its]]) / 2
    typical_deg = float(np.median(misses.apart_deg[its]))
    elevation, azimuth = np.radians(seen_deg)
    # A site further north or east raises the satellites on that side, and turns the sky about the vertical.
    moves = [
        np.concatenate([np.cos(azimuth), np.sin(azimuth) * np.sin(elevation)]),
        np.concatenate([np.sin(azimuth), -np.cos(azimuth) * np.sin(elevation)]),
        np.concatenate([np.zeros(len(its)), np.cos(elevation)]),
    ]
    (late_s,), clock_left = _fit([motion_deg_per_s.ravel()], either_deg)
    (north_deg, east_deg, _), place_left = _fit(moves, either_deg)
    reason, slip = "disagrees", "check its position, its date and the source of the ephemerides"
    off_m = 0.0
    telling = len(its) >= _FEWEST_TO_NAME and typical_deg < _MOST_TO_NAME_DEG
    if telling and clock_left < min(place_left, _UNEXPLAINED):
        way = "ahead" if late_s > 0 else "behind"
        reason, slip = "clock", f"the epochs' times seem to be about {round(abs(late_s), -1):.0f} s {way}"
    elif telling and place_left < _UNEXPLAINED:
        off_m = float(np.hypot(north_deg, east_deg)) * METRES_PER_DEG / _PARALLAX
        reason, slip = "position", f"its position seems to be about {round(off_m / 1000, -1):.0f} km out"
    detail = f"most satellites are {typical_deg:.1f}° or more from their ephemerides: {slip}"
    return Doubt(
        Verdict("sky", "suspect", reason, detail), zwd_m=other_weather_m(off_m), tilt_deg=typical_deg
    )


def _fit(columns: list[Array], either_deg: tuple[Array, Array]) -> tuple[list[float], float]:
    """The least-squares multiples of the columns, and the share of the squares that they leave.

    `either_deg` is the misses if the receiver rounds, and if it truncates. The better fit is taken.
    """
    design, missed_deg = np.column_stack(columns), np.column_stack(either_deg)
    multiples = np.linalg.lstsq(design, missed_deg, rcond=None)[0]
    left = ((missed_deg - design @ multiples) ** 2).sum(axis=0)
    best = left.argmin()
    return multiples[:, best].tolist(), float(left[best] / (missed_deg[:, best] ** 2).sum())
