"""The scores as CSV files."""

import csv
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from tropostream.formats.common.atomic_write import no_formula
from tropostream.offline.evaluate.scores import Evaluation, Scores

_COLUMNS = ["model", "output", "rows", "bias_mm", "rmse_mm", "correlation"]


def write_tables(folder: Path, result: Evaluation, left_out: Mapping[str, int]) -> None:
    stations = [
        [as_text(name), f"{site.lat_deg:.5f}", f"{site.lon_deg:.5f}", f"{site.height_m:.1f}"]
        for name, site in result.sites.items()
    ]
    months = [[month] for month in result.by_month.groups]
    _write(folder / "overall.csv", _COLUMNS, _lines(result, result.overall, [[]]))
    _write(
        folder / "by_station.csv",
        ["station", "lat_deg", "lon_deg", "height_m", *_COLUMNS],
        _lines(result, result.by_station, stations),
    )
    _write(folder / "by_month.csv", ["month", *_COLUMNS], _lines(result, result.by_month, months))
    _write(folder / "left_out.csv", ["reason", "rows"], left_out.items())


def as_text(text: str) -> str:
    """Also keeps a spreadsheet from reading a name such as `1E10` as a number."""
    return no_formula(text, str.isalpha)


def _lines(result: Evaluation, scores: Scores, leads: Sequence[Sequence[str]]) -> Iterator[list[object]]:
    for group, lead in enumerate(leads):
        for at, entry in enumerate(result.entries):
            correlation = scores.correlation[at, group]
            yield [
                *lead,
                *entry,
                scores.rows[group],
                f"{scores.bias_mm[at, group]:z.2f}",
                f"{scores.rmse_mm[at, group]:.2f}",
                "" if math.isnan(correlation) else f"{correlation:.5f}",
            ]


def _write(path: Path, names: list[str], lines: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(lines)
