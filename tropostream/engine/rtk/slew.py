"""What is taken off a base's observations for each rover, changing no faster than a carrier phase may."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tropostream.engine.rtk.unmodelled import Antenna, unmodelled_m
from tropostream.engine.sky.ephemerides import INDEX, SATELLITES, Orbits

Lengths = NDArray[np.float64]

LEAST_SATELLITES = 5
_LONGEST_STEP_S = 5.0  # after a gap in the stream, the slew goes on from where it was
_ROVER_TILT_DEG = 2.0  # the furthest rover may see a satellite this much lower than its base does
_NIL_M = 0.00005  # below the finest step of any RTCM observation


class Aim(Struct, frozen=True, eq=False):
    """The two ends whose difference a rover should be getting."""

    base: Antenna
    rover: Antenna


class Slew(Struct, frozen=True):
    """What one rover is getting. The arrays are by satellite, and NaN for one that it is not being sent."""

    aim: Aim | None
    applied_m: Lengths
    behind_m: Lengths  # applied, less what is wanted


NEWCOMER = Slew(None, np.full(len(SATELLITES), np.nan), np.zeros(len(SATELLITES)))


class Step(Struct, frozen=True):
    """One epoch: a row for each rover, a column for each of `SATELLITES`. NaN cannot be corrected."""

    delays_m: Lengths
    unaltered: NDArray[np.bool_]  # the rovers that get the stream as it is
    slews: list[Slew]  # of each rover, after this epoch


def correctable(
    base: Antenna | None, orbits: Orbits | None, gps_s: float, mask_deg: float
) -> NDArray[np.intp]:
    """The satellites above the base's mask with a usable ephemeris; none, if too few for a position."""
    if base is None or orbits is None or len(orbits.usable) < LEAST_SATELLITES:
        return np.zeros(0, np.intp)
    sats = np.array([INDEX[sat] for sat in orbits.usable])
    [delay_m], [elevation_deg] = unmodelled_m([base], orbits, gps_s, sats)
    lowest_deg = max(mask_deg, base.lowest_deg + _ROVER_TILT_DEG)
    above: NDArray[np.intp] = sats[(elevation_deg >= lowest_deg) & np.isfinite(delay_m)]
    return above if len(above) >= LEAST_SATELLITES else above[:0]


def _wanted_m(
    aims: Sequence[Aim | None], orbits: Orbits | None, gps_s: float, sats: NDArray[np.intp]
) -> Lengths:
    """The base's unmodelled delay less the rover's: a row for each aim, and zeros where there is none."""
    wanted_m = np.zeros((len(aims), len(sats)))
    aimed = [(row, aim) for row, aim in enumerate(aims) if aim is not None]
    if aimed and orbits is not None and len(sats):
        antennas = {each: None for _, aim in aimed for each in (aim.base, aim.rover)}
        at = {antenna: index for index, antenna in enumerate(antennas)}
        delay_m, _ = unmodelled_m(list(antennas), orbits, gps_s, sats)
        bases, rovers = [at[aim.base] for _, aim in aimed], [at[aim.rover] for _, aim in aimed]
        wanted_m[[row for row, _ in aimed]] = delay_m[bases] - delay_m[rovers]
    return wanted_m


def step(
    slews: Sequence[Slew],
    aims: Sequence[Aim | None],
    orbits: Orbits | None,
    gps_s: float,
    sats: NDArray[np.intp],
    elapsed_s: float,
    rate_m_per_s: float,
) -> Step:
    """What every rover gets at an epoch. An aim of None, or no `sats`, is the unaltered stream.

    The satellites' own motion is followed at once. A change of aim, such as new weather or a new position,
    would step the phase, so it is put into `behind_m` and let out at `rate_m_per_s`. All of a rover's
    satellites catch up in proportion, so that at every moment they describe one possible atmosphere.
    """
    aims = aims if len(sats) else [None] * len(aims)
    applied_m, behind_m = np.array([s.applied_m for s in slews]), np.array([s.behind_m for s in slews])
    changed = [row for row, (slew, aim) in enumerate(zip(slews, aims, strict=True)) if aim is not slew.aim]
    found_m = _wanted_m([*aims, *(slews[row].aim for row in changed)], orbits, gps_s, sats)
    wanted_m = np.full(applied_m.shape, np.nan)
    wanted_m[:, sats] = np.nan_to_num(found_m[: len(aims)])
    behind_m[np.array(changed, np.intp)[:, None], sats] += np.nan_to_num(
        found_m[len(aims) :] - found_m[changed]
    )
    aimless = np.array([aim is None for aim in aims])
    wanted_m[aimless], behind_m[aimless] = 0.0, applied_m[aimless]
    # A satellite that is new to a rover has no phase to continue, and one that is withheld has lost its own.
    behind_m[np.isnan(applied_m + wanted_m)] = 0.0

    gap_m = np.abs(behind_m).max(axis=1, keepdims=True)
    behind_m *= 1 - np.minimum(rate_m_per_s * min(elapsed_s, _LONGEST_STEP_S) / np.maximum(gap_m, _NIL_M), 1)
    delays_m = wanted_m + behind_m
    unaltered = ~(np.abs(delays_m) >= _NIL_M).any(axis=1)
    delays_m[unaltered] = 0.0
    return Step(delays_m, unaltered, list(map(Slew, aims, delays_m, behind_m)))
