"""One quantity of one station: its history, and the checks that each new value passes in turn."""

import math
from bisect import bisect_left

from msgspec import Struct, field

from tropostream.engine.qc.limits import Doubt, Limits
from tropostream.engine.qc.verdict import QcSettings, Status, Verdict
from tropostream.geodesy.times import HOUR_S

_SLOTS = 30
_WARM = 4
_UNTHINNED = 8
_SIGMA_PER_MAD = 1.4826  # for a normal distribution


_SLOWEST_INTERVAL_S = HOUR_S  # a longer silence is an outage, not the feed's cadence
_INTERVAL_MEMORY_S = 600.0
_FRESH_INTERVALS = 2.5  # one lost reading is not staleness
_WINDOW_INTERVALS = 6.5

# With c the ordinary change in the interval, and p the pace of the accepted series, a value is
#     a spike if it is over threshold·max(window's sigma, c/4) from the window's centre,
#     a step  if it is over 2c + 2p from the last good value.
_ORDINARY_SIGMAS = 4.0  # floors the window's scale, which rounding often makes zero
_STEP_FACTOR = 2.0  # the step limit, in ordinary changes; an erratic sensor is allowed only one
_PACE_FACTOR = 2.0  # a cyclone's fall can double from one reading to the next
_PACE_MEMORY = 0.7  # per reading: long enough to cross the eye
_CLIMB_ERROR = 0.5  # of the change expected from a climb: the fix and the reading are not simultaneous

# A new level is accepted after three values, and after 1 min·(its jump / 2c)², where c is the ordinary change
# in a minute: weather wanders at random, so twice the jump takes four times as long.
_CONFIRMATIONS = 3
_MOST_ERRATIC = 6.0  # further confirmations asked of a sensor that has been jumping about
_ERRATIC_MEMORY_S = 24 * HOUR_S
_SHORTEST_WAIT_S = 120.0
_LONGEST_WAIT_S = 6 * HOUR_S

_STUCK_REPEATS = 12
_STUCK_REJECTED = 3.0  # times as long as it takes to be suspect


class Window(Struct):
    """The spike test's moving window: sized in time, and thinned to a few samples however fast the feed."""

    times: list[float] = []
    values: list[float] = []

    @property
    def warm(self) -> bool:
        return len(self.values) >= _WARM

    def add(self, time: float, value: float, span_s: float) -> None:
        if len(self.times) < _UNTHINNED or time - self.times[-1] >= span_s / _SLOTS:
            self.times.append(time)
            self.values.append(value)
            if len(self.times) > _SLOTS + _UNTHINNED:
                del self.times[0], self.values[0]

    def forget_before(self, time: float) -> None:
        count = bisect_left(self.times, time)
        del self.times[:count], self.values[:count]

    def centre(self, robust: bool) -> float:
        """The median, or the mean."""
        return _median(self.values) if robust else sum(self.values) / len(self.values)

    def sigma(self, centre: float, robust: bool) -> float:
        """The scaled median absolute deviation, or the standard deviation."""
        if robust:
            return _SIGMA_PER_MAD * _median([abs(value - centre) for value in self.values])
        return math.sqrt(sum((value - centre) ** 2 for value in self.values) / (len(self.values) - 1))


def _median(values: list[float]) -> float:
    ordered = sorted(values)
    middle = len(ordered) // 2
    return (ordered[middle] + ordered[~middle]) / 2


class Held(Struct, frozen=True):
    """The last value used, with the channel's datum at that moment."""

    value: float
    datum: float
    time: float
    fresh_until: float
    suspect: bool


class Track(Struct):
    """Successive values that agree with each other. `pace` is the size of their sustained changes."""

    level: float
    time: float
    start: float
    first: float
    count: int = 1
    change: float = 0.0
    pace: float = 0.0

    def extend(self, level: float, time: float, after_gap: bool = False) -> None:
        change = 0.0 if after_gap else level - self.level
        sustained = min(abs(change), _PACE_FACTOR * abs(self.change)) if change * self.change > 0 else 0.0
        self.pace = 0.0 if after_gap else max(sustained, self.pace * _PACE_MEMORY)
        self.level, self.time, self.change = level, time, change
        self.count += 1


