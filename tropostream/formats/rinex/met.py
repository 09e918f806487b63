"""RINEX meteorological files, versions 2 to 4. Their tags are GPS time, and become UTC here."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from msgspec import Struct

from tropostream.errors import InputError
from tropostream.formats.common.dates import full_year
from tropostream.formats.common.stations_csv import position_at
from tropostream.formats.common.textfile import Unended, read_lines
from tropostream.formats.common.timestamps import parse_time
from tropostream.formats.common.units import HUMIDITY, PRESSURE, TEMPERATURE, Gathered, to_number
from tropostream.formats.records import Fault, Position, Reading
from tropostream.formats.rinex.header import is_closing, is_rinex
from tropostream.geodesy.times import GPS_EPOCH, utc_from_gps

_TYPES = {"PR": (PRESSURE, "hPa"), "TD": (TEMPERATURE, "C"), "HR": (HUMIDITY, "%")}
_EPOCH = re.compile(r" *+(\d{4}|\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?)(?![\d.])", re.ASCII)
_FIELD_WIDTH = 7
_FIELDS_IN_FIRST_LINE = 8
_FIELDS_IN_LATER_LINES = 10
_CONTINUATION_INDENT = 4


class MetHeader(Struct, frozen=True):
    """A MET header. `sensor_height_m` is the barometer's ellipsoidal height, or None if absent or zero."""

    version: float
    marker_name: str | None
    sensor_height_m: float | None
    types: tuple[str, ...]
    sensor_position: Position | None = None


def read_rinex_met_header(path: Path) -> MetHeader | None:
    """The header, or None if the file is not RINEX.

    A pipe can be read only once, so for one use `read_weather` with `on_header` instead.
    """
    with closing(read_lines(path)) as lines:
        numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
        first = next(numbered, (1, ""))
        return _header(path, first, numbered) if is_rinex([first[1]]) else None


def read_rinex_met(
    path: Path, lines: Iterable[str], on_fault: Callable[[Fault], None]
) -> tuple[MetHeader, Iterator[Reading]]:
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    header = _header(path, next(numbered, (1, "")), numbered)
    return header, _readings(path, header.types, numbered, on_fault)


def _header(path: Path, first: tuple[int, str], lines: Iterator[tuple[int, str]]) -> MetHeader:
    number, line = first
    opening = re.match(r"\s*([234](?:\.\d+)?)\s+M", line, re.IGNORECASE | re.ASCII)
    if opening is None:
        raise InputError(
            f"{path}, line {number}: not RINEX meteorological data of version 2 to 4: give a MET file"
        )
    marker, height_m, position, count = None, None, None, None
    types: list[str] = []
    for number, line in lines:
        label = line.upper().rstrip()
        if label.endswith("COMMENT"):
            continue
        if (at := label.find("MARKER NAME")) >= 0:
            marker = line[:at].strip() or None
        elif (at := label.find("# / TYPES OF OBSERV")) >= 0:
            words = label[:at].split()
            if words and words[0].isdecimal() and len(words[0]) < 4:
                count, types = int(words.pop(0)), []
            types += words
        elif (at := label.find("PR SENSOR POS XYZ/H")) >= 0:
            with suppress(ValueError):
                height_m = to_number(line[42:at] if at == 57 else "".join(line[:at].split()[3:4])) or None
                x_m, y_m, z_m = (to_number(word) or 0.0 for word in line[:at].split()[:3])
                position = position_at(x_m, y_m, z_m)
        elif "END OF HEADER" in label:
            if count != len(types) or not _TYPES.keys() & types:
                raise InputError(
                    f"{path}, line {number}: '# / TYPES OF OBSERV' must list as many types as it counts, "
                    "with PR, TD or HR among them: mend the header"
                )
            return MetHeader(float(opening[1]), marker, height_m, tuple(types), position)
    raise InputError(f"{path}, line {number}: the file ends before END OF HEADER: fetch it again")


def _readings(
    path: Path, types: tuple[str, ...], lines: Iterator[tuple[int, str]], on_fault: Callable[[Fault], None]
) -> Iterator[Reading]:
    time: float | None = None
    fields: list[str] = []
    start = 0

    def report(number: int, reason: str, what: str) -> None:
        on_fault(Fault(reason, f"{path}, line {number}: {what}"))

    def finish() -> Iterator[Reading]:
        if time is None:
            return
        found = Gathered()
        for kind, text in zip(types, fields, strict=False):
            if kind in _TYPES:
                quantity, unit = _TYPES[kind]
                found.add(quantity, text, unit)
        for fault in found.faults:
            report(start, fault.reason, fault.detail)
        utc, _ = utc_from_gps(time - GPS_EPOCH)
        yield Reading(utc, *map(found.values.get, (PRESSURE, TEMPERATURE, HUMIDITY)))

    for number, line in lines:
        epoch = _EPOCH.match(line)
        if not epoch and time is not None and len(fields) < len(types) and line.startswith("    "):
            wanted = min(len(types) - len(fields), _FIELDS_IN_LATER_LINES)
            fields += _fields(line[_CONTINUATION_INDENT:], wanted)
            continue
        yield from finish()
        time, start = None, number
        if epoch and isinstance(line, Unended) and not line[epoch.end() :].strip():
            report(number, "truncated", "the file ends inside this record")
        elif epoch:
            year, *rest = map(int, epoch.groups())
            time = parse_time("{}-{:02d}-{:02d}T{:02d}:{:02d}:{:02d}Z".format(full_year(year), *rest))
            rest_of_line = line[epoch.end() :]
            unwrapped = len(rest_of_line.rstrip()) > _FIELDS_IN_FIRST_LINE * _FIELD_WIDTH + 1
            fields = _fields(
                rest_of_line, len(types) if unwrapped else min(len(types), _FIELDS_IN_FIRST_LINE)
            )
            if time is None:
                report(number, "bad_time", "no such date")
        elif is_rinex([line]):
            types = _header(path, (number, line), lines).types  # files joined end to end
        elif not (line.rstrip().endswith("COMMENT") or is_closing(line)):
            report(number, "malformed", "not a data record")
    yield from finish()


def _fields(text: str, count: int) -> list[str]:
    """Cuts a line into fields by column, as a blank is a missing value.

    If the writer ignored the columns and left no blanks, the line is split at spaces instead.
    """
    text = text.rstrip()
    words = text.split()
    if len(text) % _FIELD_WIDTH and len(words) == count and all("." in word[:-1] for word in words):
        return words
    fields = [text[at : at + _FIELD_WIDTH] for at in range(0, count * _FIELD_WIDTH, _FIELD_WIDTH)]
    return [field if _fills_its_columns(field) else "misaligned" for field in fields]


def _fills_its_columns(field: str) -> bool:
    return not field.strip() or (len(field) == _FIELD_WIDTH and not field.endswith((" ", ".")))
