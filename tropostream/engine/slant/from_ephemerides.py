"""Directions from ephemerides, where the receiver's own reports do not contradict them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tropostream.atmosphere.common.numeric import Array
from tropostream.engine.results import EPHEMERIS
from tropostream.engine.site_checks import sky_check
from tropostream.engine.site_checks.doubts import Doubt
from tropostream.engine.sky.ephemerides import DISAGREES, MISSING, STATUS_NAMES, USABLE
from tropostream.engine.sky.receiver_habits import ReceiverHabits
from tropostream.engine.slant.sightings import Directions
from tropostream.engine.station import Job
from tropostream.formats.receiver.sky_reports import ELEVATION_RATE_DEG_PER_S
from tropostream.geodesy.look_angles import look_angles
from tropostream.geodesy.times import gps_from_utc

DISAGREEMENT_DEG = 3.0
_EPHEMERIS_SIGMA_DEG = 0.001
# The true elevation less the reported one is −0.5° to 0.5° if the receiver rounds, and 0° to 1° if it
# truncates. A report votes only if one habit misses it by this margin, as receivers work from almanacs.
_VOTE_MARGIN_DEG = 0.15
_VOTE_FRESH_S = 10.0
_RESTATED_AT = 1.5  # a fault of the sky is stated anew once it has grown or shrunk by this factor


def from_ephemerides(
    jobs: Sequence[Job], habits: Sequence[ReceiverHabits], found: Directions, step_deg: Array
) -> Array | None:
    """Puts their angles into `found`. If any sky is at fault, returns what each sigma must cover besides."""
    owner = found.owner
    state, status = np.full((len(owner), 6), np.nan), np.full(len(owner), MISSING)
    for orbits in {job.orbits for job in jobs}:
        if orbits is not None:
            pick = np.array([job.orbits is orbits for job in jobs])[owner]
            sats = found.sat[pick]
            state[pick], status[pick] = orbits.state.take(sats, axis=0), orbits.status[sats]
            found.classes[pick] = orbits.classes[sats]
    elapsed_s = [gps_from_utc(j.epoch.time, j.epoch.leap) - j.orbits.gps_s if j.orbits else 0.0 for j in jobs]
    horizons = [job.delays.horizon for job in jobs]
    elevation_deg, azimuth_deg = look_angles(horizons, owner, state, np.array(elapsed_s)[owner])

    doubts, cover_deg = [job.delays.doubts.sky for job in jobs], None
    if any(doubts) or not np.isnan(found.elevation_deg).all():
        misses = sky_check.Misses((elevation_deg, azimuth_deg), (found.elevation_deg, found.azimuth_deg))
        status[misses.apart_deg > DISAGREEMENT_DEG + 2 * ELEVATION_RATE_DEG_PER_S * found.age_s] = DISAGREES
        faults = sky_check.at_fault(misses, owner, step_deg, found.age_s, [bool(each) for each in doubts])
        if any(faults) or any(doubts):
            for at, (job, fault, before) in enumerate(zip(jobs, faults, doubts, strict=True)):
                its = np.flatnonzero((owner == at) & ~np.isnan(misses.apart_deg)) if fault else owner[:0]
                if (after := _doubt(job, before, misses, its, state) if fault else None) is not before:
                    doubts[at] = found.sky_doubts[at] = after
            cover_deg = _set_aside(doubts, misses, owner, status)
        telling = (step_deg == 1) & (status == USABLE) & (found.age_s < _VOTE_FRESH_S)
        _vote(jobs, habits, owner, misses.above_deg, telling)
        _time_lags(jobs, habits, found, state, misses.above_deg, telling)

    usable = status == USABLE
    np.copyto(found.elevation_deg, elevation_deg, where=usable)
    np.copyto(found.azimuth_deg, azimuth_deg, where=usable)
    found.sigma_deg[usable], found.age_s[usable], found.method[usable] = _EPHEMERIS_SIGMA_DEG, 0.0, EPHEMERIS
    counts = np.bincount(status).tolist()
    found.ignored = {name: count for name, count in zip(STATUS_NAMES[1:], counts[1:], strict=False) if count}
    return cover_deg


def _doubt(
    job: Job, before: Doubt | None, misses: sky_check.Misses, its: NDArray[np.intp], state: Array
) -> Doubt | None:
    """For a station whose sky is at fault. `its` are the satellites that could be compared."""
    if len(its) < sky_check.FEWEST:
        return before
    if before and 1 / _RESTATED_AT < np.median(misses.apart_deg[its]) / before.tilt_deg < _RESTATED_AT:
        return before
    seen, later = (np.array(look_angles([job.delays.horizon], 0 * its, state[its], s)) for s in (0.0, 1.0))
    motion = (later - seen + 180) % 360 - 180
    motion[1] *= misses.cosine[its]
    return sky_check.diagnosis(misses, its, seen, motion)


def _set_aside(
    doubts: Sequence[Doubt | None],
    misses: sky_check.Misses,
    owner: NDArray[np.intp],
    status: NDArray[np.intp],
) -> Array:
    """At a station whose sky is at fault the reports stand, with sigmas that reach the ephemerides' angles.

    A satellite with no report keeps its ephemeris, with the others' typical miss, unless that is degrees.
    Beyond that gate an ephemeris is taken to be of another sky, and no sigma reaches further.
    """
    tilt_deg = np.array([doubt.tilt_deg if doubt else 0.0 for doubt in doubts])[owner]
    compared = ~np.isnan(misses.apart_deg)
    status[(status == USABLE) & (tilt_deg > np.where(compared, 0, DISAGREEMENT_DEG))] = DISAGREES
    cover_deg = np.where(compared & (tilt_deg > 0), np.abs(misses.above_deg), tilt_deg)
    return np.minimum(cover_deg, DISAGREEMENT_DEG)


def _vote(
    jobs: Sequence[Job],
    habits: Sequence[ReceiverHabits],
    owner: NDArray[np.intp],
    above_deg: Array,
    telling: NDArray[np.bool_],
) -> None:
    """Whole degrees vote on whether their receiver rounds or truncates."""
    telling &= np.abs(above_deg - 0.25) < 1
    rounded = np.bincount(owner, telling & (above_deg < -_VOTE_MARGIN_DEG), len(jobs)).tolist()
    truncated = np.bincount(owner, telling & (above_deg > 0.5 + _VOTE_MARGIN_DEG), len(jobs)).tolist()
    for job, receiver, *votes in zip(jobs, habits, rounded, truncated, strict=True):
        if job.delays.doubts.position is None:
            receiver.vote(*votes)


def _time_lags(
    jobs: Sequence[Job],
    habits: Sequence[ReceiverHabits],
    found: Directions,
    state: Array,
    above_deg: Array,
    telling: NDArray[np.bool_],
) -> None:
    """A receiver that lags reads its rising satellites low and its setting ones high."""
    due = [
        receiver.lag_is_due(job.epoch.time) and job.delays.doubts.position is None
        for job, receiver in zip(jobs, habits, strict=True)
    ]
    if not any(due) or not len(which := np.flatnonzero(telling & np.array(due)[found.owner])):
        return
    owner, horizons = found.owner[which], [job.delays.horizon for job in jobs]
    before_deg, after_deg = (look_angles(horizons, owner, state[which], s)[0] for s in (0.0, 1.0))
    rate = after_deg - before_deg
    miss_deg = above_deg[which] - rate * found.age_s[which]
    rate -= (np.bincount(owner, rate) / np.maximum(np.bincount(owner), 1))[owner]  # so truncation drops out
    products, squares = np.bincount(owner, miss_deg * rate), np.bincount(owner, rate * rate)
    for at in np.flatnonzero(squares).tolist():
        habits[at].lagged(float(products[at]), float(squares[at]))
