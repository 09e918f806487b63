"""Weather in a table: a time column, and any of pressure, temperature and humidity."""

import unicodedata
from collections.abc import Iterable, Iterator

from tropostream.errors import InputError
from tropostream.formats.quantities import HUMIDITY, PRESSURE, TEMPERATURE, UNITS, convert, is_sea_level_key
from tropostream.formats.records import Reading
from tropostream.formats.table import TIME_COLUMNS, Cells, Columns, Table

_UNIT_OF = {
    **{f"pressure_{unit.lower()}": (PRESSURE, unit) for unit in UNITS[PRESSURE]},
    **{f"temperature_{unit.lower()}": (TEMPERATURE, unit) for unit in UNITS[TEMPERATURE]},
    "humidity_pct": (HUMIDITY, "%"),
}
COLUMNS: Columns = {
    **TIME_COLUMNS,
    **dict.fromkeys(_UNIT_OF, ()),
    "pressure_hpa": ("pressure", "station_pressure", "station_pressure_hpa"),
    "temperature_c": ("temperature", "temperature_degc", "temp_c", "air_temperature", "air_temperature_c"),
    "humidity_pct": ("humidity", "rh", "rh_pct", "relative_humidity", "relative_humidity_pct"),
    "station": ("station_id",),
}
REQUIRED = (tuple(TIME_COLUMNS), tuple(_UNIT_OF))


def read_weather_table(table: Table, date_order: str | None, station: str | None) -> Iterator[Reading]:
    """One reading for each row that has a time."""
    columns: dict[str, tuple[str, tuple[float, float]]] = {}
    for name, (quantity, unit) in _UNIT_OF.items():
        if name in table.header.positions:
            columns.setdefault(quantity, (name, UNITS[quantity][unit]))
    if PRESSURE not in columns and any(is_sea_level_key(name.strip()) for name in table.header.names):
        table.fault(
            table.header.line, "sea_level_pressure", "sea-level pressure is not used: add pressure_hpa"
        )
    for line, time, row in table.timed_rows(date_order, _of_one_station(table, station)):
        values = {
            quantity: convert(quantity, table.number(line, row, name), factors)
            for quantity, (name, factors) in columns.items()
        }
        yield Reading(time, values.get(PRESSURE), values.get(TEMPERATURE), values.get(HUMIDITY))


def _of_one_station(table: Table, station: str | None) -> Iterable[tuple[int, Cells]]:
    if "station" not in table.header.positions:
        return table.rows()
    first_lines: dict[str, int] = {}
    kept = []
    for line, row in table.rows():
        name = _folded(row["station"])
        if name and (row.get("time") or row.get("date")):
            first_lines.setdefault(name, line)
        if station is None or name == _folded(station):
            kept.append((line, row))
    names = ", ".join(list(first_lines)[:8]) + (", ..." if len(first_lines) > 8 else "")
    if station is None and len(first_lines) > 1:
        raise InputError(
            f"{table.path}, line {list(first_lines.values())[1]}: the file holds {len(first_lines)} stations "
            f"({names}): choose one with --station"
        )
    if station is not None and not kept:
        raise InputError(f"{table.path}: no row is for station {station!r}: the file holds {names}")
    return kept


def _folded(station: str) -> str:
    return unicodedata.normalize("NFKC", station).upper()
