"""Learns a site's sigmas from its own misses, using the past only.

About every half hour, a delay is compared with what the filter's states of one and of three hours before
would have forecast, and with the model alone. In the notation of `state.py`, the variance at an age t becomes

    k²·P + s(t)·(1 − k²)·σ²

where s is a running mean of (miss² − k²·P) / ((1 − k²)·σ²) for each of the two ages, and of miss² / σ² for
the model. The model's factor holds from a day on, and s is geometric in log t between the three. Forecasts
are made from stored states, so neither the rate of a feed nor its latency matters.

Rough air comes in spells. Each age therefore has a slow mean, which is the prior of a fast one.
"""

import math

from msgspec import Struct, field

from tropostream.engine.network.learnt_scale import LEARN_EVERY_S, LearntScale, Memory
from tropostream.engine.zenith.gnss.footing import Jump
from tropostream.engine.zenith.gnss.state import State
from tropostream.engine.zenith.gnss.track import Step
from tropostream.geodesy.times import DAY_S, HOUR_S

_NEAR_S, _FAR_S, _MODEL_S = HOUR_S, 3 * HOUR_S, DAY_S
_EARLY, _LATE = 0.8, 3.0  # a state stands for an age if it is between these multiples of it old
_SLOW = Memory(half_life_h=72.0, prior_h=2.0, least=0.03, most=9.0)
_FAST = Memory(half_life_h=3.0, prior_h=6.0, least=0.03, most=9.0)
_MODEL = Memory(half_life_h=30 * 24.0, prior_h=48.0, least=1 / 9, most=9.0)
_MOST_RATIO = 36.0  # no one miss counts for more than six unscaled sigmas
_POOREST_TRUTH_M = 0.008


class Forecasts(Struct):
    """The factor for one age."""

    slow: LearntScale = field(default_factory=LearntScale)
    fast: LearntScale = field(default_factory=LearntScale)

    def score(self, state: State, step: Step) -> None:
        forecast = state.at(step.time, step.wet_m, step.site)
        growth_m2 = (1 - forecast.kept**2) * step.model_sigma_m**2
        missed_m2 = (step.difference_m - forecast.difference_m) ** 2 - forecast.kept**2 * forecast.start_m2
        ratio = min(max(missed_m2 / growth_m2, -1.0), _MOST_RATIO)
        self.slow.add(ratio, step.time, _SLOW)
        self.fast.add(ratio, step.time, _FAST)

    def factor(self, time: float) -> float:
        return self.fast.factor(time, _FAST, prior=self.slow.factor(time, _SLOW))


class Misses(Struct):
    """The model errs differently with a hygrometer and without, so each case has its own factor."""

    states: list[State] = field(default_factory=list)
    near: Forecasts = field(default_factory=Forecasts)
    far: Forecasts = field(default_factory=Forecasts)
    measured: LearntScale = field(default_factory=LearntScale)
    unmeasured: LearntScale = field(default_factory=LearntScale)

    def is_due(self, step: Step) -> bool:
        spaced = not self.states or step.time - self.states[-1].time >= LEARN_EVERY_S
        return spaced and step.believed and step.noise_m <= _POOREST_TRUTH_M

    def learn(self, step: Step, state: State, wet_faded: float) -> None:
        """From a delay that `is_due`, and the state after it. The first hours only gather states."""
        if oldest := self._aged(step.time, _FAR_S):
            for forecasts, age_s in ((self.near, _NEAR_S), (self.far, _FAR_S)):
                if (start := self._aged(step.time, age_s)) and step.time - start.time <= _LATE * age_s:
                    forecasts.score(start, step)
            ratio = min((step.difference_m / step.model_sigma_m) ** 2, _MOST_RATIO)
            (self.measured if wet_faded < 0.5 else self.unmeasured).add(ratio, step.time, _MODEL)
            del self.states[: self.states.index(oldest)]
        self.states.append(state)

    def model_factor(self, time: float, wet_faded: float) -> float:
        measured = self.measured.factor(time, _MODEL)
        return measured + wet_faded * (self.unmeasured.factor(time, _MODEL) - measured)

    def growth_factor(self, start: float, age_s: float, model_factor: float) -> float:
        """The s of the equation above, for a state of the time `start`."""
        if age_s <= _NEAR_S:
            return self.near.factor(start)
        if age_s <= _FAR_S:
            return _between(self.near.factor(start), self.far.factor(start), age_s, _NEAR_S, _FAR_S)
        return _between(self.far.factor(start), model_factor, min(age_s, _MODEL_S), _FAR_S, _MODEL_S)

    def follow(self, jump: Jump) -> None:
        self.states = [state.after(jump) for state in self.states]

    def forget_after(self, time: float) -> None:
        self.states = [state for state in self.states if state.time <= time]

    def _aged(self, time: float, age_s: float) -> State | None:
        return next((state for state in reversed(self.states) if time - state.time >= _EARLY * age_s), None)


def _between(early: float, late: float, age_s: float, early_s: float, late_s: float) -> float:
    return early * math.pow(late / early, math.log(age_s / early_s) / math.log(late_s / early_s))
