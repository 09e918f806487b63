"""GNSS zenith delays, as a one-state Kalman filter on their difference from the earlier stages' model.

At an age t after the last delay, with d the filtered difference, P its variance and σ the model's sigma,

    total    = model + k·d + exp(−t / 3 h)·(the model's wet delay then − now)
    variance = k²·P + (1 − k²)·σ²
    weight   = k·(1 − P/σ² as it was then),   k = exp(−t / 1 day), brought to 0 over the fourth day

So pressure acts at once, and the estimate relaxes to the model as GNSS ages. Changes in the model's wet delay
are let in over a few hours, because at first they are mostly noise.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence

from msgspec import Struct, field

from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.zenith.estimate import Clocks, ZenithEstimate
from tropostream.engine.zenith.model_history import KEPT_S, ModelHistory, ModelSample
from tropostream.engine.zenith.stage import Context, Earlier, Stage
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.times import DAY_S, HOUR_S

DEFAULT_SIGMA_M = 0.003
GNSS_LIFE_S = KEPT_S  # four days, after which a delay has no weight

_MEMORY_S = DAY_S
_WET_LAG_S = 3 * HOUR_S
_INDEPENDENT_S = 300.0  # estimates closer together than this share their errors
# A delay is a jump if it misses the filter by over max(5σ, 30 mm); the third in a row that agree is believed.
_GATE_SIGMAS, _GATE_FLOOR_M = 5.0, 0.03
_AGREEING_TO_ACCEPT = 3
_WILD_SIGMAS, _WILD_FLOOR_M = 6.0, 0.05  # it is impossible if it misses the model by over 6σ + 50 mm
_STEPS_KEPT = 16
_DRIFT_M_PER_S = 0.005 / HOUR_S  # of the model, where no sample of it is near


def is_wild(difference_m: float, model_sigma_m: float) -> bool:
    """Whether no weather could put a GNSS delay this far from the model."""
    return not abs(difference_m) <= _WILD_SIGMAS * model_sigma_m + _WILD_FLOOR_M


class Step(Struct):
    """One GNSS delay with the model at its time, and the filter's state after it."""

    time: float
    ztd_m: float
    difference_m: float
    noise_m: float
    wet_m: float
    model_sigma_m: float
    state: "State | None" = None
    doubted: int = 0  # how many in a row, this one included, have been gated and agree with each other


class State(Struct, frozen=True):
    """The filtered difference at the time of a delay, and the model's wet delay then."""

    time: float
    difference_m: float
    variance_m2: float
    wet_m: float

    def at(self, time: float, wet_m: float, model_sigma_m: float) -> tuple[float, float, float]:
        """The difference, its variance, and the share of it that is remembered."""
        age_s = max(time - self.time, 0.0)
        kept = math.exp(-age_s / _MEMORY_S) * min(max((GNSS_LIFE_S - age_s) / DAY_S, 0.0), 1.0)
        held_back_m = math.exp(-age_s / _WET_LAG_S) * (self.wet_m - wet_m)
        variance_m2 = kept**2 * self.variance_m2 + (1 - kept**2) * model_sigma_m**2
        return kept * self.difference_m + held_back_m, variance_m2, kept


class GnssFilter(Struct):
    """The last few steps are kept, so that one which comes out of order can be put in its place."""

    steps: list[Step] = field(default_factory=list)

    @property
    def state(self) -> State | None:
        return self.steps[-1].state if self.steps else None

    def add(self, delay: GnssDelay, model: ModelSample) -> Verdict:
        time, ztd_m, steps = delay.time, delay.ztd_m, self.steps
        difference_m = ztd_m - model.zhd_m - model.zwd_m
        if is_wild(difference_m, model.sigma_m):
            detail = f"{ztd_m:g} m where about {model.zhd_m + model.zwd_m:.2f} m is expected"
            return Verdict("ztd", "rejected", "range", detail)
        if steps and time < steps[-1].time - GNSS_LIFE_S:
            return Verdict("ztd", "rejected", "out_of_order", "days older than the newest delay")
        drift_m = min(_DRIFT_M_PER_S * model.gap_s, model.sigma_m)
        noise_m = math.hypot(min(delay.sigma_m or DEFAULT_SIGMA_M, 1.0), drift_m)
        at = bisect_left(steps, time, key=lambda step: step.time)
        if at < len(steps) and steps[at].time == time:
            if steps[at].ztd_m == ztd_m:
                return Verdict("ztd", "unchecked", "repeat", "the same value and time as before")
            del steps[at]
        elif at == 0 and len(steps) > _STEPS_KEPT:
            return Verdict("ztd", "unchecked", "out_of_order", "many newer delays have been used already")
        steps.insert(at, step := Step(time, ztd_m, difference_m, noise_m, model.zwd_m, model.sigma_m))
        for index in range(at, len(steps)):
            _filter(steps[index - 1] if index else None, steps[index])
        del steps[: -_STEPS_KEPT - 1]
        if step.doubted:
            return Verdict("ztd", "rejected", "step", f"{ztd_m:g} m is a jump from the delays before it")
        return Verdict("ztd", "good")


