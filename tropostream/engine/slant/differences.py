"""A rover's delays against its base's: the single and double differences that RTK needs.

With m a satellite's mapping factor, σ the sigma of the difference at zenith, and a the error from its angles,

    single: σ₁² = (m·σ)² + a²        double: σ₂² = ((m − m_reference)·σ)² + a²

The error at zenith is the same for every satellite, so a double difference keeps only its unequal mapping.
"""

import math

import numpy as np
from msgspec.structs import asdict
from numpy.typing import NDArray

from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.mapping.fraction import Coefficients, Gradients
from tropostream.atmosphere.model import MappingFunction
from tropostream.atmosphere.slant_model import (
    NO_GRADIENTS,
    SlantModel,
    ZenithDelays,
    coefficients_at,
    slants_m,
)
from tropostream.engine.network import kriging
from tropostream.engine.site_checks.doubts import misplaced
from tropostream.engine.site_delays import Base, Delays
from tropostream.engine.sky.ephemerides import SATELLITES
from tropostream.engine.sky.orbit_class import GEOSYNCHRONOUS_RADIUS_M, MEDIUM, MEDIUM_RADIUS_M, UNKNOWN
from tropostream.formats.messages import RAYTRACE, Differences, Zenith
from tropostream.geodesy.look_angles import Horizon, look_angles
from tropostream.geodesy.site import Site

_LOW_RADIUS_M = np.array([MEDIUM_RADIUS_M.get(sat[0], GEOSYNCHRONOUS_RADIUS_M) for sat in SATELLITES])


def local_base(name: str, delays: Delays) -> Base:
    return Base(
        name=name,
        site=delays.site,
        horizon=delays.horizon,
        ordinary=delays.ordinary,
        summary=delays.summary,
        misplaced=delays.misplaced,
    )


def remote_base(message: Zenith, function: MappingFunction, time: float) -> Base:
    """A base that another worker serves, as far as its zenith message tells."""
    site = Site(message.lat_deg, message.lon_deg, message.height_m, message.geoid_m)
    traced, published = message.mapping.name == RAYTRACE, asdict(message.mapping)
    del published["name"]
    if traced or None in published.values():
        coefficients = coefficients_at(function.at(site), site, time)
    else:
        coefficients = Coefficients(**published)
    gradients = Gradients(**asdict(message.gradient)) if message.gradient and not traced else NO_GRADIENTS
    zenith = ZenithDelays(
        zhd_m=message.zhd_m, zwd_m=message.zwd_m, zhd_sigma_m=0.0, zwd_sigma_m=message.ztd_sigma_m
    )
    model = SlantModel(function, coefficients, zenith, gradients)
    return Base(
        name=message.station,
        site=site,
        horizon=Horizon.at(site),
        ordinary=model,
        summary=message,
        misplaced=misplaced(message.reason),
    )


