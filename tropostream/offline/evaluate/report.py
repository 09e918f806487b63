"""One HTML page that needs no other file, no script and no network."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

import numpy as np

from tropostream import __version__
from tropostream.formats.common.atomic_write import printable
from tropostream.offline.evaluate import figures
from tropostream.offline.evaluate.collect import Log
from tropostream.offline.evaluate.scores import RANKING_HEADINGS, Evaluation

MAX_TABLE_STATIONS = 300
MAX_NOTES = 40


def render(result: Evaluation, log: Log) -> str:
    colours = figures.featured(result)
    legend = [(result.entries[at].label, colour) for at, colour in colours.items()]
    months = figures.months_of(result)
    many = len(result.sites)
    body = [
        "<h1>Zenith delay models against GNSS</h1>",
        _paragraph(
            f"{result.summary()}. Errors are model − GNSS, and every model is scored on the same rows."
        ),
        "<h2>Ranking</h2>",
        _ranking(result, colours),
        _paragraph(
            "Raw is the formula on the weather as recorded. Checked is what the service publishes, after its "
            "quality control and fallback. No sensor is a model that uses no measured weather. "
            + ("R pools the stations, so it mostly reflects their heights. " if many > 1 else "")
        ),
        "<h2>Time series</h2>",
        _shown(figures.MAX_SERIES_STATIONS, many),
        _legend([("GNSS", figures.GNSS_COLOUR), *legend]),
        _panels(figures.time_series(result, colours), 1000 if many == 1 else 480),
        "<h2>Residual histograms</h2>",
        _panels(figures.histograms(result, colours), 250),
        "<h2>Monthly RMSE</h2>",
        _legend(legend),
        figures.monthly_rmse(result, months, colours),
        "<details><summary>RMSE in mm of every model, by month</summary>",
        _table(
            ["Model", *months.groups],
            (
                [entry.label, *(f"{value:.1f}" for value in values)]
                for entry, values in zip(result.entries, months.rmse_mm, strict=True)
            ),
        ),
        "</details><h2>Error against station height</h2>",
        _shown(figures.MAX_DOTS, many),
        _legend(legend),
        _panels(figures.against_height(result, colours), 480),
        _stations(result, colours),
        "<h2>Rows left out</h2>",
        _table(["Reason", "Rows"], ([reason, f"{rows:,}"] for reason, rows in log.left_out.most_common()))
        if log.left_out
        else _paragraph("None."),
        _notes(log.notes),
        _paragraph(f"Made by tropostream {__version__}."),
    ]
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{_safe(result.summary())}</title><style>\n{style}</style></head><body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _safe(text: str) -> str:
    return escape(printable(text[:500]))


def _paragraph(text: str) -> str:
    return f"<p>{_safe(text)}</p>"


def _shown(most: int, stations: int) -> str:
    if stations <= most:
        return ""
    return _paragraph(
        f"{most} of {stations:,} stations, at even steps from the best model's least RMSE to its most."
    )


def _legend(items: Iterable[tuple[str, str]]) -> str:
    keys = (f'<span><i style="background:{colour}"></i>{_safe(label)}</span>' for label, colour in items)
    return f'<p class="legend">{" ".join(keys)}</p>'


def _panels(charts: Iterable[str], least_px: int) -> str:
    return f'<div class="panels" style="--least:{least_px}px">{"".join(charts)}</div>'


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]], last_cells: Sequence[str] = ()) -> str:
    """`last_cells` is markup, one piece for each row."""
    lines = ["".join(f"<th>{_safe(heading)}</th>" for heading in headings)]
    for at, row in enumerate(rows):
        cells = [*map(_safe, row), *last_cells[at : at + 1]]
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    return f'<div class="scroll"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def _ranking(result: Evaluation, colours: figures.Colours) -> str:
    rmse_mm = result.overall.rmse_mm[:, 0]
    bars = [
        f'<b style="width:{share:.1%}{f";background:{colours[at]}" if at in colours else ""}"></b>'
        for at, share in enumerate(rmse_mm / max(rmse_mm.max(), 1.0))
    ]
    return f'<div class="ranking">{_table([*RANKING_HEADINGS, ""], result.ranking(), bars)}</div>'


def _stations(result: Evaluation, colours: figures.Colours) -> str:
    scores, sites = result.by_station, list(result.sites.values())
    worst = np.argsort(-scores.rmse_mm[0], kind="stable")[:MAX_TABLE_STATIONS]
    rows = (
        [
            figures.short(scores.groups[station]),
            f"{sites[station].height_m:.0f}",
            f"{scores.rows[station]:,}",
            *(f"{scores.bias_mm[at, station]:+z.1f} / {scores.rmse_mm[at, station]:.1f}" for at in colours),
            result.entries[int(scores.rmse_mm[:, station].argmin())].label,
        ]
        for station in worst
    )
    headings = ["Station", "Height, m", "Rows", *(result.entries[at].label for at in colours), "Best here"]
    which = "by station" if len(worst) == len(sites) else f"at the {len(worst)} worst stations"
    return (
        f"<details{' open' * (len(sites) <= 12)}><summary>Bias / RMSE in mm {which}</summary>"
        f"{_table(headings, rows)}</details>"
    )


def _notes(notes: list[str]) -> str:
    more = [f"and {len(notes) - MAX_NOTES} more"] if len(notes) > MAX_NOTES else []
    items = "".join(f"<li>{_safe(note)}</li>" for note in notes[:MAX_NOTES] + more)
    return f"<h2>Notes</h2><ul>{items}</ul>" if notes else ""
