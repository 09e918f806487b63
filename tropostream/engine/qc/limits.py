"""What real weather can do: the fixed limits of each quantity, and how far it strays at each latitude."""

import math
from itertools import pairwise

from msgspec import Struct

from tropostream.engine.qc.verdict import Doubt, Quantity
from tropostream.geodesy.times import HOUR_S


class Limits(Struct, frozen=True):
    """One quantity's limits, in its `unit`.

    `changes` pairs an interval in seconds with the change that weather seldom exceeds in it. `still_s` is
    how long a sound sensor may repeat itself; `still_whole_s` the same when it reports whole units.
    """

    quantity: Quantity
    unit: str
    low: float
    high: float
    changes: tuple[tuple[float, float], ...]
    still_s: float
    still_whole_s: float
    saturated: float = math.inf

    def ordinary_change(self, interval_s: float) -> float:
        """Flat below the first interval, where a sensor's noise and gusts outweigh the weather's trend."""
        if interval_s <= self.changes[0][0]:
            return self.changes[0][1]
        for (short_s, small), (long_s, large) in pairwise(self.changes):
            if interval_s <= long_s:
                return small + (large - small) * (interval_s - short_s) / (long_s - short_s)
        long_s, large = self.changes[-1]
        return large * math.sqrt(interval_s / long_s)

    def out_of_range(self, value: float, hint: str = "") -> Doubt:
        detail = f"{value:g} {self.unit} is outside {self.low:g} to {self.high:g} {self.unit}"
        return Doubt("rejected", "range", f"{detail}: {hint}" if hint else detail)

    def longest_still_s(self, value: float) -> float:
        if value >= self.saturated:
            return _FOG_S
        return self.still_whole_s if value % 1 == 0 else self.still_s


_FOG_S = 20 * HOUR_S

# Ranges span the world's records, from sea level to the highest summits; sound hygrometers read to 105 %.
# Changes follow Zahumensky (2004) at a minute and WMO (1993) at 1 to 6 hours. They are wider for temperature,
# which a clear desert morning raises faster than WMO's 4 °C an hour, and humidity mirrors temperature.
PRESSURE = Limits(
    "pressure",
    "hPa",
    low=250.0,
    high=1120.0,
    changes=((60, 1.0), (600, 2.0), (HOUR_S, 3.0), (3 * HOUR_S, 9.0), (6 * HOUR_S, 18.0)),
    still_s=2 * HOUR_S,
    still_whole_s=8 * HOUR_S,
)
TEMPERATURE = Limits(
    "temperature",
    "°C",
    low=-90.0,
    high=60.0,
    changes=((60, 2.5), (600, 5.0), (HOUR_S, 8.0), (6 * HOUR_S, 20.0)),
    still_s=2 * HOUR_S,
    still_whole_s=8 * HOUR_S,
)
HUMIDITY = Limits(
    "humidity",
    "%",
    low=0.5,  # air always holds some vapour: 0 % is what a dead probe sends
    high=105.0,
    changes=((60, 12.0), (600, 22.0), (HOUR_S, 40.0), (6 * HOUR_S, 80.0)),
    still_s=3 * HOUR_S,
    still_whole_s=6 * HOUR_S,
    saturated=90.0,  # an ageing hygrometer tops out well below 100 %
)


class Variability(Struct, frozen=True):
    """How far weather strays from the climatology. Storm tracks and winters make it grow poleward."""

    pressure_sigma_hpa: float
    pressure_excess_hpa: float
    temperature_sigma_c: float
    temperature_deficit_c: float


def variability(lat_deg: float) -> Variability:
    """The excess and the deficit enclose the records: 1084 hPa and −68 °C, both in Siberia."""
    poleward = math.sin(math.radians(lat_deg)) ** 2
    return Variability(4 + 9 * poleward, 25 + 55 * poleward, 6 + 6 * poleward, 25 + 50 * poleward)
