"""Rays through spherical layers, after Böhm and Schuh (2004), Geophys. Res. Lett. 31, L01603.

Snell's law keeps n·r·cos θ constant along a ray. The path through every layer therefore follows from the
launch angle alone, and all layers are computed at once. The satellite is taken to be infinitely far.
"""

import numpy as np
from msgspec import Struct

from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.raytrace.profile import REACH_KM, Profile
from tropostream.atmosphere.raytrace.refractivity import (
    LAYERS,
    boundaries_m,
    check_inside,
    columns_along,
    layer_means,
)
from tropostream.errors import DomainError
from tropostream.geodesy.frames import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS_M
from tropostream.geodesy.site import Site

LOWEST_DEG = 1.0

_STATIONS = 24  # points at which a grid is sampled along each azimuth, closer together near the site
_DISTANCES_M = 1000 * REACH_KM * np.linspace(0, 1, _STATIONS) ** 2
_AIMED_RAD = 1e-9  # how close to the wanted elevation a ray must leave
_MOST_PASSES = 12


class Rays(Struct, frozen=True):
    """The traced delays. The arrays have a row for each azimuth and a column for each elevation."""

    zhd_m: float
    zwd_m: float
    hydrostatic_m: Array
    wet_m: Array
    bending_m: Array  # the curved path's extra length

    @property
    def slant_m(self) -> Array:
        return self.hydrostatic_m + self.wet_m + self.bending_m


def curvature_radius_m(lat_deg: float, azimuth_deg: Array) -> Array:
    """The ellipsoid's radius of curvature in each azimuth, by Euler's formula."""
    flattened = 1 - ECCENTRICITY_SQUARED * np.sin(np.radians(lat_deg)) ** 2
    east_m = SEMI_MAJOR_AXIS_M / np.sqrt(flattened)
    north_m, north_share = (
        east_m * (1 - ECCENTRICITY_SQUARED) / flattened,
        np.cos(np.radians(azimuth_deg)) ** 2,
    )
    radius_m: Array = 1 / (north_share / north_m + (1 - north_share) / east_m)
    return radius_m


def trace(
    profile: Profile, site: Site, azimuth_deg: Array, elevation_deg: Array, layers: int = LAYERS
) -> Rays:
    """Traces a ray for every pairing of the azimuths and the geometric elevations.

    Refraction bends a ray, so its launch angle is adjusted until it leaves the air at the wanted elevation.
    Raises DomainError if the profile does not cover the site, or a ray cannot be aimed.
    """
    if not ((elevation_deg >= LOWEST_DEG) & (elevation_deg <= 90)).all():
        raise DomainError(f"rays are traced from {LOWEST_DEG:g}° to 90°")
    check_inside(profile, site)
    bounds_m = boundaries_m(site, layers)
    fields = layer_means(columns_along(profile, site, azimuth_deg, _DISTANCES_M), site, bounds_m)
    zhd_m, zwd_m = (1e-6 * float(field[0] @ np.diff(bounds_m)) for field in fields)

    ground_m = curvature_radius_m(site.lat_deg, azimuth_deg)[:, None, None] + site.geoid_m
    radius_m, wanted = ground_m + bounds_m, np.radians(elevation_deg)[None, :, None]
    hydrostatic, wet = (field[0] for field in fields)  # above the site, until the ray's course is known
    # A first guess at the refraction, 10⁻⁶·N·cot(e + 0.02·cos e), where 0.02 keeps it finite at the horizon.
    # Adding 0 * ground_m gives each azimuth its own row.
    launch = wanted + 1e-6 * (hydrostatic[0] + wet[0]) / np.tan(wanted + 0.02 * np.cos(wanted)) + 0 * ground_m
    slope: Array | float = 1.0
    before: tuple[Array, Array] | None = None
    for count in range(_MOST_PASSES):
        length_m, climb, arc, leaving = _path(radius_m, 1 + 1e-6 * (hydrostatic + wet), launch)
        if count < 2 and not profile.is_sounding:  # twice is enough to know where the ray runs
            hydrostatic, wet = (_along(field, arc * ground_m) for field in fields)
        elif np.abs(leaving - wanted).max() < _AIMED_RAD:
            bending_m = (2 * length_m * np.sin((climb - leaving) / 2) ** 2).sum(axis=2)
            parts_m = (1e-6 * (length_m * field).sum(axis=2) for field in (hydrostatic, wet))
            return Rays(zhd_m, zwd_m, next(parts_m), next(parts_m), bending_m)
        else:
            if before is not None:  # the secant method
                last_launch, last_leaving = before
                moved = np.abs(launch - last_launch) > 1e-12
                slope = np.where(
                    moved, (leaving - last_leaving) / np.where(moved, launch - last_launch, 1), 1
                )
            before = launch, leaving
        launch = launch - (leaving - wanted) / slope
    raise DomainError("a ray is trapped in a duct of this profile: use a higher elevation")


def _path(radius_m: Array, index: Array, launch: Array) -> tuple[Array, Array, Array, Array]:
    """The geometry of rays launched at these angles, each straight within a layer.

    For each layer it gives the ray's length, its angle to the site's horizon, and the arc at the Earth's
    centre from the site to its middle. Last comes the elevation at which the ray leaves the air.
    """
    invariant_m = index[..., :1] * radius_m[..., :1] * np.cos(launch)
    nearest_m = invariant_m / index  # how near the Earth's centre each straight piece would pass
    with np.errstate(invalid="ignore"):
        low_m, high_m = (np.sqrt(r**2 - nearest_m**2) for r in (radius_m[..., :-1], radius_m[..., 1:]))
    entering = np.arctan2(low_m, nearest_m)
    turn = np.arctan2(high_m, nearest_m) - entering
    arc = np.cumsum(turn, axis=2)
    leaving = np.arccos(invariant_m / radius_m[..., -1:]) - arc[..., -1:]
    return high_m - low_m, entering - (arc - turn), arc - turn / 2, leaving


def _along(field: Array, distance_m: Array) -> Array:
    """Each layer's value where the ray crosses it."""
    azimuths, _, layers = distance_m.shape
    at = np.interp(np.nan_to_num(distance_m), _DISTANCES_M, np.arange(_STATIONS)).clip(
        max=_STATIONS - 1.000001
    )
    near = at.astype(np.intp)
    cell = (np.arange(azimuths)[:, None, None] * _STATIONS + near) * layers + np.arange(layers)
    values: Array = field.take(cell) + (at - near) * (field.take(cell + layers) - field.take(cell))
    return values
