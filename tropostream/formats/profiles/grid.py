"""From a weather model's fields on pressure levels, in any format, to a profile."""

from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

import numpy as np

from tropostream.atmosphere.common.height import DRY_AIR_J_KG_K, GRAVITY_M_S2, LAPSE_K_PER_M
from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.common.vapour import ZERO_C_K, saturation_hpa
from tropostream.atmosphere.raytrace.profile import Profile, geometric_m
from tropostream.errors import InputError
from tropostream.formats.profiles import columns
from tropostream.formats.profiles.entries import Incomplete
from tropostream.formats.profiles.region import Region

Fields: TypeAlias = dict[str, dict[float, Array]]  # by GRIB short name, then by pressure in hPa

MAX_NODES = 100_000_000  # times × levels × latitudes × longitudes, of what is loaded
# Both formats can describe a huge grid of one value in a few bytes. Real air takes a byte or so for a node.
FREE_NODES, NODES_PER_BYTE = 2_000_000, 50
ONE_MEMBER = "keep one member of an ensemble, and one run of a forecast, to a file"
MODEL_LEVELS = "is on model levels: fetch it on pressure levels"

# Each field's name in messages, and the values that it can take.
FIELDS = {
    "z": ("geopotential in m²/s²", -3e4, 1.5e6),
    "gh": ("geopotential height in m", -3e3, 1.5e5),
    "t": ("temperature in K", 90.0, 360.0),
    "q": ("specific humidity in kg/kg", -0.01, 0.1),
    "r": ("relative humidity in %", -50.0, 300.0),
}
_NEEDED = {"geopotential (z or gh)": {"z", "gh"}, "temperature (t)": {"t"}, "humidity (q or r)": {"q", "r"}}


def lacking(names: Collection[str]) -> str:
    """The complaint about a file or time that has only these fields. It is empty if they are enough."""
    absent = [what for what, either in _NEEDED.items() if either.isdisjoint(names)]
    return f"has no {' and no '.join(absent)} on pressure levels" if absent else ""


def check_size(path: Path, region: Region, layers: int) -> None:
    nodes = layers * len(region.rows) * len(region.columns)
    if nodes > MAX_NODES:
        raise InputError(
            f"{path}: the air around the sites has {nodes:,} nodes, and the limit is {MAX_NODES:,}: "
            "use fewer times or a coarser grid"
        )
    check_claim(path, nodes)


def check_claim(path: Path, nodes: int) -> None:
    """Refuses a file that is far too small for the nodes that would be decoded from it."""
    if nodes > FREE_NODES + NODES_PER_BYTE * (size := path.stat().st_size):
        raise InputError(f"{path}: claims {nodes:,} nodes in only {size:,} bytes: it is empty or damaged")


def grid(time: float | None, region: Region, fields: Fields) -> Profile:
    """Builds a profile from one time's fields, filling in masked nodes. Raises Incomplete if it cannot."""
    if cause := lacking(fields):
        raise Incomplete(cause)
    _check_values(fields)
    heights = fields.get("gh", {}) | {hpa: z / GRAVITY_M_S2 for hpa, z in fields.get("z", {}).items()}
    pressure_hpa = _levels_hpa(fields["t"], heights)
    geopotential_m = np.array([heights[hpa] for hpa in pressure_hpa])
    temperature_k = _completed_k(pressure_hpa, np.array([fields["t"][hpa] for hpa in pressure_hpa]))
    vapour_hpa = np.array(
        [_vapour_hpa(fields, *each) for each in zip(pressure_hpa, temperature_k, strict=True)]
    )
    lowest = (~np.isnan(vapour_hpa + geopotential_m)).any(axis=(1, 2)).argmax()
    if pressure_hpa[0] - pressure_hpa[lowest] > columns.WIDEST_GAP_HPA:
        raise Incomplete(f"has no humidity from the surface to {pressure_hpa[lowest]:g} hPa")
    vapour_hpa = columns.completed_vapour_hpa(pressure_hpa, temperature_k, vapour_hpa)
    for at in np.flatnonzero(np.isnan(geopotential_m).any(axis=(1, 2)))[::-1]:
        pair = slice(at, at + 2)
        down_m = columns.thickness_m(pressure_hpa[pair], temperature_k[pair], vapour_hpa[pair])[0]
        np.copyto(geopotential_m[at], geopotential_m[at + 1] - down_m, where=np.isnan(geopotential_m[at]))
    if not (geopotential_m[1:] > geopotential_m[:-1]).all():
        raise Incomplete("has heights that contradict its pressures")
    return Profile(
        time,
        region.lat_deg,
        region.lon_deg,
        geometric_m(geopotential_m, region.lat_deg[:, None]),
        np.broadcast_to(pressure_hpa[:, None, None], temperature_k.shape),
        temperature_k,
        vapour_hpa,
    )


