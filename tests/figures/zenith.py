"""The error of the zenith delay against GNSS, found by running the commands themselves."""

import csv
import json
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.support.builders import unix

QUANTITIES = "pressure_hpa", "temperature_c", "humidity_pct", "ztd_m"

Row = dict[str, str]


@dataclass
class Score:
    rows: int
    rmse_mm: float
    covered_pct: float

    @classmethod
    def of(cls, errors_and_sigmas_m: list[tuple[float, float]]) -> "Score":
        error_m, sigma_m = np.array(errors_and_sigmas_m).T
        covered = float(np.mean(np.abs(error_m) <= 2 * sigma_m))
        return cls(len(error_m), 1000 * float(np.sqrt(np.mean(error_m**2))), 100 * covered)

    def __str__(self) -> str:
        return f"{self.rows} | {self.rmse_mm:.1f} | {self.covered_pct:.1f} %"


def tropostream(*words: object) -> str:
    command = [sys.executable, "-m", "tropostream", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def rows_of(text: str) -> list[Row]:
    return list(csv.DictReader(text.splitlines()))


def site_words(row: Row) -> list[str]:
    return [f"--site={row['lat_deg']},{row['lon_deg']},{row['height_m']}", f"--geoid={row['geoid_m']}"]


def misses(rows: list[Row], output: str, needs_s: float | None = None) -> list[tuple[float, float]]:
    """Of complete rows; with `needs_s`, only those for which a delay of just that age exists."""
    messages = {message["time"]: message for message in map(json.loads, output.splitlines())}
    known = {unix(row["time"]) for row in rows if row["ztd_m"]}
    return [
        (messages[row["time"]]["ztd_m"] - float(row["ztd_m"]), messages[row["time"]]["ztd_sigma_m"])
        for row in rows
        if all(row[name] for name in QUANTITIES) and (needs_s is None or unix(row["time"]) - needs_s in known)
    ]


def site_scores(data: Path, name: str, fit_year: int, score_year: int, folder: Path) -> dict[str, Score]:
    [station] = (
        row for row in rows_of((data / "ztd" / "stations.csv").read_text()) if row["station"] == name
    )
    site, out = site_words(station), folder / f"{name}.json"
    past, later = (data / "ztd" / f"{name}_{year}.csv" for year in (fit_year, score_year))
    tropostream("calibrate", *site, "--met", past, "--ztd", past, "--out", out)
    rows, replay = rows_of(later.read_text()), ["replay", *site, "--met", later]
    fused = [*replay, "--calibration", out, "--ztd", later, "--ztd-delay"]
    runs = {
        "checked weather alone": (replay, None),
        "calibrated": (fused[:-3], None),
        "and GNSS an hour old": ([*fused, 3600], 3600),
        "and GNSS 24 hours old": ([*fused, 86400], None),
    }
    with ThreadPoolExecutor(2) as pool:
        outputs = pool.map(lambda run: tropostream(*run[0]), runs.values())
        return {
            case: Score.of(misses(rows, output, needs_s))
            for (case, (_, needs_s)), output in zip(runs.items(), outputs, strict=True)
        }


def network_score(data: Path, *, leave_out: bool = False) -> Score:
    reference, check = (data / "network" / f"california_{part}.csv" for part in ("reference", "check"))
    found = rows_of(
        tropostream("interpolate", "--reference", reference, *([] if leave_out else ["--targets", check]))
    )
    pairs = zip(found, rows_of((reference if leave_out else check).read_text()), strict=True)
    return Score.of(
        [(float(ours["ztd_m"]) - float(true["ztd_m"]), float(ours["ztd_sigma_m"])) for ours, true in pairs]
    )


def world_score(data: Path) -> Score:
    world, stations = data / "ztd" / "world_2012-05-25.csv", defaultdict(list)
    for row in rows_of(world.read_text()):
        stations[row["station"]].append(row)

    def one(rows: list[Row]) -> list[tuple[float, float]]:
        return misses(
            rows, tropostream("replay", *site_words(rows[0]), "--met", world, "--station", rows[0]["station"])
        )

    with ThreadPoolExecutor(2) as pool:
        return Score.of([miss for found in pool.map(one, stations.values()) for miss in found])