class GnssState(Struct, frozen=True):
    """What a checkpoint keeps of this stage."""

    filter: GnssFilter
    history: ModelHistory


class GnssDelays(Stage):
    """Each delay is compared with the model as that stood at the delay's own time, so it may come late."""

    __slots__ = ("_newest_input", "state")

    source = "gnss"

    def __init__(self, context: Context) -> None:
        self.state = GnssState(GnssFilter(), ModelHistory())
        self._newest_input = -math.inf  # of the earlier stages, at the last zenith message

    @property
    def last_time(self) -> float | None:
        return state.time if (state := self.state.filter.state) else None

    @property
    def steady_until(self) -> float:
        return -math.inf if self.state.filter.steps else math.inf

    def remember(self, estimate: ZenithEstimate, time: float) -> None:
        """Weather that comes late outdates the samples after it, which were made without it."""
        before, self._newest_input = self._newest_input, max(estimate.measured_at.values(), default=-math.inf)
        if self._newest_input > before:
            self.state.history.forget_after(time)
        self.state.history.add(time, estimate)

    def forget_after(self, time: float) -> None:
        self.state.history.forget_after(time)
        self.state.filter.steps = [step for step in self.state.filter.steps if step.time <= time]

    def restore(self, state: object) -> None:
        if isinstance(state, GnssState):
            self.state = state

    def take(self, record: object, time: float, earlier: Earlier) -> Sequence[Verdict]:
        if not isinstance(record, GnssDelay):
            return ()
        latest_time = max(time, earlier.last_time or time)
        model = self.state.history.at(time, latest_time, earlier.estimate(latest_time))
        return [self.state.filter.add(record, model)]

    def improve(self, estimate: ZenithEstimate, at: Clocks) -> ZenithEstimate:
        state = self.state.filter.state
        if state is None or at.weather - state.time >= GNSS_LIFE_S:
            return estimate
        difference_m, variance_m2, kept = state.at(at.weather, estimate.zwd_m, estimate.ztd_sigma_m)
        learnt = max(1 - state.variance_m2 / self.state.filter.steps[-1].model_sigma_m ** 2, 0.0)
        return estimate.with_total(
            self.source,
            kept * learnt,
            ztd_m=estimate.ztd_m + difference_m,
            sigma_m=math.sqrt(variance_m2),
            measured_at=estimate.measured_at | {"ztd": state.time},
            wet_faded=estimate.wet_faded * (1 - kept**2),
        )


def _filter(before: Step | None, step: Step) -> None:
    """Sets the state after `step`. A jump leaves the state as it was, until enough delays agree on it."""
    state = before.state if before else None
    expected_m, variance_m2, noise_m2 = 0.0, step.model_sigma_m**2, step.noise_m**2
    least_m2 = 1 / (1 / variance_m2 + 1 / noise_m2)  # repeating an estimate does not make it better
    if state:
        expected_m, variance_m2, _ = state.at(step.time, step.wet_m, step.model_sigma_m)
    surprise_m = step.difference_m - expected_m
    gate_m = max(_GATE_SIGMAS * math.sqrt(variance_m2 + noise_m2), _GATE_FLOOR_M)
    if before and state and abs(surprise_m) > gate_m:
        agrees = abs(step.ztd_m - before.ztd_m) < gate_m / 2
        step.state, step.doubted = state, before.doubted + 1 if agrees else 1
        if not agrees or 0 < before.doubted < _AGREEING_TO_ACCEPT - 1:
            return
        variance_m2 = surprise_m**2  # the jump has lasted, or it was the model that jumped
    elif state:
        noise_m2 *= max(1.0, _INDEPENDENT_S / max(step.time - state.time, 0.01))
    gain = variance_m2 / (variance_m2 + noise_m2)
    after_m2 = max((1 - gain) * variance_m2, min(least_m2, variance_m2))
    step.state, step.doubted = State(step.time, expected_m + gain * surprise_m, after_m2, step.wet_m), 0
