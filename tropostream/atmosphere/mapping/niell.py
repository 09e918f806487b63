"""Niell's mapping function: Niell (1996), J. Geophys. Res. 101(B2), 3227–3246."""

from tropostream.atmosphere.common.numeric import Real, day_of_year
from tropostream.atmosphere.common.published import ZonalTable
from tropostream.atmosphere.common.season import annual, coldest_day
from tropostream.atmosphere.mapping.fraction import Coefficients
from tropostream.geodesy.site import Site

_TABLE = ZonalTable("nmf", ["ah_avg", "bh_avg", "ch_avg", "ah_amp", "bh_amp", "ch_amp", "aw", "bw", "cw"])


class Niell:
    def __init__(self, site: Site) -> None:
        self._site, self._row = site, _TABLE.at(site.lat_deg)

    def coefficients(self, time: Real) -> Coefficients[Real]:
        winter = annual(day_of_year(time) - coldest_day(self._site.lat_deg))
        a, b, c, a_amp, b_amp, c_amp, a_w, b_w, c_w = self._row
        a_h, b_h, c_h = a - a_amp * winter, b - b_amp * winter, c - c_amp * winter
        return Coefficients(a_h, b_h, c_h, a_w, b_w, c_w, self._site.altitude_m / 1000)
