"""How one receiver makes its whole degrees, learnt from what it reports."""

import math

_VOTES_TO_DECIDE = 20.0
_MAJORITY = 0.85
_MOST_VOTES = 400.0

_SLOWEST_REFRESH_S = 60
_GAPS_TO_BELIEVE = 8
_GAPS_REMEMBERED = 200

_LEAST_NOISE_DEG = 0.001
_MOST_NOISE_DEG = 0.15
_NOISE_MEMORY = 30


class ReceiverHabits:
    """`truncates` is None while it is unknown. `refresh_s` is 0 unless the angles are renewed slowly."""

    __slots__ = (
        "_common_s",
        "_gaps",
        "_set",
        "_stepped_at",
        "_together",
        "_votes",
        "noise_deg",
        "refresh_s",
        "truncates",
    )

    def __init__(self, rounding: str) -> None:
        self.truncates = None if rounding == "auto" else rounding == "truncate"
        self._set = rounding != "auto"
        self._votes = 0.0, 0.0
        self.refresh_s = 0.0
        self._stepped_at: float | None = None
        self._common_s = self._gaps = self._together = 0
        self.noise_deg = _LEAST_NOISE_DEG

    def vote(self, only_rounded: float, only_truncated: float) -> None:
        """Count reports that, beside their ephemeris, only one habit explains."""
        if self._set:
            return
        keep = 0.5 if sum(self._votes) > _MOST_VOTES else 1.0
        rounded, truncated = self._votes = (
            keep * self._votes[0] + only_rounded,
            keep * self._votes[1] + only_truncated,
        )
        decided = max(rounded, truncated) >= max(_VOTES_TO_DECIDE, _MAJORITY * (rounded + truncated))
        self.truncates = truncated > rounded if decided else None

    def stepped(self, time: float) -> None:
        """An elevation stepped. If steps come together, on one beat, that beat is the receiver's refresh."""
        gap_s = None if self._stepped_at is None else round(time - self._stepped_at)
        self._stepped_at = time
        if gap_s == 0:
            self._together += 1
        elif gap_s is not None:
            self._common_s, self._gaps = math.gcd(self._common_s, gap_s), self._gaps + 1
        if self._gaps >= _GAPS_TO_BELIEVE:
            on_beat = self._together >= 2 and 1 < self._common_s <= _SLOWEST_REFRESH_S
            self.refresh_s = float(self._common_s) if on_beat else 0.0
        if self._gaps >= _GAPS_REMEMBERED:
            self._common_s = self._gaps = self._together = 0

    def surprised(self, excess_deg2: float) -> None:
        """A step missed its prediction by this much more than expected, in square degrees."""
        variance = self.noise_deg**2
        variance += (min(excess_deg2, _MOST_NOISE_DEG**2) - variance) / _NOISE_MEMORY
        self.noise_deg = math.sqrt(max(variance, _LEAST_NOISE_DEG**2))
