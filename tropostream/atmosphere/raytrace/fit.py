"""A sky of rays to the few numbers that the epoch path needs: zenith delays, coefficients and gradients."""

import numpy as np
from msgspec import Struct

from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.mapping.fraction import (
    Coefficients,
    Gradients,
    gradient_m,
    hydrostatic_factor,
    second_order_m,
    wet_factor,
)
from tropostream.atmosphere.raytrace.profile import Profile
from tropostream.atmosphere.raytrace.rays import Rays, trace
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
    cos2_m: float = 0.0
    sin2_m: float = 0.0

    @property
    def coefficients(self) -> Coefficients[float]:
        return Coefficients(
            a_h=self.a_h, b_h=self.b_h, c_h=self.c_h, a_w=self.a_w, b_w=self.b_w, c_w=self.c_w, height_km=0.0
        )

    @property
    def gradients(self) -> Gradients[float]:
        return Gradients(north_m=self.north_m, east_m=self.east_m, cos2_m=self.cos2_m, sin2_m=self.sin2_m)

    def slant_m(self, azimuth_deg: Array, elevation_deg: Array) -> Array:
        """A row for each azimuth."""
        sine = np.sin(np.radians(elevation_deg))
        level_m = self.zhd_m * hydrostatic_factor(sine, self.a_h, self.b_h, self.c_h, 0.0)
        level_m = level_m + self.zwd_m * wet_factor(sine, self.a_w, self.b_w, self.c_w)
        tilts_m = np.array([self.north_m, self.east_m, self.cos2_m, self.sin2_m])
        slant_m: Array = level_m + np.tensordot(tilts_m, _tilts(azimuth_deg, elevation_deg), 1)
        return slant_m


def _tilts(azimuth_deg: Array, elevation_deg: Array) -> Array:
    """What a metre of each of the four gradients adds."""
    forms = gradient_m, second_order_m
    return np.array(
        [form(elevation_deg, azimuth_deg[:, None], *unit) for form in forms for unit in np.eye(2)]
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
    shapes = _tilts(AZIMUTHS_DEG, ELEVATIONS_DEG) * sine  # orthogonal, to each other and to the mean
    tilts_m = (shapes * rays.slant_m * sine).sum(axis=(1, 2)) / (shapes**2).sum(axis=(1, 2))
    (a_h, b_h, c_h), (a_w, b_w, c_w), (north_m, east_m, cos2_m, sin2_m) = hydrostatic, wet, tilts_m.tolist()
    return Fitted(
        zhd_m=rays.zhd_m,
        zwd_m=rays.zwd_m,
        a_h=a_h,
        b_h=b_h,
        c_h=c_h,
        a_w=a_w,
        b_w=b_w,
        c_w=c_w,
        north_m=north_m,
        east_m=east_m,
        cos2_m=cos2_m,
        sin2_m=sin2_m,
    )


def _fraction(
    sine: Array, factors: Array, start: tuple[float, float, float], free: tuple[int, int]
) -> tuple[float, float, float]:
    """Gauss–Newton on the logarithms, so that the coefficients stay positive and give no poles."""
    logs = np.log(start)

    def at(values: Array) -> Array:
        a, b, c = np.exp(values).tolist()
        return wet_factor(sine, a, b, c) * sine

    for moving in [list(free)] * 8 + [[0]] * 4:  # a alone at the end, should the other have met its bound
        nudges = 1e-6 * np.eye(3)[moving]
        slopes = np.array([at(logs + nudge) - at(logs) for nudge in nudges]).T / 1e-6
        change = np.linalg.lstsq(slopes, factors * sine - at(logs), rcond=None)[0]
        logs[moving] += change / max(1.0, float(np.abs(change).max()))
        logs = np.clip(logs, np.log(start) - 3, np.log(start) + 3)
    a, b, c = np.exp(logs).tolist()
    return a, b, c
