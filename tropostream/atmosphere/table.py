"""The models' published coefficients, kept in `tables/`. Each file's first line names its source."""

import csv
from importlib.resources import files


def read_table(name: str) -> dict[str, list[float]]:
    """The columns of `tables/<name>.csv`."""
    text = (files("tropostream.atmosphere") / "tables" / f"{name}.csv").read_text(encoding="utf-8")
    header, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return {column: [float(row[i]) for row in rows] for i, column in enumerate(header)}
