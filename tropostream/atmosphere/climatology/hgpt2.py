"""The hourly HGPT2 climatology: Mateus, Mendes and Plecha (2021), Remote Sens. 13(11), 2179."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from tropostream.atmosphere.common.bilinear import corners
from tropostream.atmosphere.common.climate import Climate, Climatology
from tropostream.atmosphere.common.numeric import YEAR_D, Array, mjd
from tropostream.atmosphere.common.vapour import ZERO_C_K
from tropostream.atmosphere.zenith import saastamoinen
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import HOUR_S

Planes = list[NDArray[Any]]  # each is indexed by hour and node

_ROWS, _COLUMNS, _PER_DEG = 721, 1440, 4  # from 90°S and 180°W; latitude varies fastest
_TYPES = {"f": "<f4", "s": "<i2"}
_START_MJD = 51178
_PHASE_RAD = 1e-4  # the unit of the stored phases

# Hardy's (1998) ITS-90 form of Wexler's saturation pressure e, and of its enhancement f in air at pressure p:
#     ln e = Σ g_k·T^k (k from −2 to 4) + g·ln T        ln f = A·(1 − e/p) + B·(p/e − 1)
# The rows are the g_k, g, and the polynomials in T for A and for ln B.
_WATER = (
    (-2836.5744, -6028.076559, 19.54263612, -2.737830188e-2, 1.6261698e-5, 7.0229056e-10, -1.8680009e-13),
    2.7150305,
    (-1.6302041e-1, 1.8071570e-3, -6.7703064e-6, 8.5813609e-9),
    (-59.890467, 0.34378043, -7.7326396e-4, 6.3405286e-7),
)
_ICE = (
    (0.0, -5866.6426, 22.32870244, 1.39387003e-2, -3.4262402e-5, 2.7040955e-8, 0.0),
    0.67063522,
    (-6.0190570e-2, 7.3984060e-4, -3.0897838e-6, 4.3669918e-9),
    (-94.868712, 0.72392075, -2.1963437e-3, 2.4668279e-6),
)


class Hgpt2Grid:
    """The four files in a folder, memory-mapped. Raises OSError or ValueError unless all are whole."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise ValueError("it is not a folder")
        self._temperature = _map(folder / "temp_grid.bin", "fffsfsfs", 24)
        self._pressure = _map(folder / "press_grid.bin", "fffsfs", 24)
        self._humidity = _map(folder / "rh_grid.bin", "ffsfsfs", 24)
        self._tm_offset, self._tm_slope, self._ground, self._geoid = _map(folder / "tm_grid.bin", "ffff", 1)

    def geoid_m(self, site: Site) -> float:
        nodes, weights = _around(site)
        return float(self._geoid[0, nodes] @ weights)

    def at(self, site: Site) -> Climatology:
        nodes, weights = _around(site)
        mean_offset_k, mean_slope, ground_m = (
            float(plane[0, nodes] @ weights) for plane in (self._tm_offset, self._tm_slope, self._ground)
        )
        altitude_m = site.height_m - self.geoid_m(site)
        gravity = 1 - 0.0026 * math.cos(2 * math.radians(site.lat_deg)) - 2.8e-7 * altitude_m

        def climate(time: Array) -> Climate[Array]:
            hour = np.asarray(time // HOUR_S % 24, dtype=np.intp)[..., None]
            days = np.asarray(mjd(time) - _START_MJD)[..., None]
            ground_k, ground_hpa, humidity_pct = (
                _series([plane[hour, nodes].astype(np.float64) for plane in planes], days) @ weights
                for planes in (self._temperature, self._pressure, self._humidity)
            )
            lapse_k_per_km = 10.3 + 0.03182 * (ground_k - ZERO_C_K) - 0.00436 * ground_hpa
            t_k = ground_k - lapse_k_per_km * (altitude_m - ground_m) / 1000
            pressure_hpa = ground_hpa * (t_k / ground_k) ** 5.6004
            humidity_pct = np.where(humidity_pct >= 100, 99.9, np.maximum(humidity_pct, 0))  # as the authors
            vapour_hpa = humidity_pct / 100 * _saturation_hpa(t_k, pressure_hpa)
            return Climate(
                pressure_hpa,
                t_k - ZERO_C_K,
                vapour_hpa,
                mean_offset_k + mean_slope * t_k,
                saastamoinen.zhd_m(pressure_hpa, gravity),
                saastamoinen.zwd_1972_m(t_k - ZERO_C_K, vapour_hpa),
                math.nan,
            )

        return climate


def _map(path: Path, types: str, hours: int) -> Planes:
    """Memory-maps one file. For each hour it holds a plane for each letter of `types` (see `_TYPES`)."""
    fields = [(str(k), _TYPES[code], (_ROWS * _COLUMNS,)) for k, code in enumerate(types)]
    block = np.dtype(fields)
    if not path.is_file():
        raise ValueError(f"it has no {path.name}")
    if (size := path.stat().st_size) != hours * block.itemsize:
        raise ValueError(f"{path.name} has {size} bytes, not {hours * block.itemsize}: is it truncated?")
    blocks = np.asarray(np.memmap(path, block, "r"))
    return [blocks[name] for name, _, _ in fields]


def _around(site: Site) -> tuple[NDArray[np.intp], Array]:
    """The four nodes around a site, and their weights.

    As in the authors' program, weights are inverse distances in plain degrees, and do not wrap at 180°.
    """
    lon_deg = site.lon_deg - 360 if site.lon_deg > 180 else site.lon_deg
    row, column = (site.lat_deg + 90) * _PER_DEG, (lon_deg + 180) * _PER_DEG
    rows, columns, _ = corners(row, column, _ROWS - 1, _COLUMNS - 1)
    i, j = np.array([rows, columns])
    distance = np.hypot(i - row, j - column)
    weights = 1 / distance if distance.all() else 1.0 * (distance == 0)
    return i + _ROWS * j, weights / weights.sum()


def _series(terms: list[Array], days: Array) -> Array:
    """Evaluates mean + trend·days + Σ amplitude_k·cos(2π·2^k·days/year + phase_k), for k from 0.

    `terms` lists them in that order. The trend is present only if their number is even.
    """
    value, *waves = terms
    if len(waves) % 2:
        value = value + waves.pop(0) * days
    for k, (amplitude, phase) in enumerate(zip(waves[::2], waves[1::2], strict=True)):
        value = value + amplitude * np.cos(math.tau * 2**k * days / YEAR_D + _PHASE_RAD * phase)
    return value


def _saturation_hpa(t_k: Array, pressure_hpa: Array) -> Array:
    """Saturation vapour pressure in moist air: over water from 0 °C up, and over ice below."""
    over = []
    for powers, logarithm, a, ln_b in (_WATER, _ICE):
        pure_hpa = np.exp(polyval(t_k, powers) / t_k**2 + logarithm * np.log(t_k)) / 100
        share = pure_hpa / pressure_hpa
        enhancement = polyval(t_k, a) * (1 - share) + np.exp(polyval(t_k, ln_b)) * (1 / share - 1)
        over.append(pure_hpa * np.exp(enhancement))
    return np.where(t_k >= ZERO_C_K, over[0], over[1])
