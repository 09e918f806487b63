"""A station's usual air: UNB3m's for judging its sensors, and the chosen model's for standing in for them."""

import math

import numpy as np
from msgspec.structs import astuple

from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.common.climate import Climate
from tropostream.atmosphere.model import MEASURED, Model
from tropostream.geodesy.site import Site

SEASON_STEP_S = 600.0  # divides the hour, by which HGPT2 changes


class UsualAir:
    """UNB3m takes microseconds. Any other model is evaluated once for each step, and kept."""

    __slots__ = ("_kept", "_kept_for", "_other", "_unb3m", "ground")

    def __init__(self, site: Site, model: Model) -> None:
        here = model.at(site)
        self.ground = here.ground
        if isinstance(here.climatology, Unb3m) and model.settings.weather == MEASURED:
            self._unb3m, self._other = here.climatology, None
        else:
            self._unb3m, self._other = Unb3m.at(site), here
        self._kept_for = math.nan

    def plausible(self, time: float) -> Climate[float]:
        return self._unb3m(time)

    def modelled(self, time: float) -> tuple[Climate[float], float]:
        """The chosen model's air, and UNB3m's wet delay, by which sigmas are scaled. Raises DomainError."""
        if self._other is None:
            air = self._unb3m(time)
            return air, air.zwd_m
        if (step := time - time % SEASON_STEP_S) != self._kept_for:
            air = Climate(*map(float, astuple(self._other.usual(np.asarray(step)))))
            self._kept, self._kept_for = (air, self._unb3m(step).zwd_m), step
        return self._kept
