"""The models' published coefficients, kept in `tables/`. Each file's first line names its source."""

import csv
from bisect import bisect_right
from collections.abc import Sequence
from importlib.resources import files


def read_table(name: str) -> dict[str, list[float]]:
    """The columns of `tables/<name>.csv`."""
    text = (files("tropostream.atmosphere") / "tables" / f"{name}.csv").read_text(encoding="utf-8")
    header, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return {column: [float(row[i]) for row in rows] for i, column in enumerate(header)}


class ZonalTable:
    """Coefficients tabulated by latitude, the same in both hemispheres.

    They are interpolated linearly. Beyond the first or last row, that row's values apply.
    """

    def __init__(self, name: str, columns: Sequence[str]) -> None:
        table = read_table(name)
        self._latitudes_deg = table["lat_deg"]
        self._columns = [table[column] for column in columns]

    def at(self, lat_deg: float) -> tuple[float, ...]:
        rows_deg, lat_deg = self._latitudes_deg, abs(lat_deg)
        above = bisect_right(rows_deg, lat_deg)
        low, high = max(above - 1, 0), min(above, len(rows_deg) - 1)
        share = 0.0 if low == high else (lat_deg - rows_deg[low]) / (rows_deg[high] - rows_deg[low])
        return tuple(column[low] + share * (column[high] - column[low]) for column in self._columns)
