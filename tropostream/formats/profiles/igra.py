"""Sounding data of NOAA's Integrated Global Radiosonde Archive, version 2."""

import math
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tropostream.atmosphere.raytrace.profile import Profile
from tropostream.formats.profiles.entries import Entry, Incomplete, Wanted, chosen
from tropostream.formats.profiles.packing import text_of
from tropostream.formats.profiles.sounding import Level, sounding
from tropostream.formats.records import Fault
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import DAY_S, HOUR_S, nearest

# Station, year, month, day, nominal hour, release hour and minute, and the number of levels.
HEADER = re.compile(r"#\w{11} (\d{4}) (\d\d) (\d\d) (\d\d) ([ \d]{2})([ \d]\d) +(\d{1,4})\b", re.ASCII)

_MISSING = (-9999, -8888)  # never there, and removed by quality control


class _Block(NamedTuple):
    """One sounding's text."""

    line: int  # the number of its header's line
    header: str
    rows: list[str]


def entries(
    path: Path, site: Site, on_fault: Callable[[Fault], None], wanted: Wanted | None
) -> Iterator[Entry]:
    """An entry for each wanted ascent. With `wanted` the file is read twice, to hold only one at a time."""
    times = chosen((_time(block.header) for block in _blocks(path)), wanted) if wanted else None
    for number, header, rows in _blocks(path):
        time = _time(header)
        if time is None:
            on_fault(Fault("bad_time", f"{path}, line {number}: a sounding's header has no readable time"))
        elif times is None or time in times:
            yield Entry(time, partial(_load, time, header, rows, site))


def _blocks(path: Path) -> Iterator[_Block]:
    block: _Block | None = None
    for number, line in enumerate(text_of(path), 1):
        if line.startswith("#") and line[1:2].isalnum():
            if block:
                yield block
            block = _Block(number, line, [])
        elif block and line[:1].isdigit():
            block.rows.append(line)
    if block:
        yield block


def _time(header: str) -> float | None:
    """The release time if given, on the day that puts it nearest the nominal hour."""
    match = HEADER.match(header)
    if match is None:
        return None
    try:
        midnight = datetime(int(match[1]), int(match[2]), int(match[3]), tzinfo=UTC).timestamp()
    except ValueError:
        return None
    if not 1900 <= int(match[1]) < 2200:
        return None
    nominal, hour, minute = (int(each.strip() or 0) for each in match.group(4, 5, 6))
    if hour > 23:
        return midnight + HOUR_S * nominal if nominal < 24 else None
    release_s = HOUR_S * hour + 60 * (minute if minute < 60 else 0)
    return nearest(release_s, DAY_S, midnight + HOUR_S * nominal) if nominal < 24 else midnight + release_s


def _value(text: str, per_unit: int) -> float:
    value = int(text)
    return math.nan if value in _MISSING else value / per_unit


def _level(row: str) -> Level:
    if len(row) < 39 or not row.isascii():
        raise ValueError(row)
    temperature_c = _value(row[22:27], 10)
    return Level(
        pressure_hpa=_value(row[9:15], 100),
        temperature_c=temperature_c,
        dew_point_c=temperature_c - _value(row[34:39], 10),
        humidity_pct=_value(row[28:33], 10),
        geopotential_m=_value(row[16:21], 1),
    )


def _load(time: float, header: str, rows: list[str], site: Site) -> Profile:
    try:
        count, lat_deg, lon_deg = int(header[32:36]), int(header[55:62]) / 1e4, int(header[63:71]) / 1e4
        levels = [_level(row) for row in rows]
    except ValueError:
        raise Incomplete("has a line that is not in the columns of IGRA 2 sounding data") from None
    if len(rows) != count:
        raise Incomplete(f"has {len(rows)} levels where its header promises {count}")
    surface = next((level for row, level in zip(rows, levels, strict=True) if row[1] == "1"), None)
    if surface is None or math.isnan(surface.pressure_hpa + surface.temperature_c):
        raise Incomplete("has no surface data: no surface level with a pressure and a temperature")
    above = [level for level in levels if level.pressure_hpa < surface.pressure_hpa]
    above.sort(key=lambda level: -level.pressure_hpa)
    return sounding(time, [surface, *above], site, lat_deg, lon_deg)
