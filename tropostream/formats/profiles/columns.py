"""Checking and completing columns of air. The first axis is the level, upwards, and NaN is missing."""

import numpy as np

from tropostream.atmosphere.common.height import DRY_AIR_J_KG_K, GRAVITY_M_S2
from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.common.vapour import ZERO_C_K, saturation_hpa
from tropostream.atmosphere.raytrace.profile import LOWEST_TOP_HPA
from tropostream.formats.profiles.entries import Incomplete

WATER_TO_AIR = 0.622  # of their molar masses
HIGHEST_PRESSURE_HPA = 1150.0
HIGHEST_GROUND_HPA = 450.0  # a profile that starts higher up than this has missed the ground
WIDEST_GAP_HPA = 250.0  # the standard levels are up to 200 hPa apart
# Humidity may end at this pressure or this temperature: a few millimetres of wet delay lie above.
HUMIDITY_TOP_HPA = 350.0
HUMIDITY_TOP_C = -30.0

_STRATOSPHERE_VAPOUR = 4e-6  # by volume
_LEAST_VAPOUR = 1e-7


def along_levels(values: Array, like: Array) -> Array:
    """Reshapes one value for each level so that it broadcasts against `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def thickness_m(pressure_hpa: Array, temperature_k: Array, vapour_hpa: Array) -> Array:
    """Geopotential metres from each level to the next, by the hypsometric equation."""
    pressure_hpa = along_levels(pressure_hpa, temperature_k)
    virtual_k = temperature_k / (1 - (1 - WATER_TO_AIR) * vapour_hpa / pressure_hpa)
    scale_m = DRY_AIR_J_KG_K / GRAVITY_M_S2 * (virtual_k[:-1] + virtual_k[1:]) / 2
    thickness: Array = scale_m * np.log(pressure_hpa[:-1] / pressure_hpa[1:])
    return thickness


def check_levels(pressure_hpa: Array) -> None:
    """Raises Incomplete unless the levels that have a temperature span the troposphere without a wide gap."""
    if pressure_hpa[-1] > LOWEST_TOP_HPA:
        raise Incomplete(f"ends too low, at {pressure_hpa[-1]:g} hPa: it must reach {LOWEST_TOP_HPA:g} hPa")
    if pressure_hpa[0] < HIGHEST_GROUND_HPA:
        raise Incomplete(f"has no surface data: it starts at {pressure_hpa[0]:g} hPa")
    _check_gaps(pressure_hpa, "temperature")


def _check_gaps(pressure_hpa: Array, what: str) -> None:
    for at in np.flatnonzero(-np.diff(pressure_hpa) > WIDEST_GAP_HPA):
        raise Incomplete(f"has no {what} between {pressure_hpa[at]:g} and {pressure_hpa[at + 1]:g} hPa")


def interpolated(pressure_hpa: Array, values: Array) -> Array:
    """Gaps filled linearly in log pressure, and the end values held. Every column needs one value."""
    known, count = ~np.isnan(values), len(values)
    if known.all():
        return values
    level = along_levels(np.arange(count, dtype=np.int32), values)
    below = np.maximum.accumulate(np.where(known, level, -1))
    above = np.minimum.accumulate(np.where(known, level, count)[::-1])[::-1]
    gap = np.nonzero(~known)
    low, high = below[gap], above[gap]
    low, high = np.where(low < 0, high, low), np.where(high == count, low, high)
    log = np.log(pressure_hpa)
    share = (log[gap[0]] - log[low]) / np.where(low == high, 1.0, log[high] - log[low])
    filled = values.copy()
    filled[gap] = (1 - share) * values[low, *gap[1:]] + share * values[high, *gap[1:]]
    return filled


def completed_vapour_hpa(pressure_hpa: Array, temperature_k: Array, vapour_hpa: Array) -> Array:
    """Fills in missing vapour pressures, or raises Incomplete if too many are missing.

    Relative humidity is interpolated across gaps, and held constant below the lowest value. Above the
    highest, the mixing ratio e/p falls as p³ until it reaches the stratosphere's.
    """
    known = ~np.isnan(vapour_hpa)
    if not known.any(axis=0).all():
        raise Incomplete("has no humidity")
    _check_gaps(pressure_hpa[known.reshape(len(known), -1).any(axis=1)], "humidity")
    last = len(known) - 1 - known[::-1].argmax(axis=0, keepdims=True)
    last_hpa, last_k = pressure_hpa[last], np.take_along_axis(temperature_k, last, 0)
    if ((last_hpa > HUMIDITY_TOP_HPA) & (last_k > HUMIDITY_TOP_C + ZERO_C_K)).any():
        raise Incomplete(
            f"has humidity that ends too low, at {last_hpa.max():g} hPa: "
            f"it must reach {HUMIDITY_TOP_HPA:g} hPa or {HUMIDITY_TOP_C:g} °C"
        )
    air_hpa = along_levels(pressure_hpa, vapour_hpa)
    if not known.all():
        saturated_hpa = saturation_hpa(temperature_k - ZERO_C_K)
        ratio = np.take_along_axis(vapour_hpa, last, 0) / last_hpa * (air_hpa / last_hpa) ** 3
        vapour_hpa = np.where(
            air_hpa < last_hpa,
            np.minimum(np.maximum(ratio, _STRATOSPHERE_VAPOUR) * air_hpa, saturated_hpa),
            interpolated(pressure_hpa, vapour_hpa / saturated_hpa) * saturated_hpa,
        )
    return np.clip(vapour_hpa, _LEAST_VAPOUR * air_hpa, 0.1 * air_hpa)
