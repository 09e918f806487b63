"""Which station each file's rows belong to, and where it stands."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tropostream.engine.settings import site_at
from tropostream.errors import ConfigError
from tropostream.formats.common.stations_csv import folded, named_in, short_name
from tropostream.formats.records import Position
from tropostream.geodesy.site import Site
from tropostream.offline.evaluate.collect import Log, Series

Floats = NDArray[np.float64]

UNKNOWN_STATION = "unknown station"
MAX_BAROMETER_OFFSET_M = 100.0  # beyond it, a header more likely gives a height above the ground

_RINEX2_NAME = re.compile(r"(\w{4})\d{3}[0A-X](?:\d\d)?\.\d\d[A-Z]")  # zimm0020.21m
_NAMES_IN_A_NOTE = 8


@dataclass(frozen=True)
class StationData:
    name: str
    site: Site
    sensor_height_m: float | None
    delays: Floats  # rows of time and ztd_m
    weather: Floats  # rows of time, pressure_hpa, temperature_c and humidity_pct


class _Names:
    """Finds a name among many as `same_station` would, unless two long names share it."""

    def __init__(self, names: Iterable[str]) -> None:
        self._all = {folded(name) for name in names}
        self._long: dict[str, list[str]] = defaultdict(list)
        for name in self._all:
            if short_name(name) != name:
                self._long[short_name(name)].append(name)

    def longest(self, name: str) -> str:
        longer = self._long.get(folded(name), [])
        return longer[0] if len(longer) == 1 else folded(name)

    def find(self, name: str) -> str | None:
        return next(
            (each for each in (folded(name), self.longest(name), short_name(name)) if each in self._all), None
        )


def needs_a_list(series: Iterable[Series]) -> list[Path]:
    """The files with delays that do not place their own stations."""
    return list(dict.fromkeys(each.path for each in series if each.delays and each.position is None))


def assemble(
    series: list[Series], listed: Mapping[str, Position], site: Site | None, log: Log
) -> list[StationData]:
    """A position comes from a table's own columns, else the list, else `site`, else a file's header."""
    positions = {folded(name): position for name, position in listed.items()}
    in_list = _Names(positions)
    stations, at_site, unplaced, idle = [], [], [], []
    for name, parts in sorted(_grouped(series, in_list, site is not None, log).items()):
        delays, weather = _joined([p.delays for p in parts], 2), _joined([p.weather for p in parts], 4)
        if not len(delays):
            log.leave_out("no GNSS delay", len(weather))
            idle.append(name)
            continue
        placing = sorted((part for part in parts if part.position), key=lambda part: not part.delays)
        position = next((part.position for part in placing if part.from_columns), None)
        position = position or positions.get(in_list.find(name) or "")
        place = None
        if position is None and site is not None and name:
            at_site.append(name)
            place = site
        elif name and (position := position or (placing[0].position if placing else None)):
            try:
                place = site_at(position)
            except ValueError as error:
                log.note(f"{name}: {error}")
        if place is None:
            log.leave_out(UNKNOWN_STATION, len(delays))
            unplaced.append(name or "rows with no name")
        else:
            stations.append(StationData(name, place, _barometer_m(name, parts, place, log), delays, weather))
    if len(at_site) > 1:
        raise ConfigError(f"--site is one place, and the files hold {some(at_site)}: give --stations FILE")
    if site is not None and not at_site:
        log.note("--site is not used: the files or the list place every station")
    if unplaced:
        log.note(f"no position for {some(unplaced)}: give --stations FILE or --site=LAT,LON,HEIGHT")
    if idle:
        log.note(f"weather, and no GNSS delays, for {some(idle)}")
    return stations


def some(names: list[str]) -> str:
    more = len(names) - _NAMES_IN_A_NOTE
    return ", ".join(name[:40] for name in names[:_NAMES_IN_A_NOTE]) + (
        f" and {more} more" if more > 0 else ""
    )


def _joined(columns: Iterable[Iterable[float]], width: int) -> Floats:
    return np.concatenate([np.asarray(each, dtype=float) for each in columns]).reshape(-1, width)


def _grouped(series: list[Series], in_list: _Names, one_site: bool, log: Log) -> dict[str, list[Series]]:
    in_files = _Names(each.station for each in series if each.station)
    groups: dict[str, list[Series]] = defaultdict(list)
    nameless = []
    for each in series:
        name = each.station
        if name is None:
            name = next(filter(None, (in_files.find(g) or in_list.find(g) for g in _guesses(each))), None)
        if name is None:
            nameless.append(each)
        else:
            groups[in_files.longest(in_files.find(name) or name)].append(each)
    # RINEX names its station, so it goes first and the others may join it.
    for each in sorted(nameless, key=lambda each: each.met_header is None):
        name = _own_name(each)
        half = not (each.delays and each.weather)
        if each.met_header is None and len(groups) == 1 and name not in groups:
            [(only, parts)] = groups.items()
            lacks = not any(
                p.weather if each.weather else p.delays for p in parts if p.station or p.met_header
            )
            named = any(p.station or p.met_header for p in parts)
            if one_site or (half and lacks and named):
                log.note(f"{each.path} names no station, and is taken to be {only}")
                name = only
        groups[name].append(each)
    return groups


def _guesses(series: Series) -> list[str]:
    """A RINEX marker, then the file's name: whole, by its leading parts, and word by word."""
    name = folded(series.path.name)
    marker = series.met_header and series.met_header.marker_name
    leading = [name[: cut.start()] for cut in re.finditer(r"[\W_]|$", name)]
    rinex2 = _RINEX2_NAME.match(name)
    guesses = [marker, rinex2 and rinex2[1], *reversed(leading), *re.split(r"[\W_]", name)]
    return [guess for guess in guesses if guess]


def _own_name(series: Series) -> str:
    name = folded(series.path.name)
    if rinex2 := _RINEX2_NAME.match(name):
        return rinex2[1]
    marker = series.met_header and series.met_header.marker_name
    return folded(marker) if marker else named_in(name) or name


def _barometer_m(name: str, parts: list[Series], site: Site, log: Log) -> float | None:
    headers = [part.met_header for part in parts if part.met_header]
    heights_m = [header.sensor_height_m for header in headers if header.sensor_height_m is not None]
    if not heights_m:
        return None
    height_m = float(np.median(heights_m))
    if max(heights_m) - min(heights_m) > 1:
        log.note(f"{name}: the files differ on the barometer's height, so their median is taken")
    if abs(height_m - site.height_m) > MAX_BAROMETER_OFFSET_M:
        log.note(
            f"{name}: pressure is not moved from the barometer's height, {height_m:g} m, which is more than "
            f"{MAX_BAROMETER_OFFSET_M:g} m from the antenna's, {site.height_m:.1f} m"
        )
        return None
    log.note(
        f"{name}: pressure is moved {site.height_m - height_m:+.1f} m, from the barometer to the antenna"
    )
    return height_m
