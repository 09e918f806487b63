"""Slant delays for many epochs at once: NumPy's cost per call is paid once a batch, not once a station."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.mapping.fraction import gradient_m, hydrostatic_factor, second_order_m, wet_factor
from tropostream.engine.rtk.positioning_engines import Modelled
from tropostream.engine.site_delays import Delays, ages_s
from tropostream.engine.sky.ephemerides import INDEX, SATELLITES
from tropostream.engine.slant.differences import seen_from, zenith_difference_sigma_m
from tropostream.engine.slant.directions import METHOD_NAMES, Directions
from tropostream.engine.station import Job
from tropostream.formats import json_arrays
from tropostream.formats.messages import Differences, Slant, encode
from tropostream.geodesy.times import rfc3339

# What a symmetric, seasonal mapping function cannot know, as an equivalent horizontal gradient: real
# gradients are a few tenths of a millimetre, and GMF's own error at 5° is a few centimetres.
_UNMODELLED_GRADIENT_M = 0.0006

_ABSURD_M = 9000.0

_SATELLITES, _METHOD_WORDS = json_arrays.Words(SATELLITES), json_arrays.Words(METHOD_NAMES)
_METHODS = np.array(METHOD_NAMES, object)


def slant_messages(
    jobs: Sequence[Job], found: Directions, too_low: Callable[[Job, float], None]
) -> list[bytes | None]:
    """One encoded message a job; None where no satellite can be served.

    `too_low` is told of each elevation that is above the mask and below the mapping function's reach.
    """
    served = _served(jobs, found, too_low)
    owner, elevation_deg, method = found.owner[served], found.elevation_deg[served], found.method[served]
    azimuth_deg = found.azimuth_deg[served]
    rovers, error_deg = [job.delays for job in jobs], found.sigma_deg[served]
    slant_m, sigma_m = slants_m(rovers, owner, elevation_deg, azimuth_deg, error_deg)
    if not (sound := (slant_m >= 0) & (slant_m + sigma_m < _ABSURD_M)).all():
        for index in served[~sound].tolist():
            too_low(jobs[found.owner[index]], float(found.elevation_deg[index]))
        found.elevation_deg[served[~sound]] = np.nan
        return slant_messages(jobs, found, too_low)
    sat, total = found.sat[served], len(served)
    numbers = json_arrays.numbers(np.concatenate([elevation_deg, azimuth_deg, slant_m, sigma_m]))
    sats, methods = _SATELLITES.cells(sat), _METHOD_WORDS.cells(method)
    oldest_s = np.zeros(len(jobs))
    if found.age_s.any():
        np.maximum.at(oldest_s, owner, found.age_s[served])
    tallies = np.bincount(owner * len(_METHODS) + method, minlength=len(jobs) * len(_METHODS)).reshape(
        len(jobs), -1
    )
    summaries = (
        tallies.sum(axis=1).tolist(),
        _METHODS[tallies.argmax(axis=1)].tolist(),
        oldest_s.round(3).tolist(),
    )
    messages: list[bytes | None] = []
    stop = 0
    for job, count, commonest, age_s in zip(jobs, *summaries, strict=True):
        start, stop, epoch, delays = stop, stop + count, job.epoch, job.delays
        if not count:
            messages.append(None)
            continue
        base, silent = None, list(epoch.sky.no_signal)
        if silent:
            present = set(sat[start:stop].tolist())
            silent = [each for each in silent if INDEX[each] in present]
        if job.base:
            angles = elevation_deg[start:stop], azimuth_deg[start:stop], error_deg[start:stop]
            base = _differences(job, *job.base, sat[start:stop], angles, slant_m[start:stop])
        message = Slant(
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
            gradient=delays.gradient,
            geometry=commonest,
            geometry_age_s=age_s,
            sat=sats.array(start, stop),
            elevation_deg=numbers.array(start, stop),
            azimuth_deg=numbers.array(total + start, total + stop),
            slant_m=numbers.array(2 * total + start, 2 * total + stop),
            sigma_m=numbers.array(3 * total + start, 3 * total + stop),
            sat_geometry=methods.array(start, stop),
            no_signal=silent,
            base=base,
        )
        messages.append(encode(message))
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


def slants_m(
    places: Sequence[Delays] | Sequence[Modelled],
    owner: NDArray[np.intp],
    elevation_deg: Array,
    azimuth_deg: Array,
    error_deg: Array | float,
) -> tuple[Array, Array]:
    """Slant delays and their sigmas. `owner` says from which of `places` each satellite is seen."""
    rows = np.array([place.row for place in places]).T.take(owner, axis=1)
    a_h, b_h, c_h, a_w, b_w, c_w, height_km, zhd_m, zwd_m, zhd_sigma_m, zwd_sigma_m = rows
    sine = np.sin(np.radians(elevation_deg))
    map_h = hydrostatic_factor(sine, a_h, b_h, c_h, height_km)
    map_w = wet_factor(sine, a_w, b_w, c_w)
    forms = [place.function.closed for place in places]
    for form in filter(None, set(forms)):
        its = np.array([each is form for each in forms])[owner]
        map_h[its], map_w[its] = form(elevation_deg[its], 1000 * height_km[its], zhd_m[its])
    slant_m = zhd_m * map_h + zwd_m * map_w
    if any(place.north_m or place.east_m for place in places):
        north_m, east_m = np.array([(place.north_m, place.east_m) for place in places])[owner].T
        slant_m += gradient_m(elevation_deg, azimuth_deg, north_m, east_m)
    if any(place.cos2_m for place in places):
        cos2_m, sin2_m = np.array([(place.cos2_m, place.sin2_m) for place in places])[owner].T
        slant_m += second_order_m(elevation_deg, azimuth_deg, cos2_m, sin2_m)
    shift_m = (zhd_m + zwd_m) * np.radians(error_deg)
    return slant_m, slant_sigma_m(sine, (map_h, map_w), (zhd_sigma_m, zwd_sigma_m), shift_m)


def _differences(
    job: Job,
    name: str,
    base: Delays,
    sat: NDArray[np.intp],
    angles: tuple[Array, Array, Array],
    slant_m: Array,
) -> Differences:
    rover, (elevation_deg, azimuth_deg, error_deg) = job.delays, angles
    horizons = (np.array(each.horizon)[:, None] for each in (base, rover))
    base_deg, base_azimuth_deg = seen_from(next(horizons), next(horizons), sat, elevation_deg, azimuth_deg)
    base_deg[base_deg < max(base.function.lowest_deg, 1.0)] = np.nan
    base_m, _ = slants_m([base], np.zeros(len(sat), np.intp), base_deg, base_azimuth_deg, 0.0)
    if rover.untraced:
        slant_m, _ = slants_m([rover.untraced], np.zeros(len(sat), np.intp), elevation_deg, azimuth_deg, 0.0)
    single_m, factor = slant_m - base_m, slant_m / (rover.zhd_m + rover.zwd_m)
    zenith_sigma_m = zenith_difference_sigma_m(rover, base, job.epoch.time)
    # An error in the angle scales the difference; where that is itself due to the angles, twice over.
    from_angle_m = 2 * np.abs(single_m) * factor * np.cos(np.radians(elevation_deg)) * np.radians(error_deg)
    top = int(elevation_deg.argmax())
    double_sigma_m = np.hypot((factor - factor[top]) * zenith_sigma_m, from_angle_m)
    double_sigma_m[top] = 0.0
    numbers = [
        single_m,
        np.hypot(factor * zenith_sigma_m, from_angle_m),
        single_m - single_m[top],
        double_sigma_m,
    ]
    single, single_sigma, double, double_sigma = np.array(numbers).round(4).tolist()  # NaN is written as null
    source, reference = base.estimate.source, SATELLITES[sat[top]]
    return Differences(
        name, source, base.zhd_m, base.zwd_m, single, single_sigma, reference, double, double_sigma
    )
