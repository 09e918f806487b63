"""The Global Mapping Function: Böhm, Niell, Tregoning and Schuh (2006), Geophys. Res. Lett. 33, L07304.

Constants are those of the IERS Conventions (2010) routine GMF.F.
"""

from tropostream.atmosphere.common.harmonics import Harmonics
from tropostream.atmosphere.common.numeric import Real
from tropostream.atmosphere.common.season import northern_winter
from tropostream.atmosphere.mapping.fraction import Coefficients
from tropostream.atmosphere.mapping.vmf import Vmf1Shape
from tropostream.geodesy.site import Site

_A = Harmonics("gmf", ["h_mean", "h_amp", "w_mean", "w_amp"])
_A_UNIT = 1e-5


class Gmf:
    """GMF at one site, whose harmonic sums are done once."""

    __slots__ = ("_a_h", "_a_h_amp", "_a_w", "_a_w_amp", "_shape")

    def __init__(self, site: Site) -> None:
        sums = _A.at(site.lat_deg, site.lon_deg)
        self._a_h, self._a_h_amp, self._a_w, self._a_w_amp = (_A_UNIT * value for value in sums)
        self._shape = Vmf1Shape(site.lat_deg, site.altitude_m)

    def coefficients(self, time: Real) -> Coefficients[Real]:
        winter = northern_winter(time)
        a_h, a_w = self._a_h + self._a_h_amp * winter, self._a_w + self._a_w_amp * winter
        return self._shape.around(a_h, a_w, winter)
