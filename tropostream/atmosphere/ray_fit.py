"""A sky of rays to the few numbers that the epoch path needs: zenith delays, coefficients and a gradient."""

import numpy as np
from msgspec import Struct

from tropostream.atmosphere.mapping import gradient_m, hydrostatic_factor, wet_factor
from tropostream.atmosphere.numeric import Array
from tropostream.atmosphere.profile import Profile
from tropostream.atmosphere.raytrace import Rays, trace
from tropostream.geodesy.site import Site

AZIMUTHS_DEG = np.arange(0.0, 360.0, 30.0)
ELEVATIONS_DEG = np.array([3.0, 4.0, 5.0, 6.0, 7.5, 10.0, 15.0, 20.0, 30.0, 50.0, 75.0])

_HYDROSTATIC = (0.00122, 0.0029, 0.063)  # starting values, of which a and c are fitted
_WET = (0.00056, 0.00146, 0.04391)  # and here a and b


class Fitted(Struct, frozen=True):
    """The hydrostatic fraction includes the bending, and needs no height term."""

    zhd_m: float
    zwd_m: float
    a_h: float
    b_h: float
    c_h: float
    a_w: float
    b_w: float
    c_w: float
    north_m: float
    east_m: float

    def slant_m(self, azimuth_deg: Array, elevation_deg: Array) -> Array:
        """A row for each azimuth."""
        sine = np.sin(np.radians(elevation_deg))
        level_m = self.zhd_m * hydrostatic_factor(sine, self.a_h, self.b_h, self.c_h, 0.0)
        level_m = level_m + self.zwd_m * wet_factor(sine, self.a_w, self.b_w, self.c_w)
        return level_m + gradient_m(
            elevation_deg, azimuth_deg[:, None], np.array(self.north_m), np.array(self.east_m)
        )


def whole_sky(profile: Profile, site: Site) -> Rays:
    return trace(profile, site, AZIMUTHS_DEG, ELEVATIONS_DEG)


def fit(rays: Rays) -> Fitted:
    """To the rays of `whole_sky`. Each is weighted by the sine of its elevation, as a receiver would."""
    sine = np.sin(np.radians(ELEVATIONS_DEG))
    hydrostatic = _fraction(
        sine, (rays.hydrostatic_m + rays.bending_m).mean(axis=0) / rays.zhd_m, _HYDROSTATIC, (0, 2)
    )
    wet = _fraction(sine, rays.wet_m.mean(axis=0) / rays.zwd_m, _WET, (0, 1)) if rays.zwd_m > 0.001 else _WET
    one, none = np.array(1.0), np.array(0.0)
    shapes = [
        gradient_m(ELEVATIONS_DEG, AZIMUTHS_DEG[:, None], *unit) * sine for unit in ((one, none), (none, one))
    ]
    north_m, east_m = (float((shape * rays.slant_m * sine).sum() / (shape**2).sum()) for shape in shapes)
    return Fitted(rays.zhd_m, rays.zwd_m, *hydrostatic, *wet, north_m, east_m)


def _fraction(
    sine: Array, factors: Array, start: tuple[float, float, float], free: tuple[int, int]
) -> tuple[float, float, float]:
    """Gauss–Newton on the logarithms, so that the coefficients stay positive and give no poles."""
    logs, nudges = np.log(start), 1e-6 * np.eye(3)[list(free)]

    def at(values: Array) -> Array:
        a, b, c = np.exp(values).tolist()
        return wet_factor(sine, a, b, c) * sine

    for _ in range(8):
        slopes = np.array([at(logs + nudge) - at(logs) for nudge in nudges]).T / 1e-6
        change = np.linalg.lstsq(slopes, factors * sine - at(logs), rcond=None)[0]
        logs[list(free)] += change / max(1.0, float(np.abs(change).max()))
        logs = np.clip(logs, np.log(start) - 3, np.log(start) + 3)
    a, b, c = np.exp(logs).tolist()
    return a, b, c
