"""How one receiver makes its whole degrees, learnt from what it reports."""

import math

from tropostream.engine.sky.orbit_fit import Arcs

_VOTES_TO_DECIDE = 20.0
_MAJORITY = 0.85
_MOST_VOTES = 400.0
# The log odds from its arcs that decide each habit, and those that end the search. Truncation needs more,
# because it moves every angle.
_ODDS_OF_ROUNDING, _ODDS_OF_TRUNCATION, _FINAL_ODDS = -4.0, 7.0, 12.0

_SLOWEST_REFRESH_S = 60
_GAPS_TO_BELIEVE = 8
_GAPS_REMEMBERED = 200

# A receiver that renews its satellites in turn keeps each in a degree for whole turns. Each stay adds
#     ln(0.75 / p) if it is such a multiple, else ln(0.25 / (1 − p))
# to the fading log odds of each length of turn, where p is the chance of a multiple by accident.
_TURNS_S = 10, 15, 20, 30, 60, 120
_ON_TURN, _TURN_FADE, _TURN_ODDS = 0.75, 0.95, 8.0
_EAGER_STAYS, _THEN_EVERY = 20, 4  # later stays are only sampled, to save time

# While it is unknown whether a receiver rounds or truncates, it is taken to round, and a doubt is added to
# the sigma in quadrature. Two sigmas then cover nine in ten of the errors that truncation would give:
#     as reported, 0 to 1°: 2·√(1/12 + 0.35²) = 0.9°        once tracked, 0.5°: 2·0.27 = 0.54°
_DOUBT_REPORTED_DEG, _DOUBT_TRACKED_DEG = 0.35, 0.27
# Otherwise a tracked one has 0.2° · √(1 − stays / 6), until six stays have shown how promptly it steps.
_UNPROVEN_DEG, _STAYS_TO_PROVE = 0.2, 6

_LAG_EVERY_S = 30.0
_LAG_KNOWN_S, _LAG_BEST_S = 6.0, 3.0  # the sigma at which a lag is used, and below which old misses fade
_ROUNDING_DEG = 12**-0.5

_LEAST_NOISE_DEG = 0.001
_MOST_NOISE_DEG = 0.15
_FIRST_MEMORY, _NOISE_MEMORY = 5, 30


