"""One producer's delays: a one-state Kalman filter, and the checks of each delay against those before it.

All that the filter knows after a delay is in that delay's `Step`. So one that comes out of order is put in
its place, and the steps after it are filtered again.
"""

import math

from msgspec import Struct
from msgspec.structs import replace

from tropostream.engine.network.kriging import UNDECIDED
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.zenith.gnss.checks import odd_sigma
from tropostream.engine.zenith.gnss.footing import Jump
from tropostream.engine.zenith.gnss.state import NOTHING, State
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import HOUR_S

_INDEPENDENT_S = 300.0  # estimates closer together than this share their errors
# A delay is a step if it misses the filter by over max(5σ, 30 mm). That is 3σ for a new producer or in a
# dispute, and 4σ against the model alone. The new level is believed once three delays over ten minutes have
# stayed within half that gate of its first.
_GATE_SIGMAS, _WARY_SIGMAS, _FIRST_GATE_SIGMAS, _GATE_FLOOR_M = 5.0, 3.0, 4.0, 0.03
_AGREEING_TO_ACCEPT, _LASTING_S = 3, 600.0
# A solution that has been off for long may still be converging. The old level is therefore covered for
# min(1.5·the dispute's length, 90 min) more, or four times that length if the new level has wandered.
_SETTLING, _WANDERED_SETTLING, _LONGEST_SETTLING_S = 1.5, 4.0, 1.5 * HOUR_S
# A value that stays within 0.25 mm is no news after an hour and three delays, and stuck after six of each.
_UNCHANGED_M, _NO_NEWS_S, _STUCK_S, _STUCK_DELAYS = 0.00025, HOUR_S, 6 * HOUR_S, 6
_ZIGZAG_DELAYS = 4


class Habit(Struct, frozen=True):
    """How the producer's raw values have been moving.

    Two producers that cannot be told apart show as a zigzag. With Δ the change from one value to the next and
    turn = −Δ·(the Δ before), `zigzag_m2` is the running mean of the least of four turns in a row, if
    positive. That is the square of the bias between the producers, and a spike or two add nothing to it.
    """

    steady_m: float
    steady_since: float
    steady_delays: int = 1
    change_m: float = 0.0
    turns_m2: tuple[float, float, float] = (0.0, 0.0, 0.0)
    zigzag_m2: float = 0.0

    def then(self, time: float, ztd_m: float, change_m: float) -> "Habit":
        oldest_m2, *newer_m2 = self.turns_m2
        turns_m2 = newer_m2[0], newer_m2[1], max(-change_m * self.change_m, 0.0)
        zigzag_m2 = self.zigzag_m2 + (min(oldest_m2, *turns_m2) - self.zigzag_m2) / _ZIGZAG_DELAYS
        if abs(ztd_m - self.steady_m) > _UNCHANGED_M:
            return Habit(ztd_m, time, 1, change_m, turns_m2, zigzag_m2)
        return Habit(self.steady_m, self.steady_since, self.steady_delays + 1, change_m, turns_m2, zigzag_m2)

    def is_news(self, time: float) -> bool:
        return time - self.steady_since <= _NO_NEWS_S or self.steady_delays <= _AGREEING_TO_ACCEPT


class Dispute(Struct, frozen=True):
    """The delays have left the filter's level. It is kept until they have settled."""

    since: float
    latest: float  # the time of the last delay that was doubted
    old: State | None  # the level that they left; None for the model's
    new_m: float  # the first total delay at the new level
    new_since: float

    def settled(self, time: float) -> bool:
        lengths = _SETTLING if self.new_since == self.since else _WANDERED_SETTLING
        return time - self.latest >= min(lengths * (self.latest - self.since), _LONGEST_SETTLING_S)


class Step(Struct):
    """One GNSS delay with the model at its time, and then what `advance` makes of it."""

    time: float
    ztd_m: float
    difference_m: float
    noise_m: float
    wet_m: float
    model_sigma_m: float
    state: State | None = None
    doubted: int = 0  # how many in a row, this one included, have been gated and agree with each other
    dispute: Dispute | None = None
    doubt_m2: float = 0.0  # what must be added to the state's variance to cover the other level
    habit: Habit | None = None
    producer: str | None = None
    stated_sigma_m: float | None = None
    below_dry: bool = False
    site: Site | None = None

    @property
    def believed(self) -> bool:
        return self.state is not None and self.state.time == self.time and not self.doubted

    @property
    def least_m2(self) -> float:
        """The variance from this delay and the model alone. Repeating an estimate does not make it better."""
        return 1 / (1 / self.model_sigma_m**2 + 1 / self.noise_m2)

    @property
    def noise_m2(self) -> float:
        return max(self.noise_m**2, UNDECIDED * self.habit.zigzag_m2 if self.habit else 0.0)

    @property
    def verdict(self) -> Verdict:
        value, habit = self.ztd_m, self.habit
        if self.below_dry:
            detail = "is less than the dry delay alone: it is a higher station's, or the pressure is too high"
            return Verdict("ztd", "rejected", "below_dry", f"{value:g} m {detail}")
        if habit and habit.steady_delays >= _STUCK_DELAYS and self.time - habit.steady_since >= _STUCK_S:
            hours = (self.time - habit.steady_since) / HOUR_S
            detail = f"{value:g} m for {hours:.0f} hours: its producer is repeating an old solution"
            return Verdict("ztd", "rejected", "stuck", detail)
        if self.doubted:
            detail = "is a jump from what was expected: its solution may have restarted"
            return Verdict("ztd", "rejected", "step", f"{value:g} m {detail}")
        if self.dispute and self.doubt_m2 > self.noise_m2:
            return Verdict("ztd", "suspect", "step", "the delays have jumped, and may still be converging")
        if habit and habit.zigzag_m2 / 4 > self.noise_m**2:
            detail = "the delays alternate between two levels: give each of their producers a name"
            return Verdict("ztd", "suspect", "zigzag", detail)
        return odd_sigma(self.stated_sigma_m) or _GOOD

    def follow(self, jump: Jump) -> None:
        self.difference_m -= jump.ztd_m
        self.wet_m += jump.zwd_m
        self.state = self.state and self.state.after(jump)
        if self.dispute and self.dispute.old:
            self.dispute = replace(self.dispute, old=self.dispute.old.after(jump))


