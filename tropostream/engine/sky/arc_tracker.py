"""Fine elevations from whole degrees: the moment at which a report steps fixes the true elevation.

Arcs are followed as if the receiver rounded. The caller adds the half degree if it truncates.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tropostream.engine.sky import arc_filter
from tropostream.engine.sky.arc_filter import ORDER, UNIT_S, Floats
from tropostream.engine.sky.ephemerides import SATELLITES
from tropostream.engine.sky.orbit_class import GEOSTATIONARY, INCLINED, MEDIUM, UNKNOWN
from tropostream.engine.sky.receiver_habits import ReceiverHabits

Ints = NDArray[np.intp]

# The columns of `ArcTable.arcs`: the last whole degree, when it was last reported, when the row was last used
# (by the host's clock), when that degree was entered, the class of orbit that the arc has shown, the last
# half degree crossed and when, and the pace.
REPORTED, SEEN_AT, USED_AT, ENTERED_AT, CLASS, BOUNDARY, CROSSED_AT, PACE = range(8)
STATE = slice(8, 8 + ORDER)
VARIANCE_TERMS = slice(STATE.stop, STATE.stop + 2 * ORDER)

FORGET_S = 600.0  # an arc that has not been reported for this long starts afresh
_NONE = 0  # row 0 is never used


class ArcTable:
    """The arcs of all stations, one row each, so that a batch is read in one step."""

    def __init__(self) -> None:
        self.arcs: Floats = np.zeros((1, VARIANCE_TERMS.stop))
        self.covariance = np.zeros((1, ORDER, ORDER), np.float32)
        self._row_of = np.zeros(0, np.int32)  # by slot and satellite
        self._key_of = np.full(1, -1, np.intp)  # the reverse; −1 where a row is free
        self._free_rows: list[int] = []
        self._free_slots: list[int] = []

    def take_slot(self) -> int:
        """Room for one more station."""
        if not self._free_slots:
            have = len(self._row_of) // len(SATELLITES)
            more = max(8, have // 4)
            self._row_of = np.pad(self._row_of, (0, more * len(SATELLITES)))
            self._free_slots = list(range(have, have + more))
        return self._free_slots.pop()

    def give_back(self, slot: int) -> None:
        rows = self._row_of[slot * len(SATELLITES) : (slot + 1) * len(SATELLITES)]
        self._release(rows[rows != _NONE].astype(np.intp))
        self._free_slots.append(slot)

    def rows(self, slots: Ints, sats: Ints, now: float) -> Ints:
        """Each pair's row. A new one has never been seen."""
        keys = slots * len(SATELLITES) + sats
        rows: Ints = self._row_of[keys].astype(np.intp)
        if not rows.all():
            self.arcs[rows, USED_AT] = now
            new = rows == _NONE
            rows[new] = self._row_of[keys[new]] = self._take_rows(int(new.sum()), now)
            self._key_of[rows[new]] = keys[new]
            self.arcs[rows[new], SEEN_AT] = -np.inf
        return rows

    def _take_rows(self, count: int, now: float) -> list[int]:
        if len(self._free_rows) < count:
            idle = (self._key_of >= 0) & (np.abs(now - self.arcs[:, USED_AT]) > 2 * FORGET_S)
            self._release(np.flatnonzero(idle))
            have = len(self.arcs)
            if len(self._free_rows) < count + have // 32:
                more = count + have // 8
                self.arcs = np.pad(self.arcs, ((0, more), (0, 0)))
                self.covariance = np.pad(self.covariance, ((0, more), (0, 0), (0, 0)))
                self._key_of = np.pad(self._key_of, (0, more), constant_values=-1)
                self._free_rows += range(have + more - 1, have - 1, -1)
        return [self._free_rows.pop() for _ in range(count)]

    def _release(self, rows: Ints) -> None:
        self._row_of[self._key_of[rows]] = _NONE
        self._key_of[rows] = -1
        self._free_rows += rows.tolist()


