"""The Global Mapping Function: Böhm, Niell, Tregoning and Schuh (2006), Geophys. Res. Lett. 33, L07304.

Constants are those of the IERS Conventions (2010) routine GMF.F.
"""

import math

from tropostream.atmosphere.harmonics import Harmonics
from tropostream.atmosphere.mapping import Coefficients
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import mjd

_A = Harmonics("gmf", ["h_mean", "h_amp", "w_mean", "w_amp"])
_A_UNIT = 1e-5
_B_H, _C0_H, _B_W, _C_W = 0.0029, 0.062, 0.00146, 0.04391
_NORTH = (1.0, 0.005, 0.001)  # the season's sign, c11, c10
_SOUTH = (-1.0, 0.007, 0.002)
_SEASON_START_MJD = 44266.0  # 28 January 1980


class Gmf:
    """GMF at one site, whose harmonic sums are done once."""

    __slots__ = ("_a_h", "_a_h_amp", "_a_w", "_a_w_amp", "_c_h", "_c_h_amp", "_height_km")

    def __init__(self, site: Site) -> None:
        sums = _A.at(site.lat_deg, site.lon_deg)
        self._a_h, self._a_h_amp, self._a_w, self._a_w_amp = (_A_UNIT * value for value in sums)
        sign, c11, c10 = _NORTH if site.lat_deg >= 0 else _SOUTH
        poleward = 1.0 - math.cos(math.radians(site.lat_deg))
        self._c_h = _C0_H + (c11 / 2 + c10) * poleward
        self._c_h_amp = sign * c11 / 2 * poleward
        self._height_km = site.altitude_m / 1000

    def coefficients(self, time: float) -> Coefficients:
        season = math.cos(math.tau * (mjd(time) - _SEASON_START_MJD) / 365.25)
        return Coefficients(
            self._a_h + self._a_h_amp * season,
            _B_H,
            self._c_h + self._c_h_amp * season,
            self._a_w + self._a_w_amp * season,
            _B_W,
            _C_W,
            self._height_km,
        )
