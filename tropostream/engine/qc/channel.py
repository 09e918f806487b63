"""One quantity of one station: its history, and the checks that each new value passes in turn."""

import math

from msgspec import Struct, field
from msgspec.structs import replace

from tropostream.engine.qc import track as tracks
from tropostream.engine.qc.dew_point import DryDays
from tropostream.engine.qc.limits import Limits
from tropostream.engine.qc.norm import Expected, Norm
from tropostream.engine.qc.track import PACE_FACTOR, STEP_FACTOR, Track
from tropostream.engine.qc.verdict import Doubt, QcSettings, Status, Verdict, graver
from tropostream.engine.qc.window import Window
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import HOUR_S

_SLOWEST_INTERVAL_S = HOUR_S  # a longer silence is an outage, not the feed's cadence
_INTERVAL_MEMORY_S = 600.0
_FRESH_INTERVALS = 2.5  # one lost reading is not staleness
_WINDOW_INTERVALS = 6.5

# With c the ordinary change in the interval, and p the pace of the accepted series, a value is
#     a spike if it is over threshold·max(window's sigma, c/4) from the window's centre,
#     a step  if it is over 2c + 2p from the last good value, or c + 2p for an erratic sensor.
_ORDINARY_SIGMAS = 4.0  # floors the window's scale, which rounding often makes zero
_CLIMB_ERROR = 0.5  # of the change expected from a climb: the fix and the reading are not simultaneous

_CONFIRMATIONS = 3  # values that must agree before a new level is accepted
_MOST_ERRATIC = 6.0  # further confirmations asked of a sensor that has been jumping about
_ERRATIC_MEMORY_S = 24 * HOUR_S

_STUCK_REPEATS = 12
_STUCK_REJECTED = 3.0  # times as long as it takes to be suspect

_GOOD, _UNCHECKED = Doubt("good"), Doubt("unchecked")


class Held(Struct, frozen=True):
    """The last value used, with the channel's datum and the rover's place at that moment."""

    value: float
    datum: float
    time: float
    fresh_until: float
    suspect: bool
    gap: float = 0.0  # as in `Doubt`
    site: Site | None = None


class Case(Struct, frozen=True):
    """A value, and what the site has to say of it. Only a barometer is held to what is `expected`."""

    value: float
    time: float
    site: Site
    limits: Limits
    doubt: Doubt | None = None
    expected: Expected | None = None


