"""Simple kriging of zenith delays' departures from climatology.

Taking the climatology off at each point's own height is the reduction for height. What is left is a random
field with zero mean, so far from every station the estimate returns to the climatology, and its variance to
the climatology's. The wet scales suit a network tens to hundreds of kilometres apart;
docs/explanation/accuracy.md says how they were chosen.

Between two points a distance d apart, with heights h₁ and h₂ above the point of interest, the covariances are

    hydrostatic = σ₁σ₂·M(d / 800 km) + τ₁τ₂·M(d / 300 km),   τ = 0.0027 / km · usual delay · h
    wet         = σ₁σ₂·exp(−d / 800 km)·M(|h₁ − h₂| / 1.5 km),   M(x) = (1 + x)·exp(−x)

Each σ is that part's sigma in the climatology. The τ term is the error of reducing pressure through air that
is warmer or colder than usual.
"""

import math
from collections.abc import Callable

import numpy as np
from msgspec import Struct

from tropostream.atmosphere.common.climate import Climate
from tropostream.atmosphere.common.numeric import Array, Real, exp
from tropostream.atmosphere.zenith.sigma import zhd_sigma_m, zwd_sigma_m
from tropostream.engine.qc.limits import variability
from tropostream.geodesy.frames import to_ecef
from tropostream.geodesy.site import Site

# A point is a row of these columns: its Earth-fixed position at sea level and its height, both in km, its
# usual hydrostatic delay, and the sigmas of the climatology there.
POSITION = slice(0, 3)
HEIGHT, ZHD, HYDROSTATIC_SIGMA, WET_SIGMA = range(3, 7)
POINT = 7

_PRESSURE_KM = 800.0  # gives a gradient of about 1.2 hPa in 100 km
_TILT_PER_KM = 0.0027  # of the hydrostatic delay: an air column 6 K off its usual temperature
_TILT_KM = 300.0
_WET_KM, _WET_HEIGHT_KM = 800.0, 1.5
_PRIOR_NEIGHBOURS = 6  # the weight of the usual scale against the scatter now seen among the neighbours
_OUTLIER_SIGMAS = 5.0

# Where two candidates lie Δ apart and one is published, the variance gains this share of Δ²: a half if either
# may be right, and an eighth, which leaves the other within three sigmas, if that one is outvoted.
UNDECIDED, OUTVOTED = 1 / 2, 1 / 8

Kernel = Callable[[Array], Array]


def point(site: Site, usual: Climate[float]) -> tuple[float, ...]:
    hydrostatic_m = zhd_sigma_m(variability(site.lat_deg).pressure_sigma_hpa, 1.0)
    wet_m = zwd_sigma_m(usual.zwd_m, usual.zwd_m, 1.0)
    x_m, y_m, z_m = to_ecef(site.lat_deg, site.lon_deg, 0.0)
    return x_m / 1000, y_m / 1000, z_m / 1000, site.altitude_m / 1000, usual.zhd_m, hydrostatic_m, wet_m


def _smooth(distance: Real) -> Real:
    """Matérn's correlation of order 3/2."""
    return (1 + distance) * exp(-distance)


def wet_correlation(across_km: Real, up_km: Real) -> Real:
    return exp(-across_km / _WET_KM) * _smooth(up_km / _WET_HEIGHT_KM)


def _distances_km(points: Array) -> Array:
    apart = points[:, None, POSITION] - points[None, :, POSITION]
    distances: Array = np.sqrt(np.einsum("ijk,ijk->ij", apart, apart))
    return distances


def _hydrostatic(points: Array, distances_km: Array) -> Array:
    sigma_m = points[:, HYDROSTATIC_SIGMA]
    tilt_m = _TILT_PER_KM * points[:, ZHD] * (points[:, HEIGHT] - points[-1, HEIGHT])
    level: Array = np.outer(sigma_m, sigma_m) * _smooth(distances_km / _PRESSURE_KM)
    tilted: Array = np.outer(tilt_m, tilt_m) * _smooth(distances_km / _TILT_KM)
    return tilted + level


def hydrostatic(points: Array) -> Array:
    """The covariance of the hydrostatic delay's departures. The last point is the one of interest."""
    return _hydrostatic(points, _distances_km(points))


def total(points: Array) -> Array:
    """The same of the total delay. Vapour is rough: its differences grow as the root of the distance."""
    distances_km, sigma_m, height_km = _distances_km(points), points[:, WET_SIGMA], points[:, HEIGHT]
    up_km = np.abs(height_km[:, None] - height_km)
    wet: Array = np.outer(sigma_m, sigma_m) * wet_correlation(distances_km, up_km)
    return wet + _hydrostatic(points, distances_km)