_GOOD = Verdict("ztd", "good")


def advance(before: Step | None, step: Step, others: State | None) -> None:
    """Fills in `step`. A producer's first delay has none before it, and is judged by the `others`' state."""
    state = before.state if before else others
    step.habit = habit = _habit(before, step)
    step.state, step.doubted, step.doubt_m2 = state, 0, habit.zigzag_m2 / 4
    step.dispute = before.dispute if before else None
    if step.dispute and before and not before.doubted and step.dispute.settled(step.time):
        step.dispute = None

    prior = state.at(step.time, step.wet_m, step.site) if state else NOTHING
    expected_m, variance_m2 = prior.difference_m, prior.variance_m2(step.model_sigma_m)
    noise_m2, surprise_m = step.noise_m2, step.difference_m - expected_m
    sigmas = _GATE_SIGMAS if before and not step.dispute else _WARY_SIGMAS
    if not prior.kept:
        sigmas = _FIRST_GATE_SIGMAS
    gate_m = max(sigmas * math.sqrt(variance_m2 + noise_m2), _GATE_FLOOR_M)

    if step.below_dry or abs(surprise_m) > gate_m:
        stands = _model_jumped(before, step, gate_m / 2) or _has_lasted(before, step, gate_m / 2)
        if not stands or step.below_dry or not habit.is_news(step.time):
            step.doubt_m2 = UNDECIDED * surprise_m**2
            return
        variance_m2 = surprise_m**2
    elif before is None:
        if noise_m2 < 4 * variance_m2:  # it is about as good as the others, and so starts on its own
            expected_m, variance_m2 = 0.0, step.model_sigma_m**2
    elif state:
        noise_m2 *= max(1.0, _INDEPENDENT_S / max(step.time - state.time, 0.01))

    step.doubted = 0
    if habit.is_news(step.time):
        gain = variance_m2 / (variance_m2 + noise_m2)
        after_m2 = max((1 - gain) * variance_m2, min(step.least_m2, variance_m2))
        difference_m = expected_m + gain * (step.difference_m - expected_m)
        step.state = State(step.time, difference_m, after_m2, step.wet_m, step.site)
    if step.dispute and step.dispute.settled(step.time):
        step.dispute = None
    if step.dispute:
        old = step.dispute.old.at(step.time, step.wet_m, step.site) if step.dispute.old else NOTHING
        levels_m = step.difference_m, step.state.difference_m if step.state else 0.0
        step.doubt_m2 += UNDECIDED * max((level_m - old.difference_m) ** 2 for level_m in levels_m)


def _habit(before: Step | None, step: Step) -> Habit:
    if before is None or before.habit is None:
        return Habit(step.ztd_m, step.time)
    return before.habit.then(step.time, step.ztd_m, step.ztd_m - before.ztd_m)


def _model_jumped(before: Step | None, step: Step, within_m: float) -> bool:
    """Whether the delays go on as they were, so that the surprise comes from a sensor."""
    if before is None or not before.believed or step.below_dry:
        return False
    return abs(step.ztd_m - before.ztd_m) < within_m < abs(step.difference_m - before.difference_m)


def _has_lasted(before: Step | None, step: Step, within_m: float) -> bool:
    """Counts a gated delay in the dispute, and says whether its level is now to be believed."""
    dispute = step.dispute or Dispute(step.time, step.time, step.state, step.ztd_m, step.time)
    if before and before.doubted and abs(step.ztd_m - dispute.new_m) < within_m:
        step.doubted, step.dispute = before.doubted + 1, replace(dispute, latest=step.time)
    else:
        step.doubted = 1
        step.dispute = replace(dispute, latest=step.time, new_m=step.ztd_m, new_since=step.time)
    return step.doubted >= _AGREEING_TO_ACCEPT and step.time - step.dispute.new_since >= _LASTING_S
