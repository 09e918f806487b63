"""A receiver's latest word on each satellite, whichever message, signal or cycle brought it."""

from tropostream.formats.records import Sky
from tropostream.geodesy.times import DAY_S

ELEVATION_RATE_DEG_PER_S = 0.006  # a typical figure for medium orbits; the most is about 0.01
_MAX_SOURCES = 32
_NO_ANGLES = float("inf")


class Report:
    """What one source (an NMEA talker, a binary message type) said in one round."""

    __slots__ = ("angles", "before", "cycle", "heard", "index", "second_of_day", "step_deg")

    def __init__(self, second_of_day: float | None, before: "Report | None") -> None:
        self.angles: dict[str, tuple[float, float]] = {}  # elevation, azimuth
        self.heard: set[str] = set()
        self.step_deg = 1.0
        self.second_of_day = second_of_day
        self.before = before  # stands in until this round is complete
        self.cycle = self.index = 0


class SkyReports:
    """Sources may take turns, and a round of sentences may span several cycles."""

    __slots__ = ("_cycle", "_max_age_s", "_mixed", "_reports", "_second_of_day", "mid_round")

    def __init__(self, max_age_s: float) -> None:
        self._max_age_s = max_age_s
        self._reports: dict[bytes, Report] = {}
        self._cycle = 0
        self._second_of_day: float | None = None
        self._mixed = False
        self.mid_round = False

    def __bool__(self) -> bool:
        return bool(self._reports)

    def begin_cycle(self, second_of_day: float) -> None:
        for report in self._reports.values():
            if report.second_of_day is None:  # it came before any time
                report.second_of_day, report.before = second_of_day, None
        self._cycle += 1
        self._second_of_day = second_of_day
        self.mid_round = False

    def forget(self, *, keep_this_cycle: bool = False) -> None:
        self._reports = {s: r for s, r in self._reports.items() if keep_this_cycle and r.cycle == self._cycle}
        for report in self._reports.values():
            report.before = None

    def part(self, source: bytes, index: int) -> Report:
        """The report that part `index` of a round adds to. Rounds within one cycle add to each other."""
        report = self._reports.get(source)
        if report is None and len(self._reports) >= _MAX_SOURCES:
            raise ValueError("too many talkers")
        if report is None or (report.cycle != self._cycle and index <= report.index):
            if report is not None:
                report.before = None
            report = self._reports[source] = Report(self._second_of_day, report)
        report.cycle, report.index = self._cycle, index
        self.mid_round = True
        return report

    def end_round(self) -> None:
        self.mid_round = False
        for report in self._reports.values():  # one count may run across all talkers
            if report.cycle == self._cycle:
                report.before = None

    def whole(self, source: bytes, step_deg: float, second_of_day: float | None) -> Report:
        """The report for a binary message, which is a complete round and may name its own time."""
        report = self._reports.get(source)
        if report is None or second_of_day is None or report.second_of_day != second_of_day:
            report = self._reports[source] = Report(second_of_day, None)
            report.cycle, report.step_deg = self._cycle, step_deg
            self._mixed = True
        return report

    def observed(self, sats: dict[str, tuple[float, float]], second_of_day: float) -> None:
        """Satellites that were measured at this time, with NaN for angles."""
        report = self.whole(b"observed", _NO_ANGLES, second_of_day)
        report.angles.update(sats)
        report.heard.update(sats)

    def at(self, second_of_day: float) -> Sky:
        """Every satellite reported within the age limit, each from the source that knows it best."""
        usable: list[tuple[Report, float]] = []
        for source, newest in list(self._reports.items()):
            for report in (newest.before, newest):
                if report is None or report.second_of_day is None:
                    continue
                age_s = abs((second_of_day - report.second_of_day + DAY_S / 2) % DAY_S - DAY_S / 2)
                if age_s <= self._max_age_s:
                    usable.append((report, age_s))
                elif report is newest:
                    del self._reports[source]
        if self._mixed:
            usable.sort(key=lambda u: -(u[0].step_deg / 2 + ELEVATION_RATE_DEG_PER_S * u[1]))
        angles: dict[str, tuple[float, float]] = {}
        quality: dict[str, tuple[float, float]] = {}
        heard: set[str] = set()
        for report, age_s in usable:
            angles.update(report.angles)
            quality.update(dict.fromkeys(report.angles, (age_s, report.step_deg)))
            heard |= report.heard
        if not angles:
            return Sky((), (), (), (), ())
        elevation, azimuth = zip(*angles.values(), strict=True)
        ages, steps = zip(*quality.values(), strict=True)
        return Sky(list(angles), elevation, azimuth, ages, steps, sorted(angles.keys() - heard))
