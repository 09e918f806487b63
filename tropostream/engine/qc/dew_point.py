"""Tells a dew point that is sent as the humidity from the humidity of a desert.

One reading cannot: 12 is a fair value for either at 30 °C. But a dew point is never above the temperature,
and it stays put as the day warms, whereas a relative humidity falls by about 6 % of itself for each degree.
"""

from msgspec import Struct

from tropostream.geodesy.times import DAY_S

_LEAST_FALL_PER_C = 0.01
_LEAST_VARIANCE_C2 = 1.0  # a day whose temperature varies less says nothing


class DryDays(Struct):
    """The regression of the "humidity" on the temperature, a day at a time, while it stays the smaller."""

    start: float
    unmoved: int = 0  # days in a row on which it did not fall with the warmth
    responded: bool = False  # on the last day that could tell, it did
    count: int = 0
    sum_t: float = 0.0
    sum_h: float = 0.0
    sum_tt: float = 0.0
    sum_th: float = 0.0

    def with_reading(self, temperature_c: float, humidity: float, time: float) -> "DryDays":
        today = self._next_day(time) if self.count and abs(time - self.start) >= DAY_S else self
        today.count += 1
        today.sum_t += temperature_c
        today.sum_h += humidity
        today.sum_tt += temperature_c**2
        today.sum_th += temperature_c * humidity
        return today

    def _next_day(self, time: float) -> "DryDays":
        mean_t, mean_h = self.sum_t / self.count, self.sum_h / self.count
        variance = self.sum_tt / self.count - mean_t**2
        if variance < _LEAST_VARIANCE_C2:
            return DryDays(time, self.unmoved, self.responded)
        slope = (self.sum_th / self.count - mean_t * mean_h) / variance
        responded = slope < -_LEAST_FALL_PER_C * abs(mean_h)
        return DryDays(time, 0 if responded else self.unmoved + 1, responded)
