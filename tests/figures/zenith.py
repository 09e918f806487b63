"""The error of the zenith delay against GNSS, and how well its sigma describes it.

Each file is parsed once, by the standard library. A station's chain is then driven as `replay` drives it, and
a network by the function behind `interpolate`.
"""

import csv
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from tests.support.builders import unix
from tropostream.engine.network.offers import Network, NetworkSettings
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.engine.zenith.chain import Chain
from tropostream.formats.calibration import Calibration
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.site import Site
from tropostream.offline.calibrate import calibrate, history
from tropostream.offline.interpolate import Point, interpolate, is_possible

YEARS = [
    "CTIO_2016",
    "KITT_2016",
    "KITT_2017",
    "P014_2012",
    "P014_2015",
    "P014_2016",
    "SA46_2013",
    "SA46_2018",
    "SA46_2019",
]
GERMANY = "network/germany_2021-22.csv"
WORLD = "ztd/world_2012-05-25.csv"
NETWORKS = {
    "California, reference to check stations": ("network/california_reference.csv", "network/california_check.csv"),
    "California, each reference left out": ("network/california_reference.csv", None),
    "Germany, each left out": (GERMANY, None),
    "USA, each left out": ("ztd/usa_2012-05-25.csv", None),
}
WEATHER = "pressure_hpa", "temperature_c", "humidity_pct"

Miss = tuple[float, float]  # an error and its sigma


@dataclass(frozen=True)
class Row:
    station: str
    site: Site
    time: float
    reading: Reading | None
    complete: bool  # it has all the weather that its file has columns for
    ztd_m: float | None
    sigma_m: float | None


@dataclass
class Score:
    rows: int
    rmse_mm: float
    covered_pct: float  # within two sigmas
    ratio: float  # the RMS of error over sigma
    beyond_pct: float  # beyond four sigmas

    @classmethod
    def of(cls, misses: list[Miss]) -> "Score":
        error_m, sigma_m = np.array(misses).T
        sigmas = np.abs(error_m) / sigma_m
        return cls(
            rows=len(misses),
            rmse_mm=1000 * float(np.sqrt(np.mean(error_m**2))),
            covered_pct=100 * float(np.mean(sigmas <= 2)),
            ratio=float(np.sqrt(np.mean(sigmas**2))),
            beyond_pct=100 * float(np.mean(sigmas > 4)),
        )

    def __str__(self) -> str:
        shares = f"{self.covered_pct:.1f} % | {self.beyond_pct:.2f} %"
        return f"{self.rows} | {self.rmse_mm:.1f} | {self.ratio:.2f} | {shares}"


def _cells(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def _number(cells: dict[str, str], name: str) -> float | None:
    return float(cells[name]) if cells.get(name) else None


@cache
def rows_in(path: Path) -> list[Row]:
    """A year's file has no positions, and takes its station's from the list beside it."""
    found, place, rows = _cells(path), cache(surveyed_site), []
    listed = {}
    if "station" not in found[0]:
        [listed] = (each for each in _cells(path.with_name("stations.csv")) if each["station"] in path.name)
    for cells in found:
        where, time = listed or cells, unix(cells["time"])
        site = place(*(_number(where, name) for name in ("lat_deg", "lon_deg", "height_m", "geoid_m")))
        weather = [_number(cells, name) for name in WEATHER if name in cells]
        reading = Reading(time, *weather) if any(value is not None for value in weather) else None
        delay = _number(cells, "ztd_m"), _number(cells, "ztd_sigma_m")
        rows.append(Row(where["station"], site, time, reading, None not in weather, *delay))
    return rows


def year(data: Path, name: str) -> list[Row]:
    return rows_in(data / "ztd" / f"{name}.csv")


def _delays(rows: list[Row]) -> list[GnssDelay]:
    return [GnssDelay(None, row.time, row.ztd_m, row.sigma_m) for row in rows if row.ztd_m is not None]


def fitted(rows: list[Row]) -> Calibration:
    site, settings = rows[0].site, Settings()
    readings = [(row.time, row.reading) for row in rows if row.reading]
    past = history(site, settings, readings, _delays(rows), lambda *_: None)
    return calibrate(site, settings.model.settings.zenith, past)


def station_misses(
    rows: list[Row], *, late_s: float | None, exact: bool, weather: bool, calibration: Calibration | None
) -> list[Miss]:
    site = rows[0].site
    chain = Chain("", site, Settings(site=site, calibration=calibration), Network(NetworkSettings()))
    ahead = deque([] if late_s is None else _delays(rows))
    known, misses = {delay.time + late_s for delay in ahead}, []
    for row in rows:
        while ahead and (now := ahead[0].time + late_s) < row.time:
            chain.take(delay := ahead.popleft(), delay.time)
            chain.estimate_to_publish(now)
        if weather and row.reading:
            chain.take(row.reading, row.time)
        if ahead and ahead[0].time + late_s == row.time:
            chain.take(delay := ahead.popleft(), delay.time)
        estimate, _ = chain.estimate_to_publish(row.time)
        if row.complete and row.ztd_m is not None and (not exact or row.time in known):
            misses.append((estimate.ztd_m - row.ztd_m, estimate.ztd_sigma_m))
    return misses


def score(
    rows: list[Row],
    *,
    late_s: float | None = None,
    exact: bool = False,
    weather: bool = True,
    calibration: Calibration | None = None,
) -> Score:
    """Of each station by itself, given its own GNSS delays `late_s` after their time, or not at all.

    Every complete row is scored; with `exact`, only those for which a delay of just that age exists.
    """
    stations = defaultdict(list)
    for row in rows:
        stations[row.station].append(row)
    how = {"late_s": late_s, "exact": exact, "weather": weather, "calibration": calibration}
    return Score.of([miss for own in stations.values() for miss in station_misses(own, **how)])


def network_score(data: Path, name: str) -> Score:
    references, targets = (path and _points(data / path) for path in NETWORKS[name])
    wanted = targets or references
    found = interpolate(references, wanted, NetworkSettings(), leave_out=not targets, progress=lambda *_: None)
    return Score.of([(ours.ztd_m - true.ztd_m, ours.ztd_sigma_m) for ours, true in zip(found, wanted, strict=True)])


def _points(path: Path) -> list[Point]:
    points = (Point(row.station, row.site, row.time, row.ztd_m, row.sigma_m) for row in rows_in(path))
    return [point for point in points if is_possible(point)]
