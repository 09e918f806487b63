"""A series of values that agree with each other, and when a rival series replaces the accepted one.

Temperature and humidity do jump, so their new level is accepted once it has lasted. Pressure hardly does: a
barometer's new level must also suit the site's own past, or move as a cyclone does.
"""

import math

from msgspec import Struct

from tropostream.engine.qc.limits import PRESSURE, Limits
from tropostream.engine.qc.norm import Expected
from tropostream.geodesy.times import DAY_S, HOUR_S

STEP_FACTOR = 2.0  # the step limit, in ordinary changes
PACE_FACTOR = 2.0  # a cyclone's fall can double from one reading to the next
_PACE_MEMORY = 0.7  # per reading: long enough to cross the eye

# A new level must last 1 min·(its jump / 2c)², where c is the ordinary change in a minute: weather wanders at
# random, so twice the jump takes four times as long.
SHORTEST_WAIT_S = 120.0
_LONGEST_WAIT_S = 6 * HOUR_S
UNSUITED_WAIT_S = 7 * DAY_S  # for a pressure that does not suit the site's past
_BELIEVED_SIGMAS = 3.0
_ODD_SIGMAS = 1.5  # a norm this far from the usual pressure may have been learnt from a faulty barometer
_OUTAGE_S = 1.25 * HOUR_S  # longer than the slowest feed's interval

# A deep low is never steady, whereas a wrong level moves only as ordinary weather does.
_STORM_HPA, _STORM_HPA_PER_S = 2.0, 1.5 / HOUR_S
_STORM_FACTOR = 4.0  # how far a cyclone may deepen unseen, in ordinary changes

# A barometer's accepted jump stays in doubt while it is larger than a thunderstorm's:
#     offset = jump·exp(−t / 14 d)
# An erratic barometer's jumps add up to nothing, and are forgotten within hours.
_THUNDERSTORM_HPA, _OFFSET_MEMORY_S = 6.0, 14 * DAY_S
_SETTLED_S = 3 * HOUR_S  # a shorter track may itself have been the fault


class Track(Struct):
    """Successive values that agree with each other. `pace` is the size of their sustained changes."""

    level: float
    time: float
    start: float
    first: float
    count: int = 1
    change: float = 0.0
    pace: float = 0.0
    silence_s: float = 0.0  # before a rival's first value
    ordinary_at: float | None = None  # when a barometer's series last gave reason to believe it

    @property
    def lasted_s(self) -> float:
        return self.time - self.start

    @property
    def credible(self) -> bool:
        """Whether a rival may be the truth: it has been confirmed once, or it came after an outage."""
        return self.count > 1 or self.silence_s > _OUTAGE_S

    def extend(self, level: float, time: float, after_gap: bool = False) -> None:
        change = 0.0 if after_gap else level - self.level
        sustained = min(abs(change), PACE_FACTOR * abs(self.change)) if change * self.change > 0 else 0.0
        self.pace = 0.0 if after_gap else max(sustained, self.pace * _PACE_MEMORY)
        self.level, self.time, self.change = level, time, change
        self.count += 1

    def admits(self, level: float, time: float, broke_from: "Track", limits: Limits) -> bool:
        """Whether a value agrees with this rival."""
        change = level - self.level
        unseen = (
            self.silence_s > _OUTAGE_S and limits is PRESSURE
        )  # a storm's pace may have built up meanwhile
        factor = _STORM_FACTOR if unseen else 1.0
        if abs(change) <= factor * limits.ordinary_change(time - self.time):
            return True
        # A steep but even trend agrees with itself too, and the jump from the track was its first step.
        previous = self.change if self.count > 1 else self.level - broke_from.level
        return 1 / PACE_FACTOR <= previous / change <= PACE_FACTOR


def ordinary_wait_s(track: Track, rival: Track, limits: Limits) -> float:
    minute_s, minute_change = limits.changes[0]
    breach = min(abs(rival.level - track.level), abs(rival.first - track.level))
    wait_s = minute_s * (breach / (STEP_FACTOR * minute_change)) ** 2
    return min(max(wait_s, SHORTEST_WAIT_S), _LONGEST_WAIT_S)


def suits(new: float, old: float, expected: Expected) -> bool:
    """Whether a pressure that did not arrive smoothly can be believed."""
    if abs(new - old) <= _THUNDERSTORM_HPA and expected.sigmas(old) <= _BELIEVED_SIGMAS:
        return True
    return expected.sigmas(new) <= max(_BELIEVED_SIGMAS, expected.sigmas(old)) or mends(new, old, expected)


def mends(new: float, old: float, expected: Expected) -> bool:
    """Whether a jump looks like the end of a fault: back to the norm, or away from a norm that was odd."""
    if expected.sigmas(new) <= _BELIEVED_SIGMAS < expected.sigmas(old):
        return True
    odd = abs(expected.centre - expected.usual)
    return odd > _ODD_SIGMAS * expected.usual_sigma and abs(new - expected.usual) < odd / 2


def is_storm(track: Track, rival: Track, expected: Expected, limits: Limits) -> bool:
    """Whether the rival is a cyclone that deepened during an outage, or whose eyewall outran the limits."""
    moved = abs(rival.level - rival.first)
    if rival.level > expected.centre or moved < max(_STORM_HPA, _STORM_HPA_PER_S * rival.lasted_s):
        return False
    if track.level < expected.centre - _BELIEVED_SIGMAS * expected.sigma:
        return track.ordinary_at is not None
    return abs(rival.first - track.level) <= _STORM_FACTOR * limits.ordinary_change(rival.silence_s)


def offset_after(track: Track, rival: Track, offset: float, expected: Expected, limits: Limits) -> float:
    """A jump adds to the offset if it undoes it, or if it is no weather and left a settled, calm track."""
    jump = rival.first - track.level
    weather = max(_THUNDERSTORM_HPA, STEP_FACTOR * limits.ordinary_change(rival.start - track.time))
    settled = track.lasted_s > _SETTLED_S and expected.sigmas(track.level) <= _BELIEVED_SIGMAS
    if jump * offset < 0 or (settled and abs(jump) > weather):
        offset += jump
    return offset_left(offset, 0.0, erratic=False)


def offset_left(offset: float, elapsed_s: float, *, erratic: bool) -> float:
    offset *= math.exp(-elapsed_s / (HOUR_S if erratic else _OFFSET_MEMORY_S))
    return offset if abs(offset) >= _THUNDERSTORM_HPA else 0.0
