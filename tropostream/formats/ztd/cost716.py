"""COST-716 version 2, as E-GVAP exchanges it: for each station a header, then samples. Times are UTC."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from tropostream.atmosphere.common.vapour import ZERO_C_K
from tropostream.formats.common.dates import parse_date
from tropostream.formats.common.units import to_number
from tropostream.formats.records import Fault, Position, Reading
from tropostream.formats.ztd.message import Row, usable_sigma
from tropostream.geodesy.times import DAY_S

_SAMPLE = re.compile(r" *(\d\d?) +(\d\d?) +(\d\d?) +([0-9A-Fa-f]{8})(.*)", re.ASCII)
_START = re.compile(r" *(\d\d?-[A-Za-z]{3}-\d{4} +\d\d?:\d\d:\d\d)", re.ASCII)
_PLACE = re.compile(r" *" + r" +".join([r"(-?\d{1,5}\.\d+)"] * 4), re.ASCII)
_COUNT_OR_SLANT = re.compile(r" *(?:-?\d+ *$|[A-Z][ \d]\d\d?[ \d*-])", re.ASCII)
_HEADER_LINES = 8  # after the one that names the format
_POOR_DELAY, _NO_CONFIDENCE = 1 << 6, 0xFFFFFFFF  # in a sample's confidence word
_WIDTH = 7
_VALUES = 7  # total delay, its sigma, wet delay, water vapour, pressure, temperature, humidity


def is_cost716(lines: Iterable[str]) -> bool:
    return any(_opens_block(line) for line in lines)


def _opens_block(line: str) -> bool:
    return line.lstrip().upper().startswith("COST-716 V")


def read_cost716(path: Path, lines: Iterable[str], on_fault: Callable[[Fault], None]) -> Iterator[Row]:
    """A bad header loses its own station's samples, and a bad sample only itself."""
    block: _Block | None = None
    for number, line in enumerate(lines, 1):
        try:
            if _opens_block(line):
                block = _Block()
            elif block is None or not line.strip("- \t"):
                continue
            elif sample := _SAMPLE.match(line):
                yield block.row(sample)
            elif block.header_lines < _HEADER_LINES:
                block.add(line)
            elif not _COUNT_OR_SLANT.match(line):
                raise ValueError("not a sample")
        except ValueError as error:
            on_fault(Fault("malformed", f"{path}, line {number}: {error}"))


class _Block:
    def __init__(self) -> None:
        self.header_lines = 0
        self._station: str | None = None
        self._position: Position | None = None
        self._latest: float | None = None

    def add(self, line: str) -> None:
        """Takes a header line. It is recognised by its form, because some writers leave a line blank."""
        self.header_lines += 1
        if self._station is None:
            self._station = line.split()[0]
        elif start := _START.match(line):
            self._latest = parse_date(start[1], None)
        elif place := _PLACE.match(line):
            lat_deg, lon_deg, height_m, altitude_m = map(float, place.groups())
            # Writers with no geoid repeat the height, or put zero or a marker in its place.
            has_geoid = altitude_m != 0 and 0 < abs(height_m - altitude_m) < 120
            if abs(lat_deg) <= 90 and (lat_deg or lon_deg):
                self._position = Position(lat_deg, lon_deg, height_m, altitude_m if has_geoid else None)

    def row(self, sample: re.Match[str]) -> Row:
        self.header_lines = _HEADER_LINES
        hour, minute, second = map(int, sample.groups()[:3])
        if self._latest is None:
            raise ValueError("the station's header has no date like 01-FEB-2021 03:00:00")
        of_day_s = hour * 3600 + minute * 60 + second
        if of_day_s > DAY_S or minute > 59 or second > 60:
            raise ValueError("no such time of day")
        ztd_mm, sigma_mm, _, _, pressure_hpa, temperature_k, humidity_pct = _values(sample[5])
        if (confidence := int(sample[4], 16)) != _NO_CONFIDENCE and confidence & _POOR_DELAY:
            ztd_mm = None
        # Samples carry no date, and run forward through midnight. One a little out of order stays in its day.
        time = self._latest + (of_day_s - self._latest + DAY_S / 4) % DAY_S - DAY_S / 4
        self._latest = max(self._latest, time)
        temperature_c = None if temperature_k is None else round(temperature_k - ZERO_C_K, 6)
        weather = Reading(time, pressure_hpa, temperature_c, humidity_pct)
        return Row(
            self._station,
            time,
            None if ztd_mm is None else round(ztd_mm / 1000, 7),
            usable_sigma(sigma_mm and round(sigma_mm / 1000, 7)),
            self._position,
            None if weather == Reading(time) else weather,
        )


def _values(text: str) -> list[float | None]:
    """A sample's numbers, with None for a negative one, which means missing.

    They are cut by column, since wide values touch. If the writer ignored the columns, they are split at
    spaces.
    """
    fields = [text[at : at + _WIDTH] for at in range(0, _VALUES * _WIDTH, _WIDTH)]
    if not all(field[-2:-1] in (".", "*") for field in fields):
        fields = text.split()[: _VALUES + 1]
        if len(fields) == _VALUES and "." not in fields[-1][:-1]:
            raise ValueError("the sample is cut short")
    if len(fields) < _VALUES:
        raise ValueError(f"a sample needs at least {_VALUES} values")
    return [None if value is None or value < 0 else value for value in map(to_number, fields[:_VALUES])]
