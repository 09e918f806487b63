"""The University of Wyoming's "Text: List" pages, as HTML or as the text that a browser shows."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path

from tropostream.atmosphere.raytrace.profile import Profile
from tropostream.errors import InputError
from tropostream.formats.profiles.entries import Entry, Incomplete, Wanted, chosen
from tropostream.formats.profiles.packing import text_of
from tropostream.formats.profiles.sounding import Level, sounding
from tropostream.geodesy.site import Site

_TAG = re.compile(r"<[^<>]*>")
_NAMES = re.compile(r"[\s#]*PRES\s+HGHT\s+TEMP\s")
_TITLE = re.compile(r"Observations .{0,80}?at (\d\d) ?(?:Z|UTC) (\d\d? [A-Za-z]{3} (?:19|20)\d\d)", re.ASCII)
_OBSERVED = re.compile(r"Observation time: *(\d{6})/(\d\d)(\d\d)", re.ASCII)
_PLACE = re.compile(r"(latitude|longitude|elevation): *(-?\d+(?:\.\d*)?)", re.IGNORECASE | re.ASCII)
_ROW = re.compile(r"\s*\d+\.\d+(?:\s|$)", re.ASCII)
_COLUMNS = ("PRES", "TEMP", "DWPT", "RELH", "HGHT")  # in the order of Level


@dataclass
class _Listing:
    time: float | None = None
    names: str = ""
    rows: list[str] = field(default_factory=list)
    place: dict[str, float] = field(default_factory=dict)


def is_page(lines: Sequence[str]) -> bool:
    return any(_NAMES.match(_TAG.sub("", line)) or "<html" in line.lower() for line in lines)


def entries(path: Path, site: Site, wanted: Wanted | None) -> Iterator[Entry]:
    listings = [each for each in _listings(path) if each.names]
    if not listings:
        raise InputError(f"{path}: is a web page with no sounding: ask Wyoming for the type 'Text: List'")
    times = chosen((each.time for each in listings), wanted)
    return (Entry(each.time, partial(_load, each, site)) for each in listings if each.time in times)


def _listings(path: Path) -> list[_Listing]:
    listings = [_Listing()]
    for line in text_of(path):
        line, last = _TAG.sub("", line).expandtabs(), listings[-1]
        if title := _TITLE.search(line):
            listings.append(_Listing(_time(title[2], title[1], "00")))
        elif _NAMES.match(line):
            if last.names:
                listings.append(_Listing())
            listings[-1].names = line
        elif _ROW.match(line):
            last.rows += [line] if last.names else []
        elif observed := _OBSERVED.search(line):
            century = "19" if observed[1] >= "50" else "20"
            last.time = _time(century + observed[1], observed[2], observed[3], "%Y%m%d") or last.time
        else:
            last.place |= {name.lower(): float(value) for name, value in _PLACE.findall(line)}
    return listings


def _time(day: str, hour: str, minute: str, day_format: str = "%d %b %Y") -> float | None:
    try:
        return datetime.strptime(f"{day} {hour}:{minute}Z", f"{day_format} %H:%M%z").timestamp()
    except ValueError:
        return None


def _level(row: str, ends: dict[str, int]) -> Level:
    """Parses one row. `ends` gives the column at which each heading ends.

    A full row is read in order, since copying may have lost its spacing. In a row with blanks, each number
    belongs to the heading that ends where it does.
    """
    words = row.split()
    if len(words) == len(ends):
        cells = dict(zip(ends, words, strict=True))
    else:
        by_end = {word.end(): word[0] for word in re.finditer(r"\S+", row)}
        cells = {name: by_end[end] for name, end in ends.items() if end in by_end}
        if len(cells) < len(words) and len(words) > 2:
            raise ValueError(row)
    return Level(*(float(cells.get(name, "nan").replace("*", "") or "nan") for name in _COLUMNS))


def _load(listing: _Listing, site: Site) -> Profile:
    ends = {name.group(): name.end() for name in re.finditer(r"\w+", listing.names)}
    levels = []
    for row in listing.rows:
        try:
            levels.append(_level(row, ends))
        except ValueError:
            raise Incomplete(f"has a row that does not fit its columns: {row.strip()[:40]!r}") from None
    lat_deg, lon_deg, ground_m = (
        listing.place.get(name, math.nan) for name in ("latitude", "longitude", "elevation")
    )
    return sounding(listing.time, levels, site, lat_deg, lon_deg, ground_m if ground_m > -500 else math.nan)
