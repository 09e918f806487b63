"""The GTrop climatology: Sun, Zhang and Yao (2019), Remote Sens. 11(16), 1893."""

import math
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from tropostream.atmosphere.climatology.standard import PRESSURE_EXPONENT
from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.common.bilinear import corners
from tropostream.atmosphere.common.climate import Climate, Climatology
from tropostream.atmosphere.common.numeric import YEAR_D, Array, day_of_year, year
from tropostream.atmosphere.common.season import seasonal_fields
from tropostream.errors import DomainError, require
from tropostream.geodesy.site import Site

_SHAPE = 181, 361, 37  # from 90°S and 180°W; six series that each start with a trend, then the height
_TREND_START_YEAR = 1980
# The six series: ZHD and ZWD, Tm, and then how each of those falls with height.
_DELAYS, _TM, _DELAY_LAPSES, _TM_LAPSE = slice(0, 2), 2, slice(3, 5), 5


class GtropGrid:
    """GTrop's grid. Raises OSError or ValueError unless the file is a whole `coefficient.mat`."""

    def __init__(self, path: Path) -> None:
        matlab = require("scipy.io", "grids")
        with path.open("rb") as file:
            try:
                self._nodes = np.asarray(matlab.loadmat(file)["coefficient"], dtype=np.float64)
            except Exception:  # SciPy raises a different kind for each way in which a file can be broken
                raise ValueError("it is truncated, or is not a MATLAB v5 file with `coefficient`") from None
        if self._nodes.shape != _SHAPE:
            raise ValueError(f"its shape is {self._nodes.shape}, not {_SHAPE}")

    def at(self, site: Site) -> Climatology:
        """The climatology at a site. GTrop gives only delays and Tm, so the weather is UNB3m's."""
        i, j, weights = corners(site.lat_deg + 90, (site.lon_deg + 180) % 360, 180, 360)
        nodes = self._nodes[i, j]
        series = nodes[:, :-1].reshape(4, 6, 6).swapaxes(0, 1)
        rise_km = site.height_m / 1000 - nodes[:, -1]
        weather = Unb3m.at(site)

        def climate(time: Array) -> Climate[Array]:
            day = day_of_year(time)
            years = year(time) + day / YEAR_D - _TREND_START_YEAR
            fields = seasonal_fields(day, series[..., 1:]) + np.einsum("fn,...->f...n", series[..., 0], years)
            bases = 1 - fields[_DELAY_LAPSES] * rise_km
            if (bases <= 0).any():
                raise DomainError(
                    f"gtrop is not defined at {site.height_m:.0f} m here: its column ends lower"
                )
            zhd_m, zwd_m = (fields[_DELAYS] * bases**PRESSURE_EXPONENT) @ weights / 1000
            mean_k = (fields[_TM] - fields[_TM_LAPSE] * rise_km) @ weights
            usual = weather.climate(day)
            return replace(usual, zhd_m=zhd_m, zwd_m=zwd_m, mean_temperature_k=mean_k, decrease=math.nan)

        return climate
