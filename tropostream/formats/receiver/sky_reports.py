"""Keeps the latest direction that a receiver has reported for each satellite.

A source is an NMEA talker or a type of binary message. A round is one pass by a source through all its
satellites, such as a group of GSV sentences.

This runs for every station every second, so it works on whole lists and never loops over satellites.
"""

import math
from operator import itemgetter

from tropostream.formats.records import Sky
from tropostream.geodesy.times import DAY_S

ELEVATION_RATE_DEG_PER_S = 0.006  # a typical figure for medium orbits; the most is about 0.01
_MAX_SOURCES = 32
_MAX_ENTRIES = 1000  # of one source in one round; a satellite has one for each signal


class Report:
    """The satellites that one source listed in one round. `heard` holds those with a signal."""

    __slots__ = (
        "azimuth_deg",
        "before",
        "cycle",
        "elevation_deg",
        "heard",
        "index",
        "sat",
        "second_of_day",
        "step_deg",
    )

    def __init__(self, second_of_day: float | None, before: "Report | None") -> None:
        self.sat: list[str] = []
        self.elevation_deg: list[float] = []
        self.azimuth_deg: list[float] = []
        self.heard: list[str] = []
        self.step_deg = 1.0
        self.second_of_day = second_of_day
        self.before = before  # stands in until this round is complete
        self.cycle = self.index = 0

    def add(self, sat: str, elevation_deg: float, azimuth_deg: float) -> None:
        self.sat.append(sat)
        self.elevation_deg.append(elevation_deg)
        self.azimuth_deg.append(azimuth_deg)


class SkyReports:
    """The latest report of each source, merged into one sky on request.

    Reports outlive their cycle, since sources may take turns and a round may span several cycles.
    """

    __slots__ = ("_cycle", "_max_age_s", "_mixed", "_reports", "_second_of_day", "_unfinished")

    def __init__(self, max_age_s: float) -> None:
        self._max_age_s = max_age_s
        self._reports: dict[bytes, Report] = {}
        self._unfinished: list[Report] = []
        self._cycle = 0
        self._second_of_day: float | None = None
        self._mixed = False

    def __bool__(self) -> bool:
        return bool(self._reports)

    @property
    def mid_round(self) -> bool:
        return bool(self._unfinished)

    def begin_cycle(self, second_of_day: float) -> None:
        for report in self._reports.values():
            if report.second_of_day is None:  # it came before any time
                report.second_of_day, report.before = second_of_day, None
        self._cycle += 1
        self._second_of_day = second_of_day
        self._unfinished.clear()

    def forget(self, *, keep_this_cycle: bool = False) -> None:
        self._reports = {s: r for s, r in self._reports.items() if keep_this_cycle and r.cycle == self._cycle}
        for report in self._reports.values():
            report.before = None

    def part(self, source: bytes, first: int, last: int, *, ends_round: bool) -> Report:
        """The report to which a round's sentences `first` to `last` are to be added.

        A source's rounds within one cycle, such as one for each signal, share a report.
        """
        report = self._reports.get(source)
        if report is None and len(self._reports) >= _MAX_SOURCES:
            return Report(None, None)  # no receiver has so many: what they say is not kept
        if report is None or (report.cycle != self._cycle and first <= report.index) or _full(report):
            if report is not None:
                report.before = None
            report = self._reports[source] = Report(self._second_of_day, report)
        report.cycle, report.index = self._cycle, last
        if ends_round:
            report.before = None
            while self._unfinished:  # one count may run across all talkers
                self._unfinished.pop().before = None
        elif len(self._unfinished) < _MAX_SOURCES:
            self._unfinished.append(report)
        return report

    def whole(self, source: bytes, step_deg: float, second_of_day: float | None) -> Report:
        """The report for a binary message, which is a complete round and may name its own time."""
        report = self._reports.get(source)
        if report is None or second_of_day is None or report.second_of_day != second_of_day or _full(report):
            report = self._reports[source] = Report(second_of_day, None)
            report.cycle, report.step_deg = self._cycle, step_deg
            self._mixed = True
        return report

    def observed(self, sats: list[str], second_of_day: float | None) -> None:
        """Adds satellites that were measured at this time but have no direction, as in RTCM."""
        report, unknown = self.whole(b"observed", math.inf, second_of_day), [math.nan] * len(sats)
        report.sat += sats
        report.heard += sats
        report.elevation_deg += unknown
        report.azimuth_deg += unknown

    def at(self, second_of_day: float) -> Sky:
        """The sky at this time: every satellite that was reported within the age limit.

        If binary messages have been seen, a satellite is taken from the report with the least expected error:

            step_deg / 2 + ELEVATION_RATE_DEG_PER_S × age
        """
        usable = self._usable(second_of_day)
        if self._mixed:
            usable.sort(key=lambda u: -(u[0].step_deg / 2 + ELEVATION_RATE_DEG_PER_S * u[1]))
        sat: list[str] = []
        heard: list[str] = []
        elevation: list[float] = []
        azimuth: list[float] = []
        age: list[float] = []
        step: list[float] = []
        for report, age_s in usable:
            sat += report.sat
            heard += report.heard
            elevation += report.elevation_deg
            azimuth += report.azimuth_deg
            age += [age_s] * len(report.sat)
            step += [report.step_deg] * len(report.sat)
        distinct = set(sat)
        no_signal = () if heard == sat else sorted(distinct.difference(heard))
        if len(distinct) == len(sat):
            return Sky(sat, elevation, azimuth, age, step, no_signal)
        last_entry = dict(zip(sat, range(len(sat)), strict=True))
        pick = itemgetter(*last_entry.values(), 0)  # the extra one makes the result a tuple even for one
        return Sky(
            list(last_entry),
            pick(elevation)[:-1],
            pick(azimuth)[:-1],
            pick(age)[:-1],
            pick(step)[:-1],
            no_signal,
        )

    def _usable(self, second_of_day: float) -> list[tuple[Report, float]]:
        usable = []
        for source, newest in list(self._reports.items()):
            for report in (newest.before, newest):
                if report is None or report.second_of_day is None:
                    continue
                age_s = abs((second_of_day - report.second_of_day + DAY_S / 2) % DAY_S - DAY_S / 2)
                if age_s <= self._max_age_s:
                    usable.append((report, age_s))
                elif report is newest:
                    del self._reports[source]
        return usable


def _full(report: Report) -> bool:
    return len(report.sat) + len(report.heard) > 2 * _MAX_ENTRIES
