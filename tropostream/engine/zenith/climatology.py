"""Where the chain starts: the usual delay for the site and season, from the model that needs no sensor."""

import math

import numpy as np
from msgspec.structs import astuple

from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.common.climate import Climate
from tropostream.atmosphere.common.vapour import saturation_hpa
from tropostream.atmosphere.model import MEASURED, Model
from tropostream.atmosphere.zenith.sigma import zhd_sigma_m, zwd_sigma_m
from tropostream.engine.qc.limits import variability
from tropostream.engine.zenith.estimate import CLIMATOLOGY, Clocks, Share, UsualAir, Weights, ZenithEstimate
from tropostream.geodesy.site import Site

SEASON_STEP_S = 600.0  # the season is held for this long; it divides the hour, by which HGPT2 changes

_ALONE = Weights({CLIMATOLOGY: Share(hydrostatic=1.0, wet=1.0)})


class SiteClimatology:
    """Raises DomainError where the model does not cover the site.

    UNB3m takes microseconds. Any other model is evaluated once for each step of the season, and kept.
    """

    __slots__ = ("_ground", "_kept", "_kept_for", "_other", "_pressure_sigma_hpa", "_unb3m")

    def __init__(self, site: Site, model: Model) -> None:
        here = model.at(site)
        self._ground = here.ground
        self._pressure_sigma_hpa = variability(site.lat_deg).pressure_sigma_hpa
        if isinstance(here.climatology, Unb3m) and model.settings.weather == MEASURED:
            self._unb3m, self._other = here.climatology, None
        else:
            self._unb3m, self._other = Unb3m.at(site), here
        self._kept_for = math.nan

    def estimate(self, at: Clocks) -> ZenithEstimate:
        """Raises DomainError where a grid has no value."""
        air, typical_zwd_m = self._air(at.epoch)
        return ZenithEstimate(
            zhd_m=air.zhd_m,
            zwd_m=air.zwd_m,
            zhd_sigma_m=zhd_sigma_m(self._pressure_sigma_hpa, lost=1.0),
            zwd_sigma_m=zwd_sigma_m(air.zwd_m, typical_zwd_m, lost=1.0),
            weights=_ALONE,
            usual=UsualAir(
                climate=air,
                ground=self._ground,
                typical_zwd_m=typical_zwd_m,
                pressure_sigma_hpa=self._pressure_sigma_hpa,
            ),
            pressure_hpa=air.pressure_hpa,
            temperature_c=air.temperature_c,
            humidity_pct=100 * air.vapour_hpa / saturation_hpa(air.temperature_c),
        )

    def _air(self, time: float) -> tuple[Climate[float], float]:
        """The model's air, and UNB3m's wet delay."""
        if self._other is None:
            air = self._unb3m(time)
            return air, air.zwd_m
        if (step := time - time % SEASON_STEP_S) != self._kept_for:
            air = Climate(*map(float, astuple(self._other.usual(np.asarray(step)))))
            self._kept, self._kept_for = (air, self._unb3m(step).zwd_m), step
        return self._kept
