"""Blends the delays kriged from neighbouring stations into a site's estimate.

With σ the site's own sigma, σₙ the kriged one, and f the share by which the site's sensor has faded,

    weight = reach·need
    reach  = ramp(10·(explained − 0.2))
    need   = ramp(24·f) · σ² / (σ² + (1 − f)·σₙ²)

where ramp() confines its argument to 0..1. `reach` shuts out neighbours that explain under a fifth of the
climatology's variance, and admits in full those that explain three tenths. `need` is 0 for a fresh
measurement and 1 for none, with no jump between.
"""

import math

from msgspec.structs import replace

from tropostream.engine.network.kriging import Kriged
from tropostream.engine.network.offers import NETWORK
from tropostream.engine.zenith.estimate import Clocks, ZenithEstimate
from tropostream.engine.zenith.stage import Context, Stage

_HANDOVER = 24.0  # a failed sensor has given way after 1/24 of its fade: half an hour by default
_LEAST_EXPLAINED, _EXPLAINED_SPAN = 0.2, 0.1
_BETTER_FROM, _BETTER_SPAN = 0.8, 0.3


class _FromNeighbours(Stage):
    __slots__ = ("_neighbourhood", "_uses_sensors")

    source = NETWORK

    def __init__(self, context: Context) -> None:
        self._neighbourhood = context.neighbourhood
        self._uses_sensors = context.settings.model.uses_sensors

    @property
    def steady_until(self) -> float:
        """Sound sensors keep the neighbours out, unless some have GNSS delays, which age."""
        return -math.inf if self._neighbourhood.network.has_gnss else math.inf


class NeighbourPressure(_FromNeighbours):
    """The neighbours' barometers stand in for the site's own."""

    __slots__ = ()

    def improve(self, estimate: ZenithEstimate, at: Clocks) -> ZenithEstimate:
        if not self._uses_sensors:
            return estimate
        sound = not (estimate.pressure_faded or estimate.wet_faded)
        solution = self._neighbourhood.solve(at.weather, sound=sound)
        if solution is None:
            return estimate
        estimate = replace(estimate, neighbours=solution)
        if (found := solution.hydrostatic) is None:
            return estimate
        if not (weight := _reach(found) * _need(estimate.pressure_faded, estimate.zhd_sigma_m, found)):
            return estimate
        zhd_m = estimate.zhd_m + weight * (solution.usual_zhd_m + found.departure_m - estimate.zhd_m)
        leads = weight > 0.5 or estimate.origin["pressure"] == "climatology"
        return replace(
            estimate,
            zhd_m=zhd_m,
            zhd_sigma_m=estimate.zhd_sigma_m + weight * (found.sigma_m - estimate.zhd_sigma_m),
            weights=estimate.weights.giving(self.source, hydrostatic=weight, wet=0.0),
            pressure_hpa=estimate.pressure_hpa * zhd_m / estimate.zhd_m,
            origin=estimate.origin | {"pressure": self.source} if leads else estimate.origin,
            measured_at=estimate.measured_at | {self.source: solution.newest},
        )


class NeighbourTotal(_FromNeighbours):
    """The neighbours' total delays, from the solution that `NeighbourPressure` has put into the estimate.

    They take over as the site's own sensors fail. They also come in where they are far better than sound
    sensors, as GNSS delays are: `need` is then at least

        ramp((0.8 − σₙ/σ) / 0.3) · σ² / (σ² + σₙ²)

    which starts where σₙ is 0.8σ, and is the inverse-variance weight from 0.5σ down.
    """

    __slots__ = ()

    def improve(self, estimate: ZenithEstimate, at: Clocks) -> ZenithEstimate:
        solution = estimate.neighbours
        if solution is None or (found := solution.total) is None:
            return estimate
        sigma_m = estimate.ztd_sigma_m
        gain = _ramp((_BETTER_FROM - found.sigma_m / sigma_m) / _BETTER_SPAN)
        better = gain * sigma_m**2 / (sigma_m**2 + found.sigma_m**2)
        if not (weight := _reach(found) * max(_need(estimate.wet_faded, sigma_m, found), better)):
            return estimate
        return estimate.with_total(
            self.source,
            weight,
            ztd_m=estimate.ztd_m + weight * (solution.usual_ztd_m + found.departure_m - estimate.ztd_m),
            sigma_m=sigma_m + weight * (found.sigma_m - sigma_m),
            measured_at=estimate.measured_at | {self.source: solution.newest},
        )


def _ramp(value: float) -> float:
    return min(max(value, 0.0), 1.0)


def _reach(found: Kriged) -> float:
    return _ramp((found.explained - _LEAST_EXPLAINED) / _EXPLAINED_SPAN)


def _need(faded: float, own_sigma_m: float, found: Kriged) -> float:
    share = own_sigma_m**2 / (own_sigma_m**2 + (1 - faded) * math.pow(found.sigma_m, 2))
    return _ramp(_HANDOVER * faded) * share
