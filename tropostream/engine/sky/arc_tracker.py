"""Fine elevations from whole degrees: the moment at which a report steps fixes the true elevation.

Arcs are followed as if the receiver rounded. The caller adds the half degree if it truncates.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from tropostream.engine.sky import arc_filter, orbit_fit
from tropostream.engine.sky.arc_filter import UNIT_S, Floats
from tropostream.engine.sky.arc_table import (
    BOUNDARY,
    CLASS,
    CROSSED_AT,
    ENTERED_AT,
    FORGET_S,
    PACE,
    REPORTED,
    SEEN_AT,
    STATE,
    TRAVEL,
    USED_AT,
    VARIANCE_TERMS,
    ArcTable,
    Ints,
)
from tropostream.engine.sky.ephemerides import SATELLITES
from tropostream.engine.sky.orbit_class import GEOSTATIONARY, INCLINED, MEDIUM, MEDIUM_RADIUS_M, UNKNOWN
from tropostream.engine.sky.receiver_habits import ReceiverHabits
from tropostream.geodesy.look_angles import Horizon

_RAD = np.pi / 180
_FLICKER_S = 60.0  # steps to and fro within this time are one crossing
_LONGEST_WINDOW_S = 130.0  # over a longer gap, a step says little about when it happened
_USUAL_DEG_PER_S = 0.005
_LONGEST_STAY_S = 2000.0  # a longer one says that the satellite is slow, and nothing of its turning
_LOST_SIGMAS = 5.0
_WELL_KNOWN_DEG = 0.05
_EDGE_DEG = 0.499  # so that a tracked elevation still rounds to the reported one
# Travelling an arc δ towards a satellite raises it by δ·(1 + 0.3·sin ε): the horizon tilts by δ, and parallax
# adds the Earth's radius over the range.
_PARALLAX = 0.3
_NODES = (np.arange(6)[:, None] + 0.5) / 6

# How fast each class of orbit crosses the sky. An arc that proves faster overrules it.
_PACE = np.zeros(UNKNOWN + 1)
_PACE[[MEDIUM, INCLINED, GEOSTATIONARY, UNKNOWN]] = 1.0, 0.4, 0.03, 1.0
# What an arc shows of an unknown class. Only a medium orbit crosses a degree in under 200 s, and none stays
# in one for an hour. A satellite that stays for three hours is geostationary.
_MEDIUM_WITHIN_S, _HIGH_AFTER_S, _STILL_AFTER_S = 200.0, 3600.0, 10800.0


class Reports(Struct, frozen=True):
    """Whole-degree elevations, at most one for each station and satellite. `owner` indexes the first two."""

    receivers: Sequence[ReceiverHabits]
    horizons: Sequence[Horizon | None]  # None where the station's position is in doubt
    owner: Ints
    slot: Ints
    sat: Ints
    classes: NDArray[np.int8]  # of their orbits, as far as ephemerides and the systems say
    time: Floats  # of the epoch
    age_s: Floats
    elevation_deg: Floats
    azimuth_deg: Floats
    travel_deg: Floats | None  # north and east since its first epoch, for each; None if no station has moved


class Tracker:
    def __init__(self) -> None:
        self.table = ArcTable()

    def follow(self, reports: Reports, now: float) -> tuple[Floats, Floats]:
        """Elevation at the epoch and its standard deviation, in degrees. NaN where the arc is not known."""
        table, reported = self.table, reports.elevation_deg
        rows = table.rows(reports.slot, reports.sat, now)
        if reports.travel_deg is not None:
            north_deg, east_deg = (reports.travel_deg - table.arcs[rows, TRAVEL]).T
            azimuth, parallax = reports.azimuth_deg * _RAD, 1 + _PARALLAX * np.sin(reported * _RAD)
            moved_deg = parallax * (north_deg * np.cos(azimuth) + east_deg * np.sin(azimuth))
            table.arcs[rows, STATE.start] += np.cos(reported * _RAD) * moved_deg * _RAD
            table.arcs[rows, TRAVEL] = reports.travel_deg
        arcs = table.arcs.take(rows, axis=0)
        seen_at = reports.time - reports.age_s
        gap_s = seen_at - arcs[:, SEEN_AT]
        broken = (gap_s < -1) | (gap_s > FORGET_S - 1)  # time has gone back, or the arc was long unseen
        news = np.flatnonzero((reported != arcs[:, REPORTED]) | broken)
        if len(news):
            self._take_news(reports, news, rows[news], seen_at[news], gap_s[news])
            arcs[news] = table.arcs[rows[news]]
        table.arcs[rows, SEEN_AT] = seen_at
        table.arcs[rows, USED_AT] = now

        columns = np.ascontiguousarray(arcs.T)
        habits = [(r.noise_deg * r.hidden_lag, r.window_s, r.lag_s, r.lag_doubt_s) for r in reports.receivers]
        scatter_deg, window_s, lag_s, lag_doubt_s = np.array(habits).T.take(reports.owner, axis=1)
        # The steps are dated as if the lag were half a window, so that a new lag does not disturb the filter.
        elapsed = (reports.time + lag_s - window_s / 2 - columns[CROSSED_AT]) / UNIT_S
        sine, rate, variance = arc_filter.predict(columns[STATE], columns[VARIANCE_TERMS], elapsed)
        per_degree = np.cos(np.minimum(reported, 89.0) * _RAD) * _RAD
        predicted = np.arcsin(np.minimum(np.maximum(sine, -1), 1)) / _RAD
        drift_deg_per_s = rate / per_degree / UNIT_S
        # The report still bounds the truth: to its degree, moved on by the time since the receiver made it.
        centre = reported + drift_deg_per_s * (reports.age_s + lag_s)
        half = _EDGE_DEG + np.abs(drift_deg_per_s) * (window_s / 2 + lag_doubt_s + reports.age_s / 10)
        offset, variance = _within(predicted - centre, np.sqrt(np.abs(variance)) / per_degree + 1e-4, half)
        # Steps up to w late scatter by w/√12, and hide a lag of w/2. So that variance counts thrice.
        return centre + offset, np.sqrt(variance + 3 * scatter_deg**2 + (drift_deg_per_s * lag_doubt_s) ** 2)

    def classes(self, reports: Reports, now: float) -> NDArray[np.int8]:
        """The classes of reports that have just been followed, with what their arcs show of unknown ones."""
        arcs = self.table.arcs[self.table.rows(reports.slot, reports.sat, now)]
        shown = _shown_class(arcs[:, CLASS], arcs[:, SEEN_AT] - arcs[:, ENTERED_AT])
        return np.where(reports.classes == UNKNOWN, shown, reports.classes).astype(np.int8)

    def _take_news(self, reports: Reports, news: Ints, rows: Ints, seen_at: Floats, gap_s: Floats) -> None:
        """A step of one degree is a crossing. Any other change starts the arc afresh."""
        arcs, reported = self.table.arcs, reports.elevation_deg[news]
        step = reported - arcs[rows, REPORTED]
        crossing = (np.abs(step) == 1) & (gap_s > 0) & (gap_s <= _LONGEST_WINDOW_S)
        if crossing.any():
            receivers = [reports.receivers[owner] for owner in reports.owner[news[crossing]].tolist()]
            parts = rows, seen_at, gap_s, step, reports.classes[news]
            self._cross(receivers, *(part[crossing] for part in parts))
            if any(receiver.wants_arcs for receiver in receivers):
                high = crossing & (reported > orbit_fit.LOWEST_DEG)
                _tell_high_steps(reports, news[high], step[high], gap_s[high])
        if not crossing.all():
            arcs[rows[~crossing], BOUNDARY : VARIANCE_TERMS.stop] = np.nan
            arcs[rows[~crossing], CLASS] = UNKNOWN
        arcs[rows, REPORTED], arcs[rows, ENTERED_AT] = reported, seen_at

    def _cross(
        self,
        receivers: list[ReceiverHabits],
        rows: Ints,
        seen_at: Floats,
        gap_s: Floats,
        step: Floats,
        classes: NDArray[np.int8],
    ) -> None:
        """Gives each arc's filter one measurement: it was at the half degree, midway between two reports.

        The variance is (rate·window)²/12 for the timing, plus the receiver's noise. An arc that misses its
        prediction by over five sigmas starts again from this crossing.
        """
        table, arcs = self.table, self.table.arcs[rows]
        boundary, stay_s = arcs[:, REPORTED] + step / 2, seen_at - arcs[:, ENTERED_AT]
        right_across = np.abs(boundary - arcs[:, BOUNDARY]) == 1
        steps = seen_at.tolist(), np.where(right_across, stay_s, np.nan).tolist(), gap_s.tolist()
        for receiver, *each in zip(receivers, *steps, strict=True):
            receiver.stepped(*each)
        noise_deg, window_s = np.array([(each.noise_deg, each.window_s) for each in receivers]).T
        window_s = np.maximum(gap_s, window_s)
        crossed_at = seen_at - window_s / 2
        sine, per_degree = np.sin(boundary * _RAD), np.cos(boundary * _RAD) * _RAD
        elapsed_s = np.maximum(crossed_at - arcs[:, CROSSED_AT], 0)
        state, covariance = arc_filter.advance(
            arcs[:, STATE], table.covariance[rows].astype(float), elapsed_s / UNIT_S, arcs[:, PACE]
        )

        # A satellite that has stayed long in one degree cannot be fast.
        brisk = right_across & (stay_s + window_s < _MEDIUM_WITHIN_S)
        arcs[:, CLASS] = np.where(brisk, MEDIUM, _shown_class(arcs[:, CLASS], stay_s))
        usual_pace = _PACE[np.where(classes == UNKNOWN, arcs[:, CLASS].astype(np.int8), classes)]
        shown_pace = np.where(right_across, 1 / stay_s / _USUAL_DEG_PER_S, 0)
        pace = np.minimum(np.maximum(usual_pace, shown_pace), 1)
        speed = 1 / (1 / (pace * _USUAL_DEG_PER_S) + stay_s) * per_degree * UNIT_S
        slope = np.where(np.isnan(elapsed_s), speed, np.abs(state[:, 1])) / UNIT_S
        timing = (slope * window_s) ** 2 / 12
        variance = timing + (noise_deg * per_degree) ** 2
        flicker = (boundary == arcs[:, BOUNDARY]) & (elapsed_s < _FLICKER_S)
        blur = np.where(flicker, (slope * elapsed_s) ** 2, 0)  # moves the crossing, and leaves the rate alone
        covariance[:, 0, 0] += blur
        variance += blur
        miss, expected = (sine - state[:, 0]) ** 2, covariance[:, 0, 0] + variance
        excess = np.where(flicker, miss, miss - covariance[:, 0, 0] - timing) / per_degree**2
        for at in np.flatnonzero(expected < (_WELL_KNOWN_DEG + 3 * noise_deg) ** 2 * per_degree**2).tolist():
            receivers[at].surprised(excess[at])
        state, covariance = arc_filter.update(state, covariance, sine, variance)

        afresh = ~(miss < _LOST_SIGMAS**2 * expected + (_WELL_KNOWN_DEG * per_degree) ** 2)
        if afresh.any():
            timing = (speed * window_s / UNIT_S) ** 2 / 12 + (noise_deg * per_degree) ** 2
            first = arc_filter.start(
                sine, timing, speed * step, np.minimum(stay_s, _LONGEST_STAY_S) / UNIT_S, pace
            )
            state[afresh], covariance[afresh] = first[0][afresh], first[1][afresh]
        arcs[:, BOUNDARY], arcs[:, CROSSED_AT], arcs[:, PACE] = boundary, crossed_at, pace
        arcs[:, STATE], arcs[:, VARIANCE_TERMS] = state, arc_filter.variance_terms(covariance, pace)
        table.arcs[rows], table.covariance[rows] = arcs, covariance


def _tell_high_steps(reports: Reports, which: Ints, step: Floats, gap_s: Floats) -> None:
    time, boundary = (reports.time - reports.age_s)[which], reports.elevation_deg[which] - step / 2
    steps = np.column_stack([time, boundary, step, gap_s, reports.azimuth_deg[which]]).tolist()
    whose = reports.owner[which].tolist(), reports.sat[which].tolist(), reports.classes[which].tolist()
    for seen, owner, index, orbit in zip(steps, *whose, strict=True):
        receiver, horizon, sat = reports.receivers[owner], reports.horizons[owner], SATELLITES[index]
        if horizon and receiver.wants_arcs and orbit in (MEDIUM, UNKNOWN) and sat[0] in MEDIUM_RADIUS_M:
            receiver.high_step(sat, (*seen, *astuple(horizon)))


def _shown_class(before: Floats, stay_s: Floats) -> Floats:
    high = np.where(stay_s > _STILL_AFTER_S, GEOSTATIONARY, INCLINED)
    return np.where((stay_s > _HIGH_AFTER_S) & (before != GEOSTATIONARY), high, before)


def _within(mean: Floats, sigma: Floats, half: Floats) -> tuple[Floats, Floats]:
    """Mean and variance of a normal distribution that is known to lie within ±`half`."""
    # A prediction well outside is wrong, and says so by spreading.
    sigma = sigma + np.maximum(np.abs(mean) - half - sigma, 0)
    variance = sigma**2
    cut = np.flatnonzero(np.abs(mean) + 2 * sigma > half)
    if len(cut):
        centre, spread, edge = mean[cut], sigma[cut], half[cut]
        low, high = np.maximum(centre - 3 * spread, -edge), np.minimum(centre + 3 * spread, edge)
        nodes = low + (high - low) * _NODES
        weights = np.exp(-0.5 * ((nodes - centre) / spread) ** 2)
        weights /= weights.sum(axis=0)
        mean[cut] = bounded = (weights * nodes).sum(axis=0)
        variance[cut] = (weights * (nodes - bounded) ** 2).sum(axis=0) + (
            (high - low) / len(_NODES)
        ) ** 2 / 12
    return mean, variance
