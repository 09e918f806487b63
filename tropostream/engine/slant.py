"""Slant delays for many epochs at once: NumPy's cost per call is paid once a batch, not once a station."""

from collections.abc import Sequence

import numpy as np

from tropostream.atmosphere.mapping import hydrostatic_factor, wet_factor
from tropostream.engine.arc_filter import Floats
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


def slant_messages(jobs: Sequence[Job], found: Directions) -> list[Slant | None]:
    """One message a job; None where no satellite is above the mask."""
    masks_deg = np.array([job.station.settings.sky.elevation_mask_deg for job in jobs])
    served = np.flatnonzero(found.elevation_deg >= masks_deg[found.owner])
    owner, elevation_deg, method = found.owner[served], found.elevation_deg[served], found.method[served]
    rows = np.array([job.delays.row for job in jobs]).T.take(owner, axis=1)
    slant_m, sigma_m = _map(rows, elevation_deg, found.sigma_deg[served])

    numbers = np.array([elevation_deg, found.azimuth_deg[served], slant_m, sigma_m]).round(4)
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
    for job, count, commonest, age_s in zip(jobs, *summaries, strict=True):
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
                mapping=delays.mapping,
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


def _map(rows: Floats, elevation_deg: Floats, error_deg: Floats) -> tuple[Floats, Floats]:
    a_h, b_h, c_h, a_w, b_w, c_w, height_km, zhd_m, zwd_m, zhd_sigma_m, zwd_sigma_m = rows
    sine = np.sin(np.radians(elevation_deg))
    map_h = hydrostatic_factor(sine, a_h, b_h, c_h, height_km)
    map_w = wet_factor(sine, a_w, b_w, c_w)
    # −dm/dε of a flat atmosphere is m²·cos ε: exact overhead, and a few per cent too large at 5°.
    slope_squared = (map_h * map_h) ** 2 * (1 - sine * sine)
    tilt_m2 = ((zhd_m + zwd_m) * np.radians(error_deg)) ** 2 + _UNMODELLED_GRADIENT_M**2
    variance = (map_h * zhd_sigma_m) ** 2 + (map_w * zwd_sigma_m) ** 2 + slope_squared * tilt_m2
    return zhd_m * map_h + zwd_m * map_w, np.sqrt(variance)
