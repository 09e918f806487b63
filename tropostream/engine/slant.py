"""Slant delays for many epochs at once: NumPy's cost per call is paid once a batch, not once a station."""

from collections.abc import Iterable, Sequence
from itertools import chain, compress

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tropostream.atmosphere.mapping import hydrostatic_factor, wet_factor
from tropostream.engine.station import Delays, Station, ages_s
from tropostream.formats.messages import Slant
from tropostream.formats.records import Epoch
from tropostream.formats.sky_reports import ELEVATION_RATE_DEG_PER_S
from tropostream.geodesy.times import rfc3339

# What a symmetric, seasonal mapping function cannot know, as an equivalent horizontal gradient: real
# gradients are a few tenths of a millimetre, and GMF's own error at 5° is a few centimetres.
_UNMODELLED_GRADIENT_M = 0.0006

Floats = NDArray[np.float64]


class Job(Struct, frozen=True):
    """An epoch, with its station's delays as they stood when it arrived."""

    station: Station
    epoch: Epoch
    delays: Delays
    weather_time: float
    arrived: float


def slant_messages(jobs: Sequence[Job]) -> list[Slant | None]:
    """One message a job; None where no satellite is above the mask."""
    skies = [job.epoch.sky for job in jobs]
    owner = np.repeat(np.arange(len(jobs)), [len(sky.sat) for sky in skies])
    elevation_deg = _joined(sky.elevation_deg for sky in skies)
    azimuth_deg = _joined(sky.azimuth_deg for sky in skies)
    age_s = _joined(sky.age_s for sky in skies)
    step_deg = _joined(sky.step_deg for sky in skies)
    error_deg = np.hypot(step_deg / np.sqrt(12), ELEVATION_RATE_DEG_PER_S * age_s)

    served = elevation_deg >= np.array([job.station.settings.sky.elevation_mask_deg for job in jobs])[owner]
    owner, elevation_deg = owner[served], elevation_deg[served]
    rows = np.array([job.delays.row for job in jobs]).T[:, owner]
    slant_m, sigma_m = _map(rows, elevation_deg, error_deg[served])

    sats = list(compress(chain.from_iterable(sky.sat for sky in skies), served.tolist()))
    elevations, azimuths, slants, sigmas, ages = (
        np.array([elevation_deg, azimuth_deg[served], slant_m, sigma_m, age_s[served]]).round(4).tolist()
    )
    messages: list[Slant | None] = []
    start = 0
    for job, count in zip(jobs, np.bincount(owner, minlength=len(jobs)).tolist(), strict=True):
        if not count:
            messages.append(None)
            continue
        part, epoch, delays = slice(start, start + count), job.epoch, job.delays
        start += count
        sat = sats[part]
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
                geometry="reported",
                geometry_age_s=max(ages[part]),
                sat=sat,
                elevation_deg=elevations[part],
                azimuth_deg=azimuths[part],
                slant_m=slants[part],
                sigma_m=sigmas[part],
                no_signal=[each for each in epoch.sky.no_signal if each in sat],
            )
        )
    return messages


def _joined(parts: Iterable[Sequence[float]]) -> Floats:
    return np.fromiter(chain.from_iterable(parts), np.float64)


def _map(rows: Floats, elevation_deg: Floats, error_deg: Floats) -> tuple[Floats, Floats]:
    a_h, b_h, c_h, a_w, b_w, c_w, height_km, zhd_m, zwd_m, zhd_sigma_m, zwd_sigma_m = rows
    elevation = np.radians(elevation_deg)
    sine = np.sin(elevation)
    map_h = hydrostatic_factor(sine, a_h, b_h, c_h, height_km)
    map_w = wet_factor(sine, a_w, b_w, c_w)
    # −dm/dε of a flat atmosphere: exact overhead, and a few per cent too large at 5°.
    slope = map_h * map_h * np.cos(elevation)
    tilt_m = np.hypot((zhd_m + zwd_m) * np.radians(error_deg), _UNMODELLED_GRADIENT_M)
    variance = (map_h * zhd_sigma_m) ** 2 + (map_w * zwd_sigma_m) ** 2 + (slope * tilt_m) ** 2
    return zhd_m * map_h + zwd_m * map_w, np.sqrt(variance)