class Channel(Struct):
    """One quantity's history, and the checks against it.

    The checks in time work on levels: values less `datum`, the change that a rover's climbs explain.

    `track` is the accepted series. Values that break from it gather in `rival`, which takes over once it
    has lasted; so neither a front nor a bad first value locks a sound sensor out.
    """

    held: Held | None = None
    status: Status = "unchecked"
    reason: str = ""
    time: float = -math.inf
    value: float = 0.0
    interval_s: float = 0.0
    still_s: float = 0.0
    repeats: int = 0
    erratic: float = 0.0  # a fading count of values that agreed with neither track nor rival
    datum: float = 0.0
    track: Track | None = None
    rival: Track | None = None
    window: Window = field(default_factory=Window)
    late_time: float = 0.0
    late_count: int = 0
    detail: str = ""

    def fresh_s(self, settings: QcSettings) -> float:
        return max(settings.stale_s, _FRESH_INTERVALS * self.interval_s)

    def continues(self, value: float, time: float, limits: Limits) -> bool:
        """Whether a value follows on from the accepted ones, with no outage and no jump."""
        track = self.track
        if track is None or time - track.time > _FRESH_INTERVALS * _SLOWEST_INTERVAL_S:
            return False
        return abs(value - self.datum - track.level) <= limits.ordinary_change(time - track.time)

    def clock_stepped_back(self, time: float, settings: QcSettings) -> bool:
        """Count a late value. A step back of less than `stale_s` is waited out instead."""
        if time >= self.time - settings.stale_s:
            return False
        if time != self.late_time or not self.late_count:
            self.late_count = self.late_count + 1 if time > self.late_time else 1
        self.late_time = time
        return self.late_count >= _CONFIRMATIONS

    def judge(
        self, value: float, time: float, doubt: Doubt | None, limits: Limits, settings: QcSettings
    ) -> Verdict:
        if time < self.time:
            detail = f"{self.time - time:g} s older than the newest reading"
            return Verdict(limits.quantity, "rejected", "out_of_order", detail)
        self.late_count = 0
        if time == self.time and value == self.value:
            return Verdict(limits.quantity, self.status, "repeat", "the same value and time as before")
        simultaneous = time == self.time
        self._note_arrival(value, time)

        status, reason, detail = self._check(value, time, doubt, limits, settings)
        self.status, self.reason, self.detail = status, reason, detail
        if status != "rejected":
            self.held = Held(value, self.datum, time, time + self.fresh_s(settings), status == "suspect")
        if simultaneous and not reason:
            reason, detail = "repeat", "replaces a value with the same time"
        return Verdict(limits.quantity, status, reason, detail)

    def _note_arrival(self, value: float, time: float) -> None:
        if self.time > -math.inf:
            elapsed_s = min(time - self.time, _SLOWEST_INTERVAL_S)
            # A fading maximum, so that a feed which sends in bursts is timed by its pauses.
            self.interval_s = max(elapsed_s, self.interval_s * math.exp(-elapsed_s / _INTERVAL_MEMORY_S))
            self.erratic *= math.exp(-elapsed_s / _ERRATIC_MEMORY_S)
            if value == self.value:
                self.still_s += elapsed_s
                self.repeats += 1
            else:
                self.still_s, self.repeats = 0.0, 0
        self.time, self.value = time, value

    def _check(
        self, value: float, time: float, doubt: Doubt | None, limits: Limits, settings: QcSettings
    ) -> tuple[Status, str, str]:
        unit = limits.unit
        if not limits.low <= value <= limits.high:
            return (
                "rejected",
                "range",
                f"{value:g} {unit} is outside {limits.low:g} to {limits.high:g} {unit}",
            )
        if doubt and doubt.impossible:
            return "rejected", doubt.reason, doubt.detail

        stuck = ""
        if self.repeats >= _STUCK_REPEATS and self.still_s >= (longest_s := limits.longest_still_s(value)):
            stuck = f"{value:g} {unit} has not changed for {self.still_s / HOUR_S:.1f} h"
            if self.repeats >= 2 * _STUCK_REPEATS and self.still_s >= _STUCK_REJECTED * longest_s:
                return "rejected", "stuck", stuck

        status, reason, detail = self._follow(value - self.datum, time, doubt, limits, settings)
        if status == "rejected":
            return status, reason, detail
        if stuck:
            return "suspect", "stuck", stuck
        if doubt:
            return "suspect", doubt.reason, doubt.detail
        return status, reason, detail

    def _follow(
        self, level: float, time: float, doubt: Doubt | None, limits: Limits, settings: QcSettings
    ) -> tuple[Status, str, str]:
        """The step and spike tests, and the way back from them."""
        span_s = max(settings.window_s, _WINDOW_INTERVALS * self.interval_s)
        track, window = self.track, self.window
        if track is None or self.held is None:
            self.track = Track(level, time, start=time, first=level)
            window.add(time, level, span_s)
            return "unchecked", "", ""

        # Timed from the previous value, rejected or not: an erratic sensor earns no wider limit by failing.
        interval_s = time - (self.rival or track).time
        after_gap = time - track.time > self.fresh_s(settings)
        window.forget_before(time - span_s if self.rival is None else track.time - span_s)
        ordinary = limits.ordinary_change(interval_s) + _CLIMB_ERROR * abs(self.datum - self.held.datum)
        allowance = _PACE_FACTOR * track.pace
        jump = abs(level - track.level)

        spike, typical = "", False
        floor = ordinary / _ORDINARY_SIGMAS
        least_spike = settings.threshold_sigma * floor
        if window.warm:
            robust = settings.spike_test == "mad"
            centre = window.centre(robust)
            departure = abs(level - centre)
            typical = departure <= ordinary
            if departure > least_spike:
                limit = settings.threshold_sigma * max(window.sigma(centre, robust), floor)
                if departure > limit:
                    spike = f"{departure:.1f} {limits.unit} from the recent level, where {limit:.1f} is usual"

        step_factor = _STEP_FACTOR if self.erratic < 1 else 1.0
        fault: tuple[str, str] | None = None
        if spike and jump > least_spike + allowance:
            fault = "spike", spike
        elif not typical and jump > (limit := step_factor * ordinary + allowance):
            fault = "step", f"{jump:.1f} {limits.unit} from the last good value; the limit is {limit:.1f}"
        elif doubt and after_gap and jump > limits.ordinary_change(self.interval_s) + allowance:
            fault = doubt.reason, doubt.detail
        if fault:
            if not self._rival_prevails(track, level, time, doubt, limits):
                return "rejected", *fault
            self.track, self.rival, self.window = self.rival, None, Window([time], [level])
            return (
                "suspect",
                "reacquired",
                f"a change of {jump:.1f} {limits.unit} has lasted, and is accepted",
            )

        status: Status = "good" if window.warm else "unchecked"
        track.extend(level, time, after_gap)
        window.add(time, level, span_s)
        self.rival = None
        return ("suspect", "spike", spike) if spike else (status, "", "")

    def _rival_prevails(
        self, track: Track, level: float, time: float, doubt: Doubt | None, limits: Limits
    ) -> bool:
        rival = self.rival
        if rival is None:
            self.rival = Track(level, time, start=time, first=level)
            return False
        change = level - rival.level
        ordinary = limits.ordinary_change(time - rival.time)
        if abs(change) > ordinary:
            # A steep but even trend agrees with itself too, and the jump from the track was its first step.
            previous = rival.change if rival.count > 1 else rival.level - track.level
            if not 1 / _PACE_FACTOR <= previous / change <= _PACE_FACTOR:
                self.rival = Track(level, time, start=time, first=level)
                self.erratic = min(self.erratic + 1, _MOST_ERRATIC)
                return False
        rival.extend(level, time)
        frozen = self.repeats >= _CONFIRMATIONS and self.still_s > limits.still_s
        if rival.count < _CONFIRMATIONS + int(self.erratic) or (frozen and self.value < limits.saturated):
            return False
        minute_s, minute_change = limits.changes[0]
        breach = min(abs(level - track.level), abs(rival.first - track.level))
        wait_s = minute_s * (breach / (_STEP_FACTOR * minute_change)) ** 2
        wait_s = min(max(wait_s, _SHORTEST_WAIT_S), _LONGEST_WAIT_S)
        if doubt is None:
            wait_s = min(wait_s, track.time - track.start)
        return time - rival.start >= wait_s
