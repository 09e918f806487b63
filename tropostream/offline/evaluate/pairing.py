"""The rows that every model is scored on: a possible GNSS delay with complete weather near it in time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tropostream.offline.evaluate.collect import Log
from tropostream.offline.evaluate.stations import Floats, StationData

# From a dry summit at 9 km to the humid tropics below sea level, with a margin.
POSSIBLE_ZTD_M = (0.5, 3.2)


@dataclass(frozen=True)
class Pairs:
    time: Floats
    ztd_m: Floats
    weather: Floats  # every weather row of the station, in time order, one for each time
    weather_at: NDArray[np.intp]  # the row that goes with each delay; empty if weather is not needed


def pair(station: StationData, tolerance_s: float, log: Log, *, needs_weather: bool) -> Pairs:
    """Each delay that is left out is counted once, under the first reason that applies."""
    time, ztd_m = station.delays.T

    def keep(kept: NDArray[np.bool_], reason: str) -> None:
        nonlocal time, ztd_m
        log.leave_out(reason, np.count_nonzero(~kept))
        time, ztd_m = time[kept], ztd_m[kept]

    keep(~np.isnan(ztd_m), "no GNSS delay")
    low_m, high_m = POSSIBLE_ZTD_M
    keep((ztd_m >= low_m) & (ztd_m <= high_m), f"impossible GNSS delay (outside {low_m:g} to {high_m:g} m)")
    rows = len(time)
    time, first = np.unique(time, return_index=True)
    ztd_m = ztd_m[first]
    log.leave_out("duplicate epoch", rows - len(time))

    weather = station.weather[np.argsort(np.isnan(station.weather).sum(axis=1), kind="stable")]
    weather = weather[np.unique(weather[:, 0], return_index=True)[1]]  # of two at one time, the fuller
    if not needs_weather:
        return Pairs(time, ztd_m, weather, np.empty(0, dtype=np.intp))
    no_match = f"no weather within {tolerance_s:g} s"
    if not len(weather):
        keep(np.zeros(len(time), dtype=bool), no_match)
    keep(np.abs(weather[_nearest(weather[:, 0], time), 0] - time) <= tolerance_s, no_match)
    keep(~np.isnan(weather[_nearest(weather[:, 0], time)].sum(axis=1)), "incomplete weather")
    return Pairs(time, ztd_m, weather, _nearest(weather[:, 0], time))


def _nearest(ascending: Floats, time: Floats) -> NDArray[np.intp]:
    """The earlier wins a tie."""
    return np.searchsorted((ascending[:-1] + ascending[1:]) / 2, time)
