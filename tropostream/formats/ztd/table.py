"""GNSS delays in a table, with or without station, position and weather."""

from collections.abc import Iterator

from tropostream.formats.common.stations_csv import POSITION_COLUMNS, position_in
from tropostream.formats.common.table import TIME_COLUMNS, Cells, Columns, Table
from tropostream.formats.records import Position
from tropostream.formats.weather import table as weather_csv
from tropostream.formats.ztd.message import Row, usable_sigma

COLUMNS: Columns = {
    **weather_csv.COLUMNS,
    **POSITION_COLUMNS,
    "ztd_m": ("ztd",),
    "ztd_mm": (),
    "ztd_sigma_m": ("sigma_m", "sigma_ztd_m"),
    "ztd_sigma_mm": ("sigma_mm", "sigma_ztd_mm"),
}
DELAY_COLUMNS = ("ztd_m", "ztd_mm")
REQUIRED = (tuple(TIME_COLUMNS), DELAY_COLUMNS)


def read_ztd_table(table: Table, date_order: str | None, *, weather: bool) -> Iterator[Row]:
    """One row for each line that has a time. The weather's cells are read only if asked for."""
    columns = weather_csv.weather_columns(table) if weather else {}
    placing = [name for name in POSITION_COLUMNS if name in table.header.positions]
    position: Position | None = None
    placed_by: list[str] = []
    for line, time, row in table.timed_rows(date_order):
        cells = [row[name] for name in placing]
        if cells != placed_by:
            position, placed_by = position_in(table, line, row), cells
            position = position if position and position.is_set else None
        yield Row(
            row.get("station") or None,
            time,
            _metres(table, line, row, "ztd_m"),
            usable_sigma(_metres(table, line, row, "ztd_sigma_m")),
            position,
            weather_csv.reading_in(table, columns, line, time, row) if columns else None,
        )


def _metres(table: Table, line: int, row: Cells, name: str) -> float | None:
    if name in row:
        return table.number(line, row, name)
    value_mm = table.number(line, row, f"{name}m") if f"{name}m" in row else None
    return None if value_mm is None else value_mm / 1000