_RAD = np.pi / 180
_FLICKER_S = 60.0  # steps to and fro within this time are one crossing
_LONGEST_WINDOW_S = 130.0  # over a longer gap, a step says little about when it happened
_USUAL_DEG_PER_S = 0.005
_LONGEST_STAY_S = 2000.0  # a longer one says that the satellite is slow, and nothing of its turning
_LOST_SIGMAS = 5.0
_WELL_KNOWN_DEG = 0.05
_EDGE_DEG = 0.499  # so that a tracked elevation still rounds to the reported one
_NODES = (np.arange(6)[:, None] + 0.5) / 6

# How fast each class of orbit crosses the sky. An arc that proves faster overrules it.
_PACE = np.zeros(UNKNOWN + 1)
_PACE[[MEDIUM, INCLINED, GEOSTATIONARY, UNKNOWN]] = 1.0, 0.4, 0.03, 1.0
# What an arc shows of an unknown class. Only a medium orbit crosses a degree in under 200 s, and none stays
# in one for an hour. A satellite that stays for three hours is geostationary.
_MEDIUM_WITHIN_S, _HIGH_AFTER_S, _STILL_AFTER_S = 200.0, 3600.0, 10800.0


class Reports(Struct, frozen=True):
    """Whole-degree elevations, at most one for each station and satellite. `owner` indexes `receivers`."""

    receivers: Sequence[ReceiverHabits]
    owner: Ints
    slot: Ints
    sat: Ints
    classes: NDArray[np.int8]  # of their orbits, as far as ephemerides and the systems say
    time: Floats  # of the epoch
    age_s: Floats
    elevation_deg: Floats
    moved_deg: Floats | None  # what a rover's travel since the last epoch adds to each elevation


class Tracker:
    def __init__(self) -> None:
        self.table = ArcTable()

    def follow(self, reports: Reports, now: float) -> tuple[Floats, Floats]:
        """Elevation at the epoch and its standard deviation, in degrees. NaN where the arc is not known."""
        table, reported = self.table, reports.elevation_deg
        rows = table.rows(reports.slot, reports.sat, now)
        if reports.moved_deg is not None:
            table.arcs[rows, STATE.start] += np.cos(reported * _RAD) * reports.moved_deg * _RAD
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
        elapsed = (reports.time - columns[CROSSED_AT]) / UNIT_S
        sine, rate, variance = arc_filter.predict(columns[STATE], columns[VARIANCE_TERMS], elapsed)
        habits = np.array([(each.noise_deg, each.refresh_s) for each in reports.receivers]).T
        noise_deg, refresh_s = habits.take(reports.owner, axis=1)
        per_degree = np.cos(np.minimum(reported, 89.0) * _RAD) * _RAD
        predicted = np.arcsin(np.minimum(np.maximum(sine, -1), 1)) / _RAD
        drift_deg_per_s = rate / per_degree / UNIT_S
        # The report still bounds the truth: to its degree, moved on by the time since the receiver made it.
        centre = reported + drift_deg_per_s * (reports.age_s + refresh_s / 2)
        half = _EDGE_DEG + np.abs(drift_deg_per_s) * (refresh_s / 2 + reports.age_s / 10)
        offset, variance = _within(predicted - centre, np.sqrt(np.abs(variance)) / per_degree + 1e-4, half)
        # Scatter in the times of the steps may hide a lag, which moves them all one way. So it counts thrice.
        return centre + offset, np.sqrt(variance + 3 * noise_deg**2)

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
        for receiver, time in zip(receivers, seen_at.tolist(), strict=True):
            receiver.stepped(time)
        noise_deg, refresh_s = np.array([(each.noise_deg, each.refresh_s) for each in receivers]).T
        window_s = np.maximum(gap_s, refresh_s)
        crossed_at = seen_at - window_s / 2
        boundary = arcs[:, REPORTED] + step / 2
        sine, per_degree = np.sin(boundary * _RAD), np.cos(boundary * _RAD) * _RAD
        elapsed_s = np.maximum(crossed_at - arcs[:, CROSSED_AT], 0)
        state, covariance = arc_filter.advance(
            arcs[:, STATE], table.covariance[rows].astype(float), elapsed_s / UNIT_S, arcs[:, PACE]
        )

        # A satellite that has stayed long in one degree cannot be fast.
        stay_s = seen_at - arcs[:, ENTERED_AT]
        right_across = np.abs(boundary - arcs[:, BOUNDARY]) == 1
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
