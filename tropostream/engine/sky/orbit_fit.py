"""Whether a receiver rounds or truncates, from the shape of its own arcs.

A medium orbit has a known size and pace. An arc that is read half a degree low fits none: it is too long
where it passes high, and bends the wrong way. So an orbit is fitted to the moments at which each elevation
steps, under both habits, and the odds from all the arcs are multiplied together.
"""

import math
from array import array

import numpy as np

from tropostream.engine.sky.arc_filter import Floats
from tropostream.engine.sky.orbit_class import MEDIUM_RADIUS_M

LOWEST_DEG = 30.0  # lower arcs say next to nothing

_GM_M3_S2, _EARTH_RATE_RAD_S = 3.986e14, 7.292115e-5
_ECCENTRICITY = {"G": 0.01, "R": 0.0015, "E": 0.0005, "C": 0.001}  # one sigma of each of its two components
_RADIUS_SHARE = 2e-4
_ELEVATION_DEG, _AZIMUTH_DEG = 0.015, 0.3  # the errors of a step
_AZIMUTH_BIAS_DEG = 0.25  # its mean and its sigma, which span both habits
_WORST_FIT = 3.0  # χ² for each step, beyond which it is no medium orbit
_MOST_LOG_ODDS = 3.5  # from one arc, so that none decides alone

_COLUMNS = 12  # of a step: time, boundary, direction, gap, azimuth, and the site's `Horizon`
_FIT_EVERY, _MOST_STEPS, _MOST_ARCS = 6, 42, 16
_LONGEST_STAY_S = 3600.0


class Arcs:
    """One receiver's high arcs. `log_odds` is positive where they speak for truncation."""

    __slots__ = ("_finished", "_log_odds", "_steps")

    def __init__(self) -> None:
        self._steps: dict[str, array[float]] = {}
        self._log_odds: dict[str, float] = {}
        self._finished = 0.0

    @property
    def log_odds(self) -> float:
        return self._finished + sum(self._log_odds.values())

    def add(self, sat: str, step: tuple[float, ...], window_s: float, noise_deg: float) -> None:
        """`step` has `_COLUMNS`. The receiver renews its angles every `window_s`, with this noise."""
        time, boundary_deg = step[:2]
        if steps := self._steps.get(sat):
            elapsed_s, rise_deg = time - steps[-_COLUMNS], abs(boundary_deg - steps[1 - _COLUMNS])
            if rise_deg == 0 and 0 <= elapsed_s < 120:  # it flickers
                return
            if rise_deg > 1 or not 0 < elapsed_s < _LONGEST_STAY_S or len(steps) >= _MOST_STEPS * _COLUMNS:
                self._finish(sat)
        if sat not in self._steps and len(self._steps) >= _MOST_ARCS:
            self._finish(min(self._steps, key=lambda each: self._steps[each][-_COLUMNS]))
        steps = self._steps.setdefault(sat, array("d"))
        steps.extend(step)
        if len(steps) % (_FIT_EVERY * _COLUMNS) == 0:
            self._log_odds[sat] = _log_odds(sat[0], np.reshape(steps, (-1, _COLUMNS)).T, window_s, noise_deg)

    def _finish(self, sat: str) -> None:
        del self._steps[sat]
        self._finished += self._log_odds.pop(sat, 0.0)


def _log_odds(system: str, steps: Floats, window_s: float, noise_deg: float) -> float:
    """Half the χ² of the best orbit if the receiver rounds, less that if it truncates."""
    time, boundary_deg, direction, gap_s, _ = steps[:5]
    if (fit := _linearised(system, steps)) is None:
        return 0.0
    (up, up_miss), (aside, aside_miss) = fit
    # By the time that a step is seen, the satellite is past the boundary by up to one window's motion.
    past_deg = np.maximum(gap_s, window_s) / np.maximum(np.gradient(time), gap_s)
    flat, none = np.cos(np.radians(boundary_deg)), np.zeros_like(time)
    # After the orbit's six come the azimuth's bias, the misses, and what truncation would take off them.
    up = np.vstack([up, none, up_miss - direction * past_deg / 2, none + 0.5])
    aside = np.vstack([aside, flat, aside_miss - _AZIMUTH_BIAS_DEG * flat, none])
    up_deg = np.sqrt(_ELEVATION_DEG**2 + noise_deg**2 + past_deg**2 / 12)
    weighted = np.hstack([up / up_deg, aside / np.hypot(_AZIMUTH_DEG * flat, _ELEVATION_DEG)])
    priors = 1, 1, 1, _RADIUS_SHARE, _ECCENTRICITY[system], _ECCENTRICITY[system], _AZIMUTH_BIAS_DEG
    normal = weighted @ weighted.T + np.diag([*np.power(priors, -2.0), 0, 0])
    left = normal[7:, 7:] - normal[7:, :7] @ np.linalg.solve(normal[:7, :7], normal[:7, 7:])
    rounded, truncated = float(left[0, 0]), float(left[0, 0] - 2 * left[0, 1] + left[1, 1])
    if not (misfit := min(rounded, truncated) / len(time)) < _WORST_FIT:
        return 0.0
    return min(max((rounded - truncated) / 2 / max(misfit, 1), -_MOST_LOG_ODDS), _MOST_LOG_ODDS)