def _check_values(fields: Fields) -> None:
    for name, layers in fields.items():
        what, least, most = FIELDS[name]
        for hpa, values in layers.items():
            for value in values[(values < least) | (values > most)]:
                raise Incomplete(f"has {value:g} at {hpa:g} hPa, which cannot be a {what}")


def _levels_hpa(temperatures: dict[float, Array], heights: dict[float, Array]) -> Array:
    """The levels with both fields, up to the last that has no missing node."""
    levels = sorted((hpa for hpa in temperatures if hpa in heights), reverse=True)
    levels = [hpa for hpa in levels if 0 < hpa <= columns.HIGHEST_PRESSURE_HPA]
    while levels and np.isnan(temperatures[levels[-1]] + heights[levels[-1]]).any():
        levels.pop()
    if not levels:
        raise Incomplete("has no level with both temperature and geopotential at every node")
    pressure_hpa = np.array(levels)
    columns.check_levels(pressure_hpa)
    return pressure_hpa


def _completed_k(pressure_hpa: Array, temperature_k: Array) -> Array:
    """Fills in missing temperatures: by interpolation, and below the ground by the standard lapse rate."""
    if not np.isnan(temperature_k).any():
        return temperature_k
    ground_hpa = pressure_hpa[np.isnan(temperature_k).argmin(axis=0)]
    if ground_hpa.min() < columns.HIGHEST_GROUND_HPA:
        raise Incomplete(f"has no surface data: a column starts at {ground_hpa.min():g} hPa")
    depth = np.maximum(pressure_hpa[:, None, None] / ground_hpa, 1.0)
    warming: Array = depth ** (DRY_AIR_J_KG_K * LAPSE_K_PER_M / GRAVITY_M_S2)
    return columns.interpolated(pressure_hpa, temperature_k) * warming


def _vapour_hpa(fields: Fields, hpa: float, temperature_k: Array) -> Array:
    if (specific := fields.get("q", {}).get(hpa)) is not None:
        vapour_hpa: Array = specific * hpa / (columns.WATER_TO_AIR + (1 - columns.WATER_TO_AIR) * specific)
        return vapour_hpa
    if (humidity_pct := fields.get("r", {}).get(hpa)) is not None:
        return humidity_pct / 100 * _model_saturation_hpa(temperature_k - ZERO_C_K, is_ecmwf="z" in fields)
    return np.full_like(temperature_k, np.nan)


def _model_saturation_hpa(temperature_c: Array, *, is_ecmwf: bool) -> Array:
    """The saturation pressure to which a weather model refers its relative humidity.

    It is over water above 0 °C, and over ice below −23 °C (ECMWF) or −20 °C (GFS). Between, ECMWF blends the
    two quadratically and GFS linearly.
    """
    ice_c, power = (-23.0, 2) if is_ecmwf else (-20.0, 1)
    water = np.clip(1 - temperature_c / ice_c, 0, 1) ** power
    ice_hpa = 6.1078 * np.exp(21.875 * temperature_c / (temperature_c + 265.5))  # Murray (1967)
    blend_hpa: Array = water * saturation_hpa(temperature_c) + (1 - water) * ice_hpa
    return blend_hpa
