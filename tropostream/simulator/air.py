"""The simulated troposphere and ionosphere. Both are the same in every azimuth."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from tropostream.simulator.earth import Floats, Place

_WET_SCALE_HEIGHT_M = 2000.0
_EARTH_RADIUS_M, _SHELL_HEIGHT_M = 6_371_000.0, 350_000.0
_DELAY_M_HZ2_PER_TECU = 40.3e16

# The coefficients a, b and c of Niell (1996), J. Geophys. Res. 101(B2), at these latitudes.
_LATITUDES_DEG = 15, 30, 45, 60, 75
_HYDROSTATIC_MEAN = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_HYDROSTATIC_AMPLITUDE = (
    (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
_PER_KM = 2.53e-5, 5.49e-3, 1.14e-3
_COLDEST_DAY = 28


@dataclass(frozen=True)
class Air:
    """The pressure and the zenith wet delay at sea level are each a number, or a function of Unix time."""

    sea_level_pressure_hpa: float | Callable[[float], float] = 1013.25
    sea_level_zwd_m: float | Callable[[float], float] = 0.15
    vertical_tecu: float = 10.0

    def pressure_hpa(self, place: Place, time: float) -> float:
        """It falls with height as in the standard atmosphere."""
        return _at(self.sea_level_pressure_hpa, time) * math.pow(1 - 2.25577e-5 * place.height_m, 5.25588)

    def zhd_m(self, place: Place, time: float) -> float:
        """Saastamoinen's formula, with the constant of Davis et al. (1985)."""
        gravity = 1 - 0.00266 * math.cos(2 * math.radians(place.lat_deg)) - 0.28e-6 * place.height_m
        return 0.0022768 * self.pressure_hpa(place, time) / gravity

    def zwd_m(self, place: Place, time: float) -> float:
        return _at(self.sea_level_zwd_m, time) * math.exp(-place.height_m / _WET_SCALE_HEIGHT_M)

    def slant_m(self, place: Place, time: float, elevation_deg: Floats) -> Floats:
        """The troposphere's delay, by Niell's mapping functions."""
        sine = np.sin(np.radians(elevation_deg))
        new_year = datetime(datetime.fromtimestamp(time, UTC).year, 1, 1, tzinfo=UTC).timestamp()
        years = ((time - new_year) / 86_400 + 1 - _COLDEST_DAY) / 365.25 + 0.5 * (place.lat_deg < 0)
        mean, amplitude, wet = (
            np.array([np.interp(abs(place.lat_deg), _LATITUDES_DEG, row) for row in table])
            for table in (_HYDROSTATIC_MEAN, _HYDROSTATIC_AMPLITUDE, _WET)
        )
        hydrostatic = _fraction(sine, *(mean - amplitude * math.cos(math.tau * years)))
        hydrostatic += (1 / sine - _fraction(sine, *_PER_KM)) * place.height_m / 1000
        return self.zhd_m(place, time) * hydrostatic + self.zwd_m(place, time) * _fraction(sine, *wet)

    def ionosphere_m(self, elevation_deg: Floats, frequency_hz: Floats) -> Floats:
        """By this much a thin shell delays the code and advances the phase."""
        sine = np.cos(np.radians(elevation_deg)) * _EARTH_RADIUS_M / (_EARTH_RADIUS_M + _SHELL_HEIGHT_M)
        slant_tecu: Floats = self.vertical_tecu / np.sqrt(1 - sine**2)
        return _DELAY_M_HZ2_PER_TECU * slant_tecu / frequency_hz**2


VACUUM = Air(0.0, 0.0, 0.0)


def _at(quantity: float | Callable[[float], float], time: float) -> float:
    return quantity(time) if callable(quantity) else quantity


def _fraction(sine: Floats, a: float, b: float, c: float) -> Floats:
    """Marini's continued fraction, scaled to 1 at the zenith."""
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))
