"""The recent values of one quantity, against which a spike stands out."""

import math
from bisect import bisect_left

from msgspec import Struct

_SLOTS = 30
_WARM = 4
_UNTHINNED = 8
_SIGMA_PER_MAD = 1.4826  # for a normal distribution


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
