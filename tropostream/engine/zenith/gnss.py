"""GNSS zenith delays against the weather model: a one-state Kalman filter on their difference.

The difference forgets itself in about a day, so the estimate relaxes to the model as GNSS ages. Pressure
acts at once. Changes in the model's wet part are let in over a few hours, being mostly noise at first.
"""

import math
from array import array
from bisect import bisect_left, bisect_right

import numpy as np
from msgspec import Struct, field

from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.zenith.surface import ZenithEstimate, with_total
from tropostream.geodesy.times import DAY_S

DEFAULT_SIGMA_M = 0.003
GNSS_LIFE_S = 4 * DAY_S  # a delay has no say after this

_HOUR_S = 3600.0
_MEMORY_S = DAY_S
_WET_LAG_S = 3 * _HOUR_S
_INDEPENDENT_S = 300.0  # estimates closer together than this share their errors
_GATE_SIGMAS, _GATE_FLOOR_M = 5.0, 0.03
_WILD_SIGMAS, _WILD_FLOOR_M = 6.0, 0.05
_AGREEING_TO_ACCEPT = 3
_STEPS_KEPT = 16
_RECENT_EVERY_S, _RECENT_S, _OLD_EVERY_S = 300.0, 3 * _HOUR_S, 1500.0
_DRIFT_M_PER_S = 0.005 / _HOUR_S  # of the model, where no sample of it is near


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


class ModelHistory:
    """The model's recent past, for delays that come late. It is thinned with age, to a few kilobytes."""

    __slots__ = ("_times", "_values")

    def __init__(self) -> None:
        self._times, self._values = array("d"), array("f")

    def dump(self) -> tuple[bytes, bytes]:
        return np.asarray(self._times, "<f8").tobytes(), np.asarray(self._values, "<f4").tobytes()

    @classmethod
    def load(cls, times: bytes, values: bytes) -> "ModelHistory":
        """Raises ValueError."""
        history = cls()
        history._times.extend(np.frombuffer(times, "<f8").tolist())
        history._values.extend(np.frombuffer(values, "<f4").tolist())
        if len(history._values) != 3 * len(history._times):
            raise ValueError("its history is damaged")
        return history

    def forget_after(self, time: float) -> None:
        kept = bisect_right(self._times, time)
        del self._times[kept:], self._values[3 * kept :]

    def add(self, time: float, estimate: ZenithEstimate) -> None:
        times, values = self._times, self._values
        if times and time < times[-1] - DAY_S:  # the clock stepped back
            del times[:], values[:]
        if times and time < times[-1] + _RECENT_EVERY_S:
            return
        times.append(time)
        values.extend((estimate.zhd_m, estimate.zwd_m, estimate.ztd_sigma_m))
        old = bisect_left(times, time - _RECENT_S) - 1
        if old > 0 and times[old] - times[old - 1] < _OLD_EVERY_S:
            del times[old], values[3 * old : 3 * old + 3]
        expired = bisect_left(times, time - GNSS_LIFE_S)
        del times[:expired], values[: 3 * expired]

    def at(
        self, time: float, latest_time: float, latest: ZenithEstimate
    ) -> tuple[float, float, float, float]:
        """Hydrostatic, wet and sigma, and the time to the nearest sample. `latest` continues the history."""
        times, values = self._times, self._values
        after = bisect_left(times, time)
        late_time, late = latest_time, [latest.zhd_m, latest.zwd_m, latest.ztd_sigma_m]
        if after < len(times):
            late_time, late = times[after], list(values[3 * after : 3 * after + 3])
        if after == 0 or time >= late_time:
            return late[0], late[1], late[2], abs(late_time - time)
        early_time, early = times[after - 1], values[3 * after - 3 : 3 * after]
        share = (time - early_time) / (late_time - early_time)
        zhd_m, zwd_m, sigma_m = (a + share * (b - a) for a, b in zip(early, late, strict=True))
        return zhd_m, zwd_m, sigma_m, min(time - early_time, late_time - time)


class GnssFilter(Struct):
    """The last few steps are kept, so that one which comes out of order can be put in its place."""

    steps: list[Step] = field(default_factory=list)

    @property
    def state(self) -> State | None:
        return self.steps[-1].state if self.steps else None

    def add(
        self, time: float, ztd_m: float, sigma_m: float | None, model: tuple[float, float, float, float]
    ) -> Verdict:
        zhd_m, wet_m, model_sigma_m, gap_s = model
        difference_m, steps = ztd_m - zhd_m - wet_m, self.steps
        if is_wild(difference_m, model_sigma_m):
            return Verdict(
                "ztd", "rejected", "range", f"{ztd_m:g} m where about {zhd_m + wet_m:.2f} m is expected"
            )
        if steps and time < steps[-1].time - GNSS_LIFE_S:
            return Verdict("ztd", "rejected", "out_of_order", "days older than the newest delay")
        noise_m = math.hypot(min(sigma_m or DEFAULT_SIGMA_M, 1.0), min(_DRIFT_M_PER_S * gap_s, model_sigma_m))
        at = bisect_left(steps, time, key=lambda step: step.time)
        if at < len(steps) and steps[at].time == time:
            if steps[at].ztd_m == ztd_m:
                return Verdict("ztd", "unchecked", "repeat", "the same value and time as before")
            del steps[at]
        elif at == 0 and len(steps) > _STEPS_KEPT:
            return Verdict("ztd", "unchecked", "out_of_order", "many newer delays have been used already")
        steps.insert(at, step := Step(time, ztd_m, difference_m, noise_m, wet_m, model_sigma_m))
        for index in range(at, len(steps)):
            _filter(steps[index - 1] if index else None, steps[index])
        del steps[: -_STEPS_KEPT - 1]
        if step.doubted:
            return Verdict("ztd", "rejected", "step", f"{ztd_m:g} m is a jump from the delays before it")
        return Verdict("ztd", "good")

    def forget_after(self, time: float) -> None:
        """For when the host's clock has stepped back."""
        self.steps = [step for step in self.steps if step.time <= time]

    def apply(self, estimate: ZenithEstimate, time: float) -> ZenithEstimate:
        if (state := self.state) is None or time - state.time >= GNSS_LIFE_S:
            return estimate
        difference_m, variance_m2, kept = state.at(time, estimate.zwd_m, estimate.ztd_sigma_m)
        return with_total(
            estimate,
            estimate.zhd_m + estimate.zwd_m + difference_m,
            math.sqrt(variance_m2),
            source="gnss",
            measured_at=estimate.measured_at | {"ztd": state.time},
            wet_faded=estimate.wet_faded * (1 - kept**2),
        )


def _filter(before: Step | None, step: Step) -> None:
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
