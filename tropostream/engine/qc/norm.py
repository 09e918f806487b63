"""What one sensor has read in the last month, and so what is expected of it.

The norm is learnt as departures from a usual value, so it follows the season and a rover's small climbs.
Until it is known, the usual value and its sigma stand in:

    known  = (1 − exp(−time learnt / 4 d)) · exp(−time since / 10 d)
    centre = usual + known·mean
    sigma² = max(known·variance + (1 − known)·usual sigma², least sigma²)
"""

import math
from typing import Annotated

from msgspec import Meta, Struct

from tropostream.engine.qc.allowed import is_near
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import DAY_S, HOUR_S

_MEMORY_S = 30 * DAY_S
_KNOWN_AFTER_S, _FORGOTTEN_AFTER_S = 4 * DAY_S, 10 * DAY_S
_RECENT_S, _ORIGIN_S = 5 * DAY_S, 14 * DAY_S
_LEARN_EVERY_S, _LAPSE_S = 300.0, 6 * HOUR_S
_MOST_SIGMAS = 4.0  # a value further out teaches no more than one at this distance
_SAME_DEG, _SAME_M = 2.0, 300.0  # a rover that has gone further starts a new norm

# A damaged checkpoint is refused by these bounds.
_Departure = Annotated[float, Meta(ge=-1e4, le=1e4)]
_Size = Annotated[float, Meta(ge=0, le=1e12)]


class Expected(Struct, frozen=True):
    """The sensor's own centre and sigma, beside those of any site at this latitude and height."""

    centre: float
    sigma: float
    usual: float
    usual_sigma: float

    def sigmas(self, value: float) -> float:
        return abs(value - self.centre) / self.sigma

    def less(self, datum: float) -> "Expected":
        return Expected(self.centre - datum, self.sigma, self.usual - datum, self.usual_sigma)

    def share(self, value: float, from_sigmas: float, to_sigmas: float) -> float:
        """Runs from 0 to 1 as a value goes from the one distance to the other."""
        return min(max((self.sigmas(value) - from_sigmas) / (to_sigmas - from_sigmas), 0.0), 1.0)


class Norm(Struct):
    """Running means of the departures. `recent` is of the last five days, and `origin` of the first 14."""

    site: Site | None = None
    time: Annotated[float, Meta(ge=-1e12, le=1e12)] = 0.0
    learnt_s: _Size = 0.0
    age_s: _Size = 0.0
    mean: _Departure = 0.0
    variance: _Size = 0.0
    recent: _Departure = 0.0
    origin: _Departure = 0.0

    def holds_at(self, site: Site) -> bool:
        here = self.site
        return here is None or here is site or is_near(here, site, across_deg=_SAME_DEG, up_m=_SAME_M)

    def expect(self, time: float, usual: float, usual_sigma: float, least_sigma: float) -> Expected:
        known = self._known(time)
        sigma = math.sqrt(known * self.variance + (1 - known) * usual_sigma**2)
        return Expected(usual + known * self.mean, max(sigma, least_sigma), usual, usual_sigma)

    def learn(self, value: float, time: float, expected: Expected, site: Site) -> float:
        """Returns the time for which the value counted: that since the last, so the rate does not matter."""
        if self.site is None:
            self.site, self.time = site, time
        elapsed_s = min(abs(time - self.time), HOUR_S)
        if elapsed_s < _LEARN_EVERY_S:
            return 0.0
        if abs(time - self.time) > _LAPSE_S:  # what was forgotten meanwhile has to be learnt again
            self.learnt_s = -_KNOWN_AFTER_S * math.log1p(-self._known(time))
        self.time = time
        self.learnt_s += elapsed_s
        self.age_s += elapsed_s
        reach = _MOST_SIGMAS * expected.sigma
        confined = min(max(value, expected.centre - reach), expected.centre + reach)
        share, miss = elapsed_s / min(self.learnt_s, _MEMORY_S), confined - expected.usual - self.mean
        self.mean += share * miss
        self.variance = (1 - share) * (self.variance + share * miss**2)
        self.recent += (value - expected.usual - self.recent) * elapsed_s / _RECENT_S
        if self.age_s <= _ORIGIN_S:
            self.origin = self.mean
        return elapsed_s

    @property
    def drift(self) -> float:
        """How far the recent mean is from both its origin and the usual value: either may be the true one."""
        return min(abs(self.recent - self.origin), abs(self.recent))

    def _known(self, time: float) -> float:
        learnt = -math.expm1(-self.learnt_s / _KNOWN_AFTER_S)
        return learnt * math.exp(-abs(time - self.time) / _FORGOTTEN_AFTER_S)