def differences(
    rover: Delays,
    base: Base,
    time: float,
    sats: tuple[NDArray[np.intp], NDArray[np.int8]],
    angles: tuple[Array, Array, Array],
    slant_m: Array,
) -> Differences:
    """`sats` are the satellites and their orbits' classes, and `slant_m` the rover's own delays.

    `angles` are the rover's elevations, its azimuths and the elevations' sigmas.
    """
    (sat, classes), (elevation_deg, azimuth_deg, error_deg) = sats, angles
    owner = np.zeros(len(sat), np.intp)

    def at_base_m(low: NDArray[np.bool_]) -> Array:
        radius_m = np.where(low, _LOW_RADIUS_M[sat], GEOSYNCHRONOUS_RADIUS_M)
        states = _on_lines_of_sight(rover.horizon, radius_m, elevation_deg, azimuth_deg)
        base_deg, base_azimuth_deg = look_angles([base.horizon], owner, states, 0.0)
        base_deg[base_deg < max(base.ordinary.function.lowest_deg, 1.0)] = np.nan
        return slants_m([base.ordinary], owner, base_deg, base_azimuth_deg, 0.0)[0]

    base_m, from_radius_m = at_base_m(classes == MEDIUM), np.zeros(len(sat))
    if (classes == UNKNOWN).any():  # midway between the two heights that it may have
        from_radius_m = (at_base_m((classes == MEDIUM) | (classes == UNKNOWN)) - base_m) / 2
        base_m += from_radius_m
    if rover.ordinary is not rover.model:
        slant_m, _ = slants_m([rover.ordinary], owner, elevation_deg, azimuth_deg, 0.0)
    single_m, factor = slant_m - base_m, slant_m / (rover.summary.zhd_m + rover.summary.zwd_m)
    zenith_sigma_m = _zenith_sigma_m(rover, base, time)
    # An error δε changes a slant by m·cos ε·δε of itself. It changes a difference by up to twice that share,
    # because a difference that comes from the two ends' unequal elevations goes as m².
    from_angle_m = 2 * np.abs(single_m) * factor * np.cos(np.radians(elevation_deg)) * np.radians(error_deg)
    from_angle_m = np.hypot(from_angle_m, from_radius_m)
    top = int(elevation_deg.argmax())
    double_sigma_m = np.hypot((factor - factor[top]) * zenith_sigma_m, from_angle_m)
    double_sigma_m[top] = 0.0
    return Differences(
        station=base.name,
        source=base.summary.source,
        zhd_m=base.summary.zhd_m,
        zwd_m=base.summary.zwd_m,
        single_m=single_m.round(4).tolist(),  # NaN is written as null
        single_sigma_m=np.hypot(factor * zenith_sigma_m, from_angle_m).round(4).tolist(),
        reference_sat=SATELLITES[sat[top]],
        double_m=(single_m - single_m[top]).round(4).tolist(),
        double_sigma_m=double_sigma_m.round(4).tolist(),
    )


def _on_lines_of_sight(rover: Horizon, radius_m: Array, elevation_deg: Array, azimuth_deg: Array) -> Array:
    """Each satellite's state, if it stood still where the rover sees it, at its orbit's radius.

    An error in the rover's angle is then the base's too, and all but cancels in their difference.
    """
    elevation, azimuth = np.radians(elevation_deg), np.radians(azimuth_deg)
    east, north, up = (
        np.cos(elevation) * np.sin(azimuth),
        np.cos(elevation) * np.cos(azimuth),
        np.sin(elevation),
    )
    outward = up * rover.cos_lat - north * rover.sin_lat
    line = np.column_stack(
        [
            outward * rover.cos_lon - east * rover.sin_lon,
            outward * rover.sin_lon + east * rover.cos_lon,
            up * rover.sin_lat + north * rover.cos_lat,
        ]
    )
    site_m = np.array(rover.position_m)
    along_m = line @ site_m
    range_m = np.sqrt(along_m**2 + radius_m**2 - site_m @ site_m) - along_m
    return np.hstack([site_m + line * range_m[:, None], np.zeros_like(line)])


def _zenith_sigma_m(rover: Delays, base: Base, time: float) -> float:
    """The lesser of two bounds: the two errors as independent, and how much the air itself can differ."""
    points, departures_m = [], []
    for end in (base, rover):
        usual = Unb3m.at(end.site)(time)
        points.append(kriging.point(end.site, usual))
        departures_m.append(end.summary.zhd_m + end.summary.zwd_m - usual.zhd_m - usual.zwd_m)
    (base_m2, shared_m2), (_, rover_m2) = kriging.total(np.array(points)).tolist()
    at_base_m, at_rover_m = departures_m
    natural_m = math.sqrt(max(base_m2 + rover_m2 - 2 * shared_m2, 0.0) + (at_rover_m - at_base_m) ** 2)
    return min(math.hypot(rover.summary.ztd_sigma_m, base.summary.ztd_sigma_m), natural_m)
