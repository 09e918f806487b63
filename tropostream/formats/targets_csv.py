"""A table of places, with times and known delays if it has them."""

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from tropostream.formats.records import Fault, Position
from tropostream.formats.stations_csv import COLUMNS, REQUIRED, position_in
from tropostream.formats.table import TIME_COLUMNS, Cells, Table
from tropostream.formats.textfile import read_lines

_COLUMNS = {**COLUMNS, **TIME_COLUMNS, "ztd_m": ()}

Target = tuple[str, Position, float | None, float | None]  # name, place, time, known delay


def read_targets(path: Path, date_order: str | None, on_fault: Callable[[Fault], None]) -> Iterator[Target]:
    with closing(read_lines(path)) as lines:
        table = Table.open(path, lines, _COLUMNS, REQUIRED[1:], on_fault)
        rows: Iterator[tuple[int, float | None, Cells]] = ((line, None, row) for line, row in table.rows())
        if table.header.positions.keys() & TIME_COLUMNS.keys():
            rows = table.timed_rows(date_order)
        for line, time, row in rows:
            if (position := position_in(table, line, row)) is None:
                table.fault(line, "malformed", "a target needs lat_deg, lon_deg and height_m")
            else:
                yield row.get("station", ""), position, time, table.number(line, row, "ztd_m")