class Kriged(Struct, frozen=True):
    """`explained` is the share of the climatology's variance that the neighbours account for."""

    departure_m: float
    sigma_m: float
    explained: float
    used: int
    unscaled_m2: float  # the variance by the kernel alone
    shared_m2: float  # the part of either that is the neighbours' own error


def _left_out(covariance: Array, departures_m: Array) -> tuple[Array, Array]:
    """The inverse, and each value's miss in sigmas when it is predicted from the others."""
    inverse = np.linalg.inv(covariance)
    return inverse, inverse @ departures_m / np.sqrt(np.diagonal(inverse))


def _scale(misses: Array, usual: float = 1.0) -> float:
    """How much rougher the field is than the kernel says, as a factor on the variance."""
    return (float(misses @ misses) + _PRIOR_NEIGHBOURS * usual) / (len(misses) + _PRIOR_NEIGHBOURS)


def krige(
    kernel: Kernel, points: Array, departures_m: Array, sigmas_m: Array, floor_m: float, usual: float = 1.0
) -> Kriged:
    """At the last of `points`, from values at the others. A neighbour that the rest contradict is left out.

    Errors of one kind are taken to be shared, as those of surface humidity are: the best neighbour's sigma
    is passed on whole, and only each one's excess over it, and `floor_m`, can be averaged away. `usual` is
    the factor on the kernel that the neighbours' past misses suggest.
    """
    covariance, shared_m = kernel(points), float(sigmas_m.min())
    noisy = covariance[:-1, :-1] + np.diag(sigmas_m**2 - shared_m**2 + floor_m**2)
    towards, prior_m2 = covariance[:-1, -1], float(covariance[-1, -1])
    inverse, misses = _left_out(noisy, departures_m)
    with_all_m = float(inverse @ towards @ departures_m)
    while True:
        worst = int(np.abs(misses).argmax())
        if len(misses) < 4 or abs(misses[worst]) < _OUTLIER_SIGMAS:
            break
        keep = np.arange(len(misses)) != worst
        without = noisy[np.ix_(keep, keep)]
        inverse_without, misses_without = _left_out(without, departures_m[keep])
        if misses[worst] ** 2 < _OUTLIER_SIGMAS**2 * _scale(misses_without):
            break  # the whole field is rough
        noisy, towards, departures_m = without, towards[keep], departures_m[keep]
        inverse, misses = inverse_without, misses_without
    weights = inverse @ towards
    departure_m = float(weights @ departures_m)
    explained = min(float(weights @ towards) / prior_m2, 1.0)
    unexplained_m2, passed_on_m2 = prior_m2 * (1 - explained), float(weights.sum() * shared_m) ** 2
    variance_m2 = unexplained_m2 * _scale(misses, usual) ** explained + passed_on_m2
    variance_m2 += OUTVOTED * (with_all_m - departure_m) ** 2
    return Kriged(
        departure_m,
        math.sqrt(variance_m2),
        explained,
        len(weights),
        unexplained_m2 + passed_on_m2,
        passed_on_m2,
    )


class Odd(Struct, frozen=True):
    """How far a hydrostatic delay is from what the others predict."""

    miss_m: float
    sigmas: float  # allowing for the roughness
    roughness: float  # how badly the others predict each other, as a factor on the kernel's sigma
    disputed: int = 0  # how many stations near are at odds with their own neighbours


def odd_one_out(points: Array, departures_m: Array, sigmas_m: Array) -> Odd | None:
    """Judges the last value. None unless two others are left to do so.

    One of the others may be wrong, and is left out if it fits worse than the last. If more of them disagree,
    that is taken for weather.
    """
    noisy = hydrostatic(points) + np.diag(sigmas_m**2)
    inverse, misses = _left_out(noisy, departures_m)
    worst = int(np.abs(misses).argmax())
    if worst != len(misses) - 1 and abs(misses[worst]) >= 2:
        keep = np.arange(len(misses)) != worst
        noisy, departures_m = noisy[np.ix_(keep, keep)], departures_m[keep]
        inverse, misses = _left_out(noisy, departures_m)
    if len(misses) < 3:
        return None
    roughness = math.sqrt(max(float(np.mean(_left_out(noisy[:-1, :-1], departures_m[:-1])[1] ** 2)), 1.0))
    return Odd(float(misses[-1] / math.sqrt(inverse[-1, -1])), float(misses[-1]) / roughness, roughness)