def _linearised(system: str, steps: Floats) -> list[tuple[Floats, Floats]] | None:
    """Upwards and then sideways, in degrees: the effect of six small changes to an orbit, and its misses.

    The orbit is the circle through the arc's ends. With θ the angle along it, the changes are Hill's:

        along: y − 1.5·a·θ + 2·(c·sin θ − s·cos θ)     across: p·cos θ + q·sin θ
        outwards: a − c·cos θ − s·sin θ

    They are in units of the radius, in the order y, p, q, a, c, s. None if the arc has hardly moved.
    """
    radius_m, time = MEDIUM_RADIUS_M[system], steps[0] - (steps[0, 0] + steps[0, -1]) / 2
    site_m, sight, upwards, sideways = _frames(time, steps[5:], steps[1], steps[4])
    ahead_m = (site_m * sight).sum(axis=1)
    range_m = np.sqrt(ahead_m**2 + radius_m**2 - (site_m**2).sum(axis=1)) - ahead_m
    seen = (site_m + sight * range_m[:, None]) / radius_m
    middle, forwards = seen[0] + seen[-1], seen[-1] - seen[0]
    if (chord := math.hypot(*forwards)) < 0.01:
        return None
    middle, forwards = middle / math.hypot(*middle), forwards / chord
    turn = math.sqrt(_GM_M3_S2 / radius_m**3) * time
    cos, sin = np.cos(turn), np.sin(turn)
    outwards = np.outer(cos, middle) + np.outer(sin, forwards)
    along, across = np.outer(cos, forwards) - np.outer(sin, middle), np.cross(middle, forwards)
    parts, to_deg = [], np.degrees(radius_m / range_m)
    for axis in (upwards, sideways):
        x, y, z, miss = (
            to_deg * (axis * each).sum(axis=1) for each in (outwards, along, across, outwards - seen)
        )
        effects = [y, z * cos, z * sin, x - 1.5 * y * turn, 2 * y * sin - x * cos, -2 * y * cos - x * sin]
        parts.append((np.array(effects), miss))
    return parts


def _frames(
    time: Floats, horizons: Floats, elevation_deg: Floats, azimuth_deg: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """In a frame that does not turn with the Earth: the site, the line of sight, and the two ways off it."""
    x_m, y_m, z_m, sin_lat, cos_lat, sin_lon, cos_lon = horizons
    turned = np.exp(1j * _EARTH_RATE_RAD_S * time)
    site, meridian = (x_m + 1j * y_m) * turned, (cos_lon + 1j * sin_lon) * turned
    elevation, azimuth = np.radians(elevation_deg), np.radians(azimuth_deg)
    sin_el, cos_el, sin_az, cos_az = np.sin(elevation), np.cos(elevation), np.sin(azimuth), np.cos(azimuth)

    def vector(east: Floats, north: Floats, up: Floats) -> Floats:
        flat = meridian * (up * cos_lat - north * sin_lat + 1j * east)
        return np.column_stack([flat.real, flat.imag, up * sin_lat + north * cos_lat])

    return (
        np.column_stack([site.real, site.imag, z_m]),
        vector(cos_el * sin_az, cos_el * cos_az, sin_el),
        vector(-sin_el * sin_az, -sin_el * cos_az, cos_el),
        vector(cos_az, -sin_az, 0 * cos_az),
    )
