"""The Vienna mapping functions, given the seasonal series of their a's from a GPT grid.

VMF1: Böhm, Werl and Schuh (2006), J. Geophys. Res. 111, B02406, with the constants of the IERS routine.
VMF3: Landskron and Böhm (2018), J. Geod. 92, 349–360.
"""

import math
from functools import cache
from typing import Protocol

from tropostream.atmosphere.common.harmonics import Harmonics
from tropostream.atmosphere.common.numeric import Real, day_of_year
from tropostream.atmosphere.common.season import northern_winter, seasonal
from tropostream.atmosphere.mapping.fraction import Coefficients
from tropostream.geodesy.site import Site

_B_H, _C0_H, _B_W, _C_W = 0.0029, 0.062, 0.00146, 0.04391
_NORTH = (1.0, 0.005, 0.001)  # the season's sign, c11, c10
_SOUTH = (-1.0, 0.007, 0.002)


class ASource(Protocol):
    """Where the coefficients a_h and a_w come from: a GPT grid."""

    def days(self, time: Real) -> Real: ...

    def a_series(self, site: Site) -> list[list[float]]: ...


class Vmf1Shape:
    """VMF1's b's and c's, which GMF shares."""

    __slots__ = ("_c_h", "_c_h_amp", "_height_km")

    def __init__(self, lat_deg: float, height_m: float) -> None:
        sign, c11, c10 = _NORTH if lat_deg >= 0 else _SOUTH
        poleward = 1.0 - math.cos(math.radians(lat_deg))
        self._c_h = _C0_H + (c11 / 2 + c10) * poleward
        self._c_h_amp = sign * c11 / 2 * poleward
        self._height_km = height_m / 1000

    def around(self, a_h: Real, a_w: Real, winter: Real) -> Coefficients[Real]:
        """All the coefficients, given the two a's and the season from `northern_winter`."""
        return Coefficients(a_h, _B_H, self._c_h + self._c_h_amp * winter, a_w, _B_W, _C_W, self._height_km)


class Vmf1:
    def __init__(self, site: Site, source: ASource) -> None:
        self._source, self._a = source, source.a_series(site)
        self._shape = Vmf1Shape(site.lat_deg, site.height_m)

    def coefficients(self, time: Real) -> Coefficients[Real]:
        a_h, a_w = seasonal(self._source.days(time), self._a)
        return self._shape.around(a_h, a_w, northern_winter(time))


class Vmf3:
    def __init__(self, site: Site, source: ASource) -> None:
        sums = _vmf3_bc().at(site.lat_deg, site.lon_deg)
        self._series = source.a_series(site) + [sums[at : at + 5] for at in range(0, len(sums), 5)]
        self._height_km = site.height_m / 1000

    def coefficients(self, time: Real) -> Coefficients[Real]:
        a_h, a_w, b_h, b_w, c_h, c_w = seasonal(day_of_year(time), self._series)
        return Coefficients(a_h, b_h, c_h, a_w, b_w, c_w, self._height_km)


@cache
def _vmf3_bc() -> Harmonics:
    terms = "A0", "A1", "B1", "A2", "B2"
    return Harmonics(
        "vmf3_bc", [f"{name}_{{}}_{term}" for name in ("bh", "bw", "ch", "cw") for term in terms]
    )
