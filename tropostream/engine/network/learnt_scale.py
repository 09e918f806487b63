"""A factor on a variance, learnt from the squared misses that the variance should have described.

    factor = (Σ wᵢ·ratioᵢ + prior_h·prior) / (Σ wᵢ + prior_h),   wᵢ = hoursᵢ · 2^(−ageᵢ / half-life)

A miss counts for the hours since the one before it, one at most, so the rate of a feed does not matter. With
no misses, and long after the last, the factor is the prior.
"""

from msgspec import Struct

from tropostream.geodesy.times import HOUR_S

LEARN_EVERY_S = 1500.0  # misses closer together than this say much the same


class Memory(Struct, frozen=True, kw_only=True):
    half_life_h: float
    prior_h: float  # the prior counts for this many hours of misses
    least: float
    most: float


class LearntScale(Struct):
    time: float = 0.0  # of the last miss
    hours: float = 0.0
    total: float = 0.0

    def add(self, ratio: float, time: float, memory: Memory) -> None:
        """`ratio` is a squared miss over its unscaled variance."""
        kept, hours = self._kept(time, memory), min(abs(time - self.time) / HOUR_S, 1.0)
        self.time, self.hours, self.total = time, kept * self.hours + hours, kept * self.total + hours * ratio

    def factor(self, time: float, memory: Memory, prior: float = 1.0) -> float:
        kept = self._kept(time, memory)
        mean = (kept * self.total + memory.prior_h * prior) / (kept * self.hours + memory.prior_h)
        return min(max(mean, memory.least), memory.most)

    def _kept(self, time: float, memory: Memory) -> float:
        return float(0.5 ** (abs(time - self.time) / (memory.half_life_h * HOUR_S)))
