"""How quality control treats public weather: what it rejects, what it catches, and the delay's error."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from msgspec import Struct, structs

from tests.support.engine import WeatherOnly
from tropostream.atmosphere.catalogue import DEFAULT_MODEL
from tropostream.atmosphere.common.vapour import vapour_hpa
from tropostream.atmosphere.zenith import saastamoinen
from tropostream.engine.qc.verdict import QcSettings
from tropostream.engine.zenith.climatology import SiteClimatology
from tropostream.engine.zenith.estimate import Clocks
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site

SPIKES = {"pressure_hpa": 3.0, "temperature_c": 7.0, "humidity_pct": 30.0}
SPIKE_EVERY = 37
WEATHER_SITES = {
    "oklahoma_2019-01": Site(36.605, -97.485, 318.0, 0.0),
    "alabama_2025-06-19": Site(34.342, -87.338, 293.0, 0.0),
    "colorado_2023-03-01": Site(38.956, -106.988, 2886.0, 0.0),
}
GROSS_M = 0.150
DEFAULTS = QcSettings()


class Row(Struct, frozen=True):
    time: float
    reading: Reading
    ztd_m: float | None


Series = tuple[Site, list[Row]]


class Score(Struct, frozen=True):
    """Errors against GNSS on the complete rows. A coverage is the share of errors within two sigma.

    `gross` counts the errors over 150 mm on every row that has a GNSS delay, complete or not.
    """

    rows: int
    rejected: float
    plain_rmse_mm: float
    rmse_mm: float
    coverage: float
    climatology_rmse_mm: float
    climatology_coverage: float
    gross: int


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_weather(data: Path, name: str) -> Series:
    return WEATHER_SITES[name], [_row(fields) for fields in read_csv(data / "weather" / f"{name}.csv")]


def read_ztd(data: Path, name: str) -> list[Series]:
    """One series for each station in the file."""
    sites = {fields["station"]: _site(fields) for fields in read_csv(data / "ztd" / "stations.csv")}
    series: dict[Site, list[Row]] = defaultdict(list)
    for fields in read_csv(data / "ztd" / f"{name}.csv"):
        series[_site(fields) if "station" in fields else sites[name.partition("_")[0]]].append(_row(fields))
    return list(series.items())


def rejected_share(series: Series, settings: QcSettings = DEFAULTS) -> float:
    """Of the rows, those with any quantity rejected."""
    site, rows = series
    state = WeatherOnly(site, settings)
    return _mean(any(v.status == "rejected" for v in state.take(row.reading, row.time)) for row in rows)


def caught_share(series: Series, column: str, settings: QcSettings = DEFAULTS) -> float:
    """Of spikes planted in one column with alternating signs, those rejected."""
    site, rows = series
    state = WeatherOnly(site, settings)
    caught: list[bool] = []
    for number, row in enumerate(rows, 1):
        if number % SPIKE_EVERY:
            state.take(row.reading, row.time)
            continue
        value = getattr(row.reading, column) + SPIKES[column] * (-1) ** len(caught)
        verdicts = state.take(structs.replace(row.reading, **{column: value}), row.time)
        caught.append(any(v.status == "rejected" and column.startswith(v.quantity) for v in verdicts))
    return _mean(caught)


def score(stations: list[Series]) -> Score:
    plain: list[float] = []
    checked: list[tuple[float, float]] = []
    climatology: list[tuple[float, float]] = []
    rejected: list[bool] = []
    gross = 0
    for site, rows in stations:
        state, idle = WeatherOnly(site, DEFAULTS), SiteClimatology(site, DEFAULT_MODEL)
        gravity = saastamoinen.gravity_factor(site.lat_deg, site.altitude_m)
        for row in rows:
            verdicts = state.take(row.reading, row.time)
            if row.ztd_m is None:
                continue
            estimate = state.at(row.time)
            gross += abs(estimate.ztd_m - row.ztd_m) > GROSS_M
            _, p, t, rh = structs.astuple(row.reading)
            if p is None or t is None or rh is None:
                continue
            rejected.append(any(verdict.status == "rejected" for verdict in verdicts))
            wet_m = saastamoinen.zwd_m(t, vapour_hpa(t, rh), gravity)
            plain.append(saastamoinen.zhd_m(p, gravity) + wet_m - row.ztd_m)
            for errors, z in ((checked, estimate), (climatology, idle.estimate(Clocks.both(row.time)))):
                errors.append((z.ztd_m - row.ztd_m, z.ztd_sigma_m))
    summaries = *_summary(checked), *_summary(climatology)
    return Score(len(plain), _mean(rejected), _rmse_mm(plain), *summaries, gross)


def hours_until_stuck(series: Series, status: str) -> float:
    """From the first humidity to the first with this status for being stuck."""
    site, rows = series
    rows = [row for row in rows if row.reading.humidity_pct is not None]
    state = WeatherOnly(site, DEFAULTS)
    for row in rows:
        verdict = state.take(row.reading, row.time)[-1]
        if (verdict.status, verdict.reason) == (status, "stuck"):
            return (row.time - rows[0].time) / 3600
    return math.inf


def _row(fields: dict[str, str]) -> Row:
    """P014's file of 2012 has a day whose GNSS delay is written as 0, which is no delay."""
    p, t, rh, ztd_m = (float(fields[key]) if fields.get(key) else None for key in (*SPIKES, "ztd_m"))
    return Row(datetime.fromisoformat(fields["time"]).timestamp(), Reading(None, p, t, rh), ztd_m or None)


def _site(fields: dict[str, str]) -> Site:
    return Site(*(float(fields[key]) for key in Site.__struct_fields__))


def _mean(values: Iterable[float]) -> float:
    listed = list(values)
    return sum(listed) / len(listed)


def _rmse_mm(errors_m: Iterable[float]) -> float:
    return 1000 * math.sqrt(_mean(error**2 for error in errors_m))


def _summary(errors: list[tuple[float, float]]) -> tuple[float, float]:
    return _rmse_mm(error for error, _ in errors), _mean(abs(error) <= 2 * sigma for error, sigma in errors)
