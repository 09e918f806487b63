"""The one store of broadcast ephemerides, and the satellites' positions from it."""

from bisect import bisect_left, insort
from collections import Counter

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tropostream.geodesy.orbits import Ephemeris, states
from tropostream.geodesy.times import HOUR_S, WEEK_S, nearest

SATELLITES = [f"{system}{number:02d}" for system in "GRECJIS" for number in range(100)]
INDEX = {sat: index for index, sat in enumerate(SATELLITES)}

USABLE, MISSING, STALE, UNHEALTHY, DISAGREES = range(5)
STATUS_NAMES = "usable", "missing", "stale", "unhealthy", "disagrees"

LIVE_KEEP = 320  # for each satellite: two days of Galileo's, which change fastest
_NODE_S = 4.0  # positions are computed this often; a straight line between is good to about a metre
_MOST_NODES = 64
_DATING_HOURS = 4


def orbit_class(sat: str) -> str:
    """Medium, inclined geosynchronous or geostationary, as the numbers were assigned in 2025."""
    beidou = int(sat[1:]) if sat[0] == "C" else 0
    if sat[0] == "S" or 1 <= beidou <= 5 or beidou >= 59:
        return "geostationary"
    return "inclined" if sat[0] in "JI" or beidou in (6, 7, 8, 9, 10, 13, 16, 38, 39, 40) else "medium"


class Orbits(Struct, frozen=True, eq=False):
    """Every satellite at one GPS time, in the order of `SATELLITES`."""

    gps_s: float
    state: NDArray[np.float64]  # position and velocity; NaN unless usable
    status: NDArray[np.int8]
    usable: list[str]


class EphemerisStore:
    """Keeps the last `keep` ephemerides to arrive for each satellite; None keeps all."""

    def __init__(self, keep: int | None = LIVE_KEEP) -> None:
        self._keep = keep
        self._by_sat: dict[str, dict[float, Ephemeris]] = {}
        self._times: dict[str, list[float]] = {}
        self._hours: Counter[int] = Counter()
        self._nodes: dict[float, Orbits] = {}
        self._weeks: dict[int, list[float]] = {}

    def add(self, ephemeris: Ephemeris) -> bool:
        """Whether it was new. Of two for one time, the first stands unless the second is unhealthy."""
        toe_s, held = ephemeris.toe_s, self._by_sat.setdefault(ephemeris.sat, {})
        times = self._times.setdefault(ephemeris.sat, [])
        if toe_s not in held:
            insort(times, toe_s)
            self._hours[int(toe_s // HOUR_S)] += 1
        elif ephemeris.healthy or not held[toe_s].healthy:
            return False
        held[toe_s] = ephemeris
        if self._keep is not None and len(held) > self._keep:
            oldest = held.pop(next(iter(held))).toe_s
            times.remove(oldest)
            self._hours -= Counter([int(oldest // HOUR_S)])
        self._nodes.clear()
        self._weeks.clear()
        return True

    def weeks(self, time_of_week_s: float) -> list[float]:
        """The GPS times with this time of week that have ephemerides within a few hours."""
        hour = int(time_of_week_s // HOUR_S)
        if hour not in self._weeks:
            pairs = ((nearest(hour * HOUR_S, WEEK_S, held * HOUR_S), held) for held in self._hours)
            self._weeks[hour] = sorted({t for t, held in pairs if abs(t / HOUR_S - held) <= _DATING_HOURS})
        return [start + time_of_week_s % HOUR_S for start in self._weeks[hour]]

    def nearest(self, sat: str, gps_s: float) -> Ephemeris | None:
        """However old or unhealthy."""
        if not (times := self._times.get(sat)):
            return None
        at = bisect_left(times, gps_s)
        return self._by_sat[sat][min(times[max(at - 1, 0) : at + 1], key=lambda toe_s: abs(toe_s - gps_s))]

    def at(self, gps_s: float) -> Orbits | None:
        """Computed once for all stations. None while the store is empty."""
        if not self._by_sat:
            return None
        node_s = round(gps_s / _NODE_S) * _NODE_S
        if node_s not in self._nodes:
            if len(self._nodes) >= _MOST_NODES:
                del self._nodes[next(iter(self._nodes))]
            self._nodes[node_s] = self._compute(node_s)
        return self._nodes[node_s]

    def _compute(self, gps_s: float) -> Orbits:
        status = np.full(len(SATELLITES), MISSING, np.int8)
        usable = []
        for sat in sorted(self._by_sat, key=INDEX.__getitem__):
            ephemeris = self.nearest(sat, gps_s)
            if ephemeris is None or abs(gps_s - ephemeris.toe_s) > ephemeris.valid_s:
                status[INDEX[sat]] = STALE
            elif not ephemeris.healthy:  # an older, healthy one may be from before a manoeuvre
                status[INDEX[sat]] = UNHEALTHY
            else:
                status[INDEX[sat]] = USABLE
                usable.append(ephemeris)
        state = np.full((len(SATELLITES), 6), np.nan)
        if usable:
            state[status == USABLE] = states(usable, gps_s)
        return Orbits(gps_s, state, status, [ephemeris.sat for ephemeris in usable])
