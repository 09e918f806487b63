"""Station names and positions in CSV files.

This matches the different spellings of a station's name, and reads two kinds of table: lists of stations
(`read_stations`), and the places at which `tropostream interpolate` is to give delays (`read_targets`).
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from tropostream.errors import InputError
from tropostream.formats.common.table import TIME_COLUMNS, Cells, Columns, Table
from tropostream.formats.common.textfile import read_lines
from tropostream.formats.records import Fault, Position
from tropostream.geodesy.frames import to_geodetic

STATION_COLUMN: Columns = {"station": ("station_id", "site", "site_id", "marker", "marker_name")}
POSITION_COLUMNS: Columns = {
    "lat_deg": ("lat", "latitude", "latitude_deg"),
    "lon_deg": ("lon", "long", "longitude", "longitude_deg"),
    "height_m": ("height", "hgt_m", "ellipsoidal_height", "ellipsoidal_height_m"),
    "altitude_m": ("altitude", "height_msl_m"),
    "geoid_m": ("geoid", "geoid_height_m", "undulation_m"),
}
COLUMNS: Columns = {"station": (*STATION_COLUMN["station"], "id", "name", "code"), **POSITION_COLUMNS}
_POSITION_REQUIRED = (("lat_deg",), ("lon_deg",), ("height_m", "altitude_m"))
REQUIRED = (("station",), *_POSITION_REQUIRED)
_TARGET_COLUMNS = {**COLUMNS, **TIME_COLUMNS, "ztd_m": ()}

_LONG_NAME = re.compile(r"\w{4}\d\d[A-Z]{3}", re.ASCII)  # site, monument, receiver, country: ZIMM00CHE


class Target(NamedTuple):
    """A place at which a delay is wanted."""

    name: str
    position: Position
    time: float | None
    ztd_m: float | None  # the delay, if it is already known there


def folded(station: str) -> str:
    """A name in the form used for comparing: Unicode-normalised, trimmed and upper case."""
    return unicodedata.normalize("NFKC", station).replace("\0", "").strip().upper()


def short_name(station: str) -> str:
    """The folded name, cut to its first four characters if it is a nine-character IGS name."""
    name = folded(station)
    return name[:4] if _LONG_NAME.fullmatch(name) else name


def named_in(file_name: str) -> str:
    """The station that a file's name starts with, as in `JOZ2_1200.csv`."""
    return re.split(r"[_.]", file_name)[0]


def same_station(a: str, b: str) -> bool:
    """Whether two names mean one station, ignoring case. ZIMM00CHE matches ZIMM, but not ZIMM01CHE."""
    return folded(a) in (folded(b), short_name(b)) or short_name(a) == folded(b)


def read_stations(path: Path, on_fault: Callable[[Fault], None]) -> dict[str, Position]:
    """Each station's position, by its name as first spelled. A second, different position is a fault."""
    with closing(read_lines(path)) as lines:
        return stations_in(path, lines, on_fault)


def stations_in(path: Path, lines: Iterator[str], on_fault: Callable[[Fault], None]) -> dict[str, Position]:
    """`read_stations` for a file that is already being read."""
    stations: dict[str, Position] = {}
    spelled: dict[str, str] = {}
    table = Table.open(path, lines, COLUMNS, REQUIRED, on_fault)
    for line, row in table.rows():
        position = position_in(table, line, row)
        if position is None or not row["station"]:
            table.fault(line, "malformed", "a station needs a name, lat_deg, lon_deg and height_m")
            continue
        name = spelled.setdefault(folded(row["station"]), row["station"])
        if stations.setdefault(name, position) != position:
            table.fault(line, "duplicate", f"{name[:40]!r} is listed before, elsewhere: the first stands")
    if not stations:
        raise InputError(f"{path}: no row under the header gives a station and its position")
    return stations


def position_at(x_m: float, y_m: float, z_m: float) -> Position | None:
    """The position at ECEF coordinates. None if they are far from the ground, as a header's zeros are."""
    return Position(*to_geodetic(x_m, y_m, z_m)) if 6.35e6 < math.hypot(x_m, y_m, z_m) < 6.39e6 else None


def position_in(table: Table, line: int, row: Cells) -> Position | None:
    """The position in a row's POSITION_COLUMNS, if it is whole and on the globe."""
    lat_deg, lon_deg, height_m, altitude_m, geoid_m = (
        table.number(line, row, name) if name in row else None for name in POSITION_COLUMNS
    )
    if geoid_m is not None and height_m is not None:
        altitude_m = height_m - geoid_m
    elif geoid_m is not None and altitude_m is not None:
        height_m = altitude_m + geoid_m
    if lat_deg is None or lon_deg is None or (height_m is None and altitude_m is None):
        return None
    if abs(lat_deg) > 90 or not -180 <= lon_deg <= 360:
        table.fault(line, "bad_value", f"no place has latitude {lat_deg:g}° and longitude {lon_deg:g}°")
        return None
    return Position(lat_deg, lon_deg, height_m, altitude_m)


def read_targets(path: Path, date_order: str | None, on_fault: Callable[[Fault], None]) -> Iterator[Target]:
    """The rows of a table of places. The name, the time and a known delay are optional columns."""
    with closing(read_lines(path)) as lines:
        table = Table.open(path, lines, _TARGET_COLUMNS, _POSITION_REQUIRED, on_fault)
        rows: Iterator[tuple[int, float | None, Cells]] = ((line, None, row) for line, row in table.rows())
        if table.header.positions.keys() & TIME_COLUMNS.keys():
            rows = table.timed_rows(date_order)
        for line, time, row in rows:
            if (position := position_in(table, line, row)) is None:
                table.fault(line, "malformed", "a target needs lat_deg, lon_deg and height_m")
            else:
                yield Target(row.get("station", ""), position, time, table.number(line, row, "ztd_m"))