class Channel(Struct):
    """One quantity's history, and the checks against it.

    The checks in time work on levels: values less `datum`, the change that a rover's climbs explain.

    `track` is the accepted series. Values that break from it gather in `rival`, which may take over; so
    neither a front nor a bad first value locks a sound sensor out.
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
    offset: float = 0.0  # what is left of the accepted jumps that weather does not explain
    # The rest is kept here for `barometer.py` and `air.py`.
    norm: Norm = field(default_factory=Norm)
    foreign: bool | None = None  # whether the present run of wild pressures is another device's
    wrong_unit_until: float | None = None
    dry_days: DryDays | None = None
    recent_vapour_hpa: float = 0.0
    relative: bool = False  # the hygrometer has shown that it sends no dew point

    def fresh_s(self, settings: QcSettings) -> float:
        return max(settings.stale_s, _FRESH_INTERVALS * self.interval_s)

    def fresh(self, time: float) -> Held | None:
        return self.held if self.held and time <= self.held.fresh_until else None

    def continues(self, value: float, time: float, limits: Limits) -> bool:
        """Whether a value follows on from the accepted ones, with no outage and no jump."""
        track = self.track
        if track is None or time - track.time > _FRESH_INTERVALS * _SLOWEST_INTERVAL_S:
            return False
        return abs(value - self.datum - track.level) <= limits.ordinary_change(time - track.time)

    def resembles_last(self, value: float, time: float, limits: Limits) -> bool:
        """Whether a value is within a step of the one before, accepted or not."""
        interval_s = min(time - self.time, _SLOWEST_INTERVAL_S)
        return abs(value - self.value) <= STEP_FACTOR * limits.ordinary_change(interval_s)

    def clock_stepped_back(self, time: float, settings: QcSettings) -> bool:
        """Count a late value. A step back of less than `stale_s` is waited out instead."""
        if time >= self.time - settings.stale_s:
            return False
        if time != self.late_time or not self.late_count:
            self.late_count = self.late_count + 1 if time > self.late_time else 1
        self.late_time = time
        return self.late_count >= _CONFIRMATIONS

    def judge(self, case: Case, settings: QcSettings) -> Verdict:
        value, time, quantity = case.value, case.time, case.limits.quantity
        value = min(max(value, -1e9), 1e9)  # it is kept, and a checkpoint refuses a huge number
        if time < self.time:
            detail = f"{self.time - time:g} s older than the newest reading"
            return Verdict(quantity, "rejected", "out_of_order", detail)
        self.late_count = 0
        if time == self.time and value == self.value:
            return Verdict(quantity, self.status, "repeat", "the same value and time as before")
        simultaneous = time == self.time
        self._note_arrival(value, time)

        found = self._check(case, settings)
        status, reason, detail = self.status, self.reason, self.detail = (
            found.status,
            found.reason,
            found.detail,
        )
        if status != "rejected":
            fresh_until = time + self.fresh_s(settings)
            self.held = Held(value, self.datum, time, fresh_until, status == "suspect", found.gap, case.site)
        if simultaneous and not reason:
            reason, detail = "repeat", "replaces a value with the same time"
        return Verdict(quantity, status, reason, detail)

    def _note_arrival(self, value: float, time: float) -> None:
        if self.time > -math.inf:
            elapsed_s = min(time - self.time, _SLOWEST_INTERVAL_S)
            # A fading maximum, so that a feed which sends in bursts is timed by its pauses.
            self.interval_s = max(elapsed_s, self.interval_s * math.exp(-elapsed_s / _INTERVAL_MEMORY_S))
            self.erratic *= math.exp(-elapsed_s / _ERRATIC_MEMORY_S)
            if self.offset:
                self.offset = tracks.offset_left(self.offset, elapsed_s, erratic=self.erratic >= 1)
            if value == self.value:
                self.still_s += elapsed_s
                self.repeats += 1
            else:
                self.still_s, self.repeats = 0.0, 0
        self.time, self.value = time, value

    def _check(self, case: Case, settings: QcSettings) -> Doubt:
        value, limits, doubt = case.value, case.limits, case.doubt
        if doubt and doubt.status == "rejected":
            return doubt
        if self.repeats >= _STUCK_REPEATS and self.still_s >= (longest_s := limits.longest_still_s(value)):
            detail = f"{value:g} {limits.unit} has not changed for {self.still_s / HOUR_S:.1f} h"
            if self.repeats >= 2 * _STUCK_REPEATS and self.still_s >= _STUCK_REJECTED * longest_s:
                return Doubt("rejected", "stuck", detail)
            overdue = min((self.still_s + self.interval_s) / longest_s - 1, 1.0)  # so the weight has no jump
            doubt = graver(Doubt("suspect", "stuck", detail, overdue * limits.ordinary_change(HOUR_S)), doubt)

        found = self._follow(case, settings)
        if found.status == "rejected":
            return found
        if self.offset:
            detail = f"the level is {self.offset:+.0f} {limits.unit} from where it was before a jump"
            found = graver(found, Doubt("suspect", "reacquired", detail, abs(self.offset)))
        return graver(doubt, found) if doubt else found

    def _follow(self, case: Case, settings: QcSettings) -> Doubt:
        """The step and spike tests, and the way back from them."""
        level, time, limits = case.value - self.datum, case.time, case.limits
        span_s = max(settings.window_s, _WINDOW_INTERVALS * self.interval_s)
        track, window = self.track, self.window
        if track is None or self.held is None:
            self.track = Track(level, time, start=time, first=level)
            window.add(time, level, span_s)
            return _UNCHECKED

        # Timed from the previous value, rejected or not: an erratic sensor earns no wider limit by failing.
        interval_s = time - (self.rival or track).time
        after_gap = time - track.time > self.fresh_s(settings)
        window.forget_before(time - span_s if self.rival is None else track.time - span_s)
        ordinary = limits.ordinary_change(interval_s) + _CLIMB_ERROR * abs(self.datum - self.held.datum)
        allowance = PACE_FACTOR * track.pace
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

        step_factor = STEP_FACTOR if self.erratic < 1 else 1.0
        fault: Doubt | None = None
        if spike and jump > least_spike + allowance:
            fault = Doubt("rejected", "spike", spike)
        elif not typical and jump > (limit := step_factor * ordinary + allowance):
            detail = f"{jump:.1f} {limits.unit} from the last good value; the limit is {limit:.1f}"
            fault = Doubt("rejected", "step", detail)
        elif after_gap and jump > limits.ordinary_change(self.interval_s) + allowance:
            fault = self._unsuited(case, track)
        if fault:
            return self._contest(case, track, fault)

        if self.offset and after_gap:  # the sensor may have been mended meanwhile
            self.offset = min(self.offset, self.offset + level - track.level, key=abs)
        found = _GOOD if window.warm else _UNCHECKED
        if spike and jump > least_spike / 2 + allowance:
            found = Doubt("suspect", "spike", spike, jump)
        track.extend(level, time, after_gap)
        window.add(time, level, span_s)
        self.rival = None
        return found

    def _unsuited(self, case: Case, track: Track) -> Doubt | None:
        """What speaks against a value that did not arrive smoothly."""
        doubt, expected, unit = case.doubt, case.expected, case.limits.unit
        if doubt and doubt.status == "suspect" and (expected is None or doubt.reason == "sea_level"):
            return replace(doubt, status="rejected")
        if expected is None or tracks.suits(case.value, track.level + self.datum, expected):
            return None
        detail = (
            f"{case.value:g} {unit} came by a jump, where {expected.centre:.0f} ± {expected.sigma:.0f} is "
            "expected: the barometer has failed or been moved, or this is another site's weather"
        )
        return Doubt("rejected", "level", detail)

    def _contest(self, case: Case, track: Track, fault: Doubt) -> Doubt:
        """A value that broke from the track joins the rival, and is rejected unless that now takes over."""
        level, time, limits, rival = case.value - self.datum, case.time, case.limits, self.rival
        if rival is None or not rival.admits(level, time, track, limits):
            if rival:
                self.erratic = min(self.erratic + 1, _MOST_ERRATIC)
            self.rival = Track(level, time, start=time, first=level, silence_s=time - (rival or track).time)
            return fault
        rival.extend(level, time)
        frozen = self.repeats >= _CONFIRMATIONS and self.still_s > limits.still_s
        if rival.count < _CONFIRMATIONS + int(self.erratic) or (frozen and self.value < limits.saturated):
            return fault

        wait_s, offset = tracks.ordinary_wait_s(track, rival, limits), 0.0
        if case.doubt is None or case.doubt.status == "good":
            wait_s = min(wait_s, track.lasted_s)
        if case.expected:
            expected = case.expected.less(self.datum)
            if tracks.is_storm(track, rival, expected, limits):
                wait_s, rival.ordinary_at = tracks.SHORTEST_WAIT_S, time
            elif tracks.mends(level, track.level, expected):
                wait_s = min(wait_s, tracks.SHORTEST_WAIT_S)
            else:
                offset = tracks.offset_after(track, rival, self.offset, expected, limits)
                if not tracks.suits(level, track.level, expected):
                    wait_s, fault = tracks.UNSUITED_WAIT_S, self._unsuited(case, track) or fault
        if rival.lasted_s < wait_s:
            return fault
        self.track, self.rival, self.window, self.offset = rival, None, Window([time], [level]), offset
        jump = abs(level - track.level)
        detail = f"a change of {jump:.1f} {limits.unit} has lasted, and is accepted"
        return Doubt("suspect", "reacquired", detail, jump)
