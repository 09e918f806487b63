"""Weather in a table: a time column, and any of pressure, temperature and humidity."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from tropostream.errors import InputError
from tropostream.formats.common.stations_csv import STATION_COLUMN, folded
from tropostream.formats.common.table import TIME_COLUMNS, Cells, Columns, Table
from tropostream.formats.common.units import HUMIDITY, PRESSURE, TEMPERATURE, UNITS, convert, is_sea_level_key
from tropostream.formats.records import Reading

WeatherColumns: TypeAlias = dict[str, tuple[str, tuple[float, float]]]  # a quantity's column and conversion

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
    **STATION_COLUMN,
}
REQUIRED = (tuple(TIME_COLUMNS), tuple(_UNIT_OF))


def read_weather_table(table: Table, date_order: str | None, station: str | None) -> Iterator[Reading]:
    """One reading for each row that has a time."""
    columns = weather_columns(table)
    for line, time, row in table.timed_rows(date_order, _of_one_station(table, station)):
        yield reading_in(table, columns, line, time, row)


def weather_columns(table: Table) -> WeatherColumns:
    columns: WeatherColumns = {}
    for name, (quantity, unit) in _UNIT_OF.items():
        if name in table.header.positions:
            columns.setdefault(quantity, (name, UNITS[quantity][unit]))
    if PRESSURE not in columns and any(is_sea_level_key(name.strip()) for name in table.header.names):
        table.fault(
            table.header.line, "sea_level_pressure", "sea-level pressure is not used: add pressure_hpa"
        )
    return columns


def reading_in(table: Table, columns: WeatherColumns, line: int, time: float, row: Cells) -> Reading:
    values = {
        quantity: convert(quantity, table.number(line, row, name), factors)
        for quantity, (name, factors) in columns.items()
    }
    return Reading(time, values.get(PRESSURE), values.get(TEMPERATURE), values.get(HUMIDITY))


def _of_one_station(table: Table, station: str | None) -> Iterable[tuple[int, Cells]]:
    if "station" not in table.header.positions:
        return table.rows()
    first_lines: dict[str, int] = {}
    kept = []
    for line, row in table.rows():
        name = folded(row["station"])
        if name and (row.get("time") or row.get("date")):
            first_lines.setdefault(name, line)
        if station is None or name == folded(station):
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