class ReceiverHabits:
    """`truncates` is None while it is unknown. `window_s` is 0 unless the angles are renewed slowly.

    A report is on average `lag_s` old when it is sent, give or take `lag_doubt_s`. `stale_s` is the RMS of
    that age.
    """

    __slots__ = (
        "_arcs",
        "_by_arcs",
        "_by_votes",
        "_common_s",
        "_gaps",
        "_lag_at",
        "_lag_sums",
        "_memory",
        "_refresh_s",
        "_set",
        "_stays",
        "_stepped_at",
        "_together",
        "_turn_odds",
        "_turn_s",
        "_votes",
        "hidden_lag",
        "lag_doubt_s",
        "lag_s",
        "noise_deg",
        "stale_s",
        "truncates",
        "window_s",
    )

    def __init__(self, rounding: str) -> None:
        self.truncates = None if rounding == "auto" else rounding == "truncate"
        self._set = rounding != "auto"
        self._votes = 0.0, 0.0
        self._by_votes: bool | None = None
        self._by_arcs: bool | None = None
        self._arcs = None if self._set else Arcs()
        self.window_s = self.stale_s = self.lag_s = self.lag_doubt_s = self._refresh_s = self._turn_s = 0.0
        self._stepped_at: float | None = None
        self._common_s = self._gaps = self._together = self._stays = 0
        self._turn_odds = [0.0] * len(_TURNS_S)
        self._lag_at, self._lag_sums = -math.inf, (0.0, 0.0)
        self.hidden_lag = True  # whether scatter in its steps may stand for a lag that nothing has measured
        self.noise_deg, self._memory = _LEAST_NOISE_DEG, _FIRST_MEMORY

    def vote(self, only_rounded: float, only_truncated: float) -> None:
        """Count reports that, beside their ephemeris, only one habit explains. They overrule its arcs."""
        if self._set:
            return
        keep = 0.5 if sum(self._votes) > _MOST_VOTES else 1.0
        rounded, truncated = self._votes = (
            keep * self._votes[0] + only_rounded,
            keep * self._votes[1] + only_truncated,
        )
        decided = max(rounded, truncated) >= max(_VOTES_TO_DECIDE, _MAJORITY * (rounded + truncated))
        self._by_votes = truncated > rounded if decided else None
        self.truncates = self._by_votes if decided else self._by_arcs

    @property
    def doubts_deg2(self) -> tuple[float, float]:
        """What is not yet known of it adds these to the variance of a reported and a tracked elevation."""
        if self.truncates is None:
            return _DOUBT_REPORTED_DEG**2, _DOUBT_TRACKED_DEG**2
        return 0.0, 0.0 if self._stays >= _STAYS_TO_PROVE else _UNPROVEN_DEG**2 * (
            1 - self._stays / _STAYS_TO_PROVE
        )

    @property
    def wants_arcs(self) -> bool:
        return self._arcs is not None and self._by_votes is None

    def high_step(self, sat: str, step: tuple[float, ...]) -> None:
        """A step of a satellite in medium orbit, for a receiver that `wants_arcs`."""
        if self._arcs is None:
            return
        self._arcs.add(sat, step, self.window_s, self.noise_deg)
        odds = self._arcs.log_odds
        self.truncates = self._by_arcs = None if _ODDS_OF_ROUNDING < odds < _ODDS_OF_TRUNCATION else odds > 0
        if abs(odds) > _FINAL_ODDS:
            self._arcs = None

    def stepped(self, time: float, stay_s: float, between_s: float) -> None:
        """An elevation stepped, `between_s` after its last report. `stay_s` is NaN unless it is a whole one.

        If steps come together, on one beat, that beat is the receiver's refresh.
        """
        gap_s = None if self._stepped_at is None else round(time - self._stepped_at)
        self._stepped_at, before = time, (self._refresh_s, self._turn_s)
        if gap_s == 0:
            self._together += 1
        elif gap_s is not None:
            self._common_s, self._gaps = math.gcd(self._common_s, gap_s), self._gaps + 1
        if self._gaps >= _GAPS_TO_BELIEVE:
            on_beat = self._together >= 2 and 1 < self._common_s <= _SLOWEST_REFRESH_S
            self._refresh_s = float(self._common_s) if on_beat else 0.0
        if self._gaps >= _GAPS_REMEMBERED:
            self._common_s = self._gaps = self._together = 0
        if stay_s > 0:
            self._stayed(stay_s, between_s)
        if before != (self._refresh_s, self._turn_s):
            self._settle()

    def lag_is_due(self, time: float) -> bool:
        """Whether its reports have moved on since they were last compared. Saying so takes the turn."""
        if due := abs(time - self._lag_at) >= _LAG_EVERY_S:
            self._lag_at = time
        return due

    def lagged(self, miss_by_rate: float, rate_squared: float) -> None:
        """Sums over satellites with ephemerides, whose quotient is the least-squares lag."""
        products, squares = self._lag_sums
        keep = 0.9 if squares > (_ROUNDING_DEG / _LAG_BEST_S) ** 2 else 1.0
        self._lag_sums = keep * products + miss_by_rate, keep * squares + rate_squared
        self._settle()

    def surprised(self, excess_deg2: float) -> None:
        """A step missed its prediction by this much more than expected, in square degrees."""
        variance = self.noise_deg**2
        variance += (min(excess_deg2, _MOST_NOISE_DEG**2) - variance) / self._memory
        self.noise_deg = math.sqrt(max(variance, _LEAST_NOISE_DEG**2))
        self._memory = min(self._memory + 1, _NOISE_MEMORY)

    def _stayed(self, stay_s: float, between_s: float) -> None:
        self._stays += 1
        if self._stays > _EAGER_STAYS and self._stays % _THEN_EVERY:
            return
        for at, turn_s in enumerate(_TURNS_S):
            odds = _TURN_FADE * self._turn_odds[at]
            if (chance := max(between_s, 3) / turn_s) < _ON_TURN:
                multiple = abs(math.remainder(stay_s, turn_s)) < 1.5
                odds += math.log(_ON_TURN / chance if multiple else (1 - _ON_TURN) / (1 - chance))
            self._turn_odds[at] = max(odds, -2.0)
        odds, turn_s = max(zip(self._turn_odds, _TURNS_S, strict=True))
        self._turn_s = turn_s if odds > _TURN_ODDS / (2 if self._turn_s else 1) else 0.0

    def _settle(self) -> None:
        """Angles that are renewed in turn lag by half a turn, or by nothing if they are computed ahead.

        Only ephemerides can tell which. Without them the lag is taken midway, with a doubt that spans both.
        """
        self.window_s = max(self._refresh_s, self._turn_s)
        products, squares = self._lag_sums
        self.hidden_lag = False
        if squares > (_ROUNDING_DEG / _LAG_KNOWN_S) ** 2:
            self.lag_s, self.lag_doubt_s = products / squares, _ROUNDING_DEG / math.sqrt(squares)
        elif self._turn_s > self._refresh_s:
            self.lag_s = self.lag_doubt_s = self._turn_s / 4
        else:
            self.lag_s, self.lag_doubt_s, self.hidden_lag = self._refresh_s / 2, 0.0, True
        self.stale_s = math.sqrt(self.lag_s**2 + self.lag_doubt_s**2 + self.window_s**2 / 12)
