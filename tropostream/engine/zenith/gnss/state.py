"""The filter's state, and how it is carried to a later time and to another place.

At an age t, with d the filtered difference, P its variance and σ the model's sigma,

    difference = ρ·(k·d + exp(−t / 3 h)·(the model's wet delay then − now))
    variance   = (ρk)²·P + (1 − (ρk)²)·σ²,   k = exp(−t / 1 day), brought to 0 over the fourth day

Changes in the model's wet delay are let in over a few hours, because at first they are mostly noise. ρ is 1
unless the antenna has moved. It is then the kriging's correlation between the two places, and the wet delay
then is first brought to the new height by exp(−rise / 2.4 km).
"""

import math

from msgspec import Struct
from msgspec.structs import replace

from tropostream.engine.network.kriging import UNDECIDED, wet_correlation
from tropostream.engine.zenith.gnss.checks import across_m
from tropostream.engine.zenith.gnss.footing import Jump
from tropostream.engine.zenith.gnss.model_history import KEPT_S
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import DAY_S, HOUR_S

GNSS_LIFE_S = KEPT_S  # four days, after which a delay has no weight

_MEMORY_S = DAY_S
_WET_LAG_S = 3 * HOUR_S
_WET_HEIGHT_M = 2400.0
_STORM_M_PER_S = 0.007 / HOUR_S  # 3 hPa an hour


def storm_m(age_s: float) -> float:
    """The most by which the hydrostatic delay changes in this time."""
    return _STORM_M_PER_S * max(age_s, 0.0)


def remembered(age_s: float) -> float:
    """The k of the equations above."""
    return math.exp(-max(age_s, 0.0) / _MEMORY_S) * min(max((GNSS_LIFE_S - age_s) / DAY_S, 0.0), 1.0)


class Carried(Struct, frozen=True):
    """A state at another time and place."""

    difference_m: float
    start_m2: float  # P
    in_time: float  # k
    in_space: float  # ρ

    @property
    def kept(self) -> float:
        return self.in_time * self.in_space

    def variance_m2(self, model_sigma_m: float) -> float:
        return self.kept**2 * self.start_m2 + (1 - self.kept**2) * model_sigma_m**2


NOTHING = Carried(difference_m=0.0, start_m2=0.0, in_time=0.0, in_space=1.0)


class State(Struct, frozen=True):
    """The filtered difference at the time of a delay, and the model's wet delay then."""

    time: float
    difference_m: float
    variance_m2: float
    wet_m: float
    site: Site | None = None

    def at(self, time: float, wet_m: float, site: Site | None) -> Carried:
        age_s, in_space, then_m = max(time - self.time, 0.0), 1.0, self.wet_m
        if site is not None and self.site is not None and site != self.site:
            rise_m = site.height_m - self.site.height_m
            in_space = float(wet_correlation(across_m(site, self.site) / 1000, abs(rise_m) / 1000))
            then_m *= math.exp(-rise_m / _WET_HEIGHT_M)
        in_time, held_back_m = remembered(age_s), math.exp(-age_s / _WET_LAG_S) * (then_m - wet_m)
        return Carried(
            in_space * (in_time * self.difference_m + held_back_m), self.variance_m2, in_time, in_space
        )

    def after(self, jump: Jump) -> "State":
        """The same total delay, held against a model that has jumped.

        Some of the jump may be pressure that changed unseen, so the variance gains half the square of as
        much as a storm could have done since the delay.
        """
        unseen_m = min(abs(jump.zhd_m), storm_m(jump.time - self.time))
        return replace(
            self,
            difference_m=self.difference_m - jump.ztd_m,
            variance_m2=self.variance_m2 + UNDECIDED * unseen_m**2,
            wet_m=self.wet_m + jump.zwd_m,
        )
