"""Slant delays for many epochs at once: NumPy's cost per call is paid once a batch, not once a station."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from tropostream.atmosphere.mapping import gradient_m, hydrostatic_factor, wet_factor
from tropostream.atmosphere.numeric import Array
from tropostream.engine.ephemerides import SATELLITES
from tropostream.engine.geometry import METHOD_NAMES, Directions
from tropostream.engine.station import Job, ages_s
from tropostream.formats.messages import Slant
from tropostream.geodesy.times import rfc3339

# What a symmetric, seasonal mapping function cannot know, as an equivalent horizontal gradient: real
# gradients are a few tenths of a millimetre, and GMF's own error at 5° is a few centimetres.
_UNMODELLED_GRADIENT_M = 0.0006

_SATELLITES = np.array(SATELLITES, object)
_METHODS = np.array(METHOD_NAMES, object)


def slant_messages(
    jobs: Sequence[Job], found: Directions, too_low: Callable[[Job, float], None]
) -> list[Slant | None]:
    """One message a job; None where no satellite can be served.

    `too_low` is told of each elevation that is above the mask and below the mapping function's reach.
    """
    served = _served(jobs, found, too_low)
    owner, elevation_deg, method = found.owner[served], found.elevation_deg[served], found.method[served]
    azimuth_deg = found.azimuth_deg[served]
    slant_m, sigma_m = _map(jobs, owner, elevation_deg, found.sigma_deg[served])
    gradients = [job.delays.gradient for job in jobs]
    if any(gradients):
        north_m, east_m = np.array([(job.delays.north_m, job.delays.east_m) for job in jobs])[owner].T
        slant_m = slant_m + gradient_m(elevation_deg, azimuth_deg, north_m, east_m)

    numbers = np.array([elevation_deg, azimuth_deg, slant_m, sigma_m]).round(4)
    sats, methods = _SATELLITES[found.sat[served]], _METHODS[method]
    oldest_s = np.zeros(len(jobs))
    np.maximum.at(oldest_s, owner, found.age_s[served])
    tallies = np.bincount(owner * len(_METHODS) + method, minlength=len(jobs) * len(_METHODS)).reshape(
        len(jobs), -1
    )
    summaries = (
        tallies.sum(axis=1).tolist(),
        _METHODS[tallies.argmax(axis=1)].tolist(),
        oldest_s.round(3).tolist(),
    )
    messages: list[Slant | None] = []
    start = 0
    for job, gradient, count, commonest, age_s in zip(jobs, gradients, *summaries, strict=True):
        if not count:
            messages.append(None)
            continue
        part, epoch, delays = slice(start, start + count), job.epoch, job.delays
        start += count
        sat = sats[part].tolist()
        elevations, azimuths, slants, sigmas = numbers[:, part].tolist()
        messages.append(
            Slant(
                v=1,
                station=job.station.id,
                time=rfc3339(epoch.time, epoch.leap),
                zhd_m=delays.zhd_m,
                zwd_m=delays.zwd_m,
                ztd_sigma_m=delays.ztd_sigma_m,
                source=delays.estimate.source,
                qc=delays.estimate.qc,
                age_s=ages_s(delays.estimate, job.weather_time),
                model=delays.model,
                mapping=delays.mapping,
                gradient=gradient,
                geometry=commonest,
                geometry_age_s=age_s,
                sat=sat,
                elevation_deg=elevations,
                azimuth_deg=azimuths,
                slant_m=slants,
                sigma_m=sigmas,
                sat_geometry=methods[part].tolist(),
                no_signal=[each for each in epoch.sky.no_signal if each in sat],
            )
        )
    return messages


def slant_sigma_m(
    sine: Array, factors: tuple[Array, Array], sigmas_m: tuple[Array, Array], shift_m: Array | float
) -> Array:
    """The pairs are hydrostatic and wet. `shift_m` is the zenith delay times the elevation's error."""
    (map_h, map_w), (zhd_sigma_m, zwd_sigma_m) = factors, sigmas_m
    # −dm/dε of a flat atmosphere is m²·cos ε: exact overhead, and a few per cent too large at 5°.
    slope_squared = (map_h * map_h) ** 2 * (1 - sine * sine)
    tilt_m2 = shift_m**2 + _UNMODELLED_GRADIENT_M**2
    return np.sqrt((map_h * zhd_sigma_m) ** 2 + (map_w * zwd_sigma_m) ** 2 + slope_squared * tilt_m2)


def _served(
    jobs: Sequence[Job], found: Directions, too_low: Callable[[Job, float], None]
) -> NDArray[np.intp]:
    masks_deg = np.array([job.station.settings.sky.elevation_mask_deg for job in jobs])
    lowest_deg = np.array([job.station.settings.model.mapping.lowest_deg for job in jobs])
    wanted = np.flatnonzero(found.elevation_deg >= masks_deg[found.owner])
    if (lowest_deg <= masks_deg).all():
        return wanted
    low = found.elevation_deg[wanted] < lowest_deg[found.owner[wanted]]
    for index in wanted[low].tolist():
        too_low(jobs[found.owner[index]], float(found.elevation_deg[index]))
    return wanted[~low]


def _map(
    jobs: Sequence[Job], owner: NDArray[np.intp], elevation_deg: Array, error_deg: Array
) -> tuple[Array, Array]:
    rows = np.array([job.delays.row for job in jobs]).T.take(owner, axis=1)
    a_h, b_h, c_h, a_w, b_w, c_w, height_km, zhd_m, zwd_m, zhd_sigma_m, zwd_sigma_m = rows
    sine = np.sin(np.radians(elevation_deg))
    map_h = hydrostatic_factor(sine, a_h, b_h, c_h, height_km)
    map_w = wet_factor(sine, a_w, b_w, c_w)
    forms = [job.station.settings.model.mapping.closed for job in jobs]
    for form in filter(None, set(forms)):
        its = np.array([each is form for each in forms])[owner]
        map_h[its], map_w[its] = form(elevation_deg[its], 1000 * height_km[its], zhd_m[its])
    shift_m = (zhd_m + zwd_m) * np.radians(error_deg)
    sigma_m = slant_sigma_m(sine, (map_h, map_w), (zhd_sigma_m, zwd_sigma_m), shift_m)
    return zhd_m * map_h + zwd_m * map_w, sigma_m
