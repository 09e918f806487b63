"""The report's plots. Their size is bounded, however many rows, months and stations there are."""

import calendar

import numpy as np

from tropostream.formats.common.atomic_write import printable
from tropostream.offline.evaluate.chart import Chart, number_ticks, span, time_ticks
from tropostream.offline.evaluate.scores import Evaluation, Scores
from tropostream.offline.evaluate.stations import Floats

GNSS_COLOUR = "#1b1f24"
MAX_SERIES_STATIONS = 6
MAX_POINTS = 400
MAX_MONTHS = 24
MAX_DOTS = 600

Colours = dict[int, str]  # by entry

_PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7"]  # Okabe and Ito's, for any colour vision
_PLAIN = "#8b98a5"
_BINS = 50


def featured(result: Evaluation) -> Colours:
    """The best entry of each kind of output, then the best of the rest."""
    best = {entry.output: at for at, entry in reversed(list(enumerate(result.entries)))}
    chosen = sorted(best.values())
    models = {result.entries[at].model for at in chosen}
    chosen += [at for at, entry in enumerate(result.entries) if entry.model not in models][: 3 - len(chosen)]
    return dict(zip(sorted(chosen), _PALETTE, strict=False))


def _layers(result: Evaluation, colours: Colours) -> list[tuple[int, str, bool]]:
    """In the order of drawing. Checked output is wide and beneath, to show where raw output covers it."""
    layers = [
        (at, colour, result.entries[at].output == "checked") for at, colour in reversed(colours.items())
    ]
    return sorted(layers, key=lambda layer: not layer[2])


def short(name: str) -> str:
    return printable(name if len(name) <= 24 else name[:23] + "…")


def spread_of_stations(result: Evaluation, most: int) -> list[int]:
    """At even steps from the station where the best entry does best to the one where it does worst."""
    order = np.argsort(result.by_station.rmse_mm[0], kind="stable")
    return [int(order[round(at)]) for at in np.linspace(0, len(order) - 1, min(most, len(order)))]


def time_series(result: Evaluation, colours: Colours) -> list[str]:
    """For each station shown, its delays and beside them its residuals."""
    panels = []
    sites, layers = list(result.sites.items()), _layers(result, colours)
    for station in spread_of_stations(result, MAX_SERIES_STATIONS):
        name, site = sites[station]
        rows = result.station == station
        series = [result.time[rows], result.gnss_m[rows], *(result.model_m[at][rows] for at, _, _ in layers)]
        (time, gnss_m, *models_m), width_s = _averaged(series)
        limits = span(time, 600)
        size = (1080, 260) if len(sites) == 1 else (540, 220)
        ticks = time_ticks(limits, size[0] // 75)
        errors_mm = [1000 * (model_m - gnss_m) for model_m in models_m]
        title = f"{short(name)}, {site.height_m:.0f} m"
        delays = Chart(title, limits, span(np.array([gnss_m, *models_m]), 0.02), size)
        errors = Chart(f"{short(name)}: model − GNSS", limits, span(np.append(errors_mm, 0), 10), size)
        delays.axes("UTC", "ZTD, m", ticks)
        errors.axes("UTC", "Residual, mm", ticks)
        for (_, colour, wide), model_m, error_mm in zip(layers, models_m, errors_mm, strict=True):
            delays.line(time, model_m, colour, wide=wide)
            errors.line(time, error_mm, colour, wide=wide)
        delays.line(time, gnss_m, GNSS_COLOUR)
        if width_s:
            delays.remark(f"means over {width_s / 3600:.3g} h")
        panels += [delays.svg(), errors.svg()]
    return panels


def _averaged(series: list[Floats]) -> tuple[Floats, float]:
    """At most MAX_POINTS means of each series, with NaN in gaps, and the span of a mean. Time comes first."""
    time, width_s = series[0], 0.0
    values = np.array(series)
    if len(time) > MAX_POINTS:
        least_s = (time[-1] - time[0]) / MAX_POINTS
        unit_s = 86400 if least_s > 43200 else 3600 if least_s > 1800 else 60
        width_s = float(np.ceil(least_s / unit_s) * unit_s)
        _, starts, counts = np.unique(time // width_s, return_index=True, return_counts=True)
        values = np.add.reduceat(values, starts, axis=1) / counts
    steps_s = np.diff(values[0])
    gaps = np.flatnonzero(steps_s > 3 * np.median(steps_s)) + 1 if len(steps_s) else steps_s.astype(int)
    return np.insert(values, gaps, np.nan, axis=1), width_s


def histograms(result: Evaluation, colours: Colours) -> list[str]:
    """One for each entry, on common axes. Residuals beyond the range are counted, not drawn."""
    entries = range(len(result.entries))
    reach_mm = max(
        5.0, 1.2 * float(np.median([np.percentile(abs(result.error_mm(at)), 99) for at in entries]))
    )
    edges = np.linspace(-reach_mm, reach_mm, _BINS + 1)
    shares = [100 * np.histogram(result.error_mm(at), edges)[0] / len(result.time) for at in entries]
    limits, top = (-reach_mm, reach_mm), max(1.0, 1.05 * float(np.max(shares)))
    panels = []
    for at, entry in enumerate(result.entries):
        chart = Chart(entry.label, limits, (0, top), (270, 170))
        outside = 100 - shares[at].sum()
        label = "mm" if outside < 0.05 else f"mm ({outside:.1f} % beyond)"
        chart.axes(label, "% of rows", number_ticks(limits, 5))
        for left, right, share in zip(edges, edges[1:], shares[at], strict=False):
            if share:
                chart.bar((left, right), share, colours.get(at, _PLAIN))
        chart.rule(0)
        panels.append(chart.svg())
    return panels


def months_of(result: Evaluation) -> Scores:
    """By month; over more than MAX_MONTHS, by month of the year."""
    if len(result.by_month.groups) <= MAX_MONTHS:
        return result.by_month
    months, group = np.unique(result.month.astype(int) % 12, return_inverse=True)
    return result.scores([calendar.month_abbr[month + 1] for month in months], group)


def monthly_rmse(result: Evaluation, scores: Scores, colours: Colours) -> str:
    count = len(scores.groups)
    margin = max(0.0, (6 - count) / 2)
    top_mm = max(1.0, 1.08 * float(scores.rmse_mm[list(colours)].max()))
    chart = Chart("RMSE by month", (-0.5 - margin, count - 0.5 + margin), (0, top_mm), (1080, 260))
    chart.axes("", "RMSE, mm", list(enumerate(scores.groups))[:: 1 if count <= 16 else 2])
    width = 0.8 / len(colours)
    for place, (at, colour) in enumerate(colours.items()):
        for month, rmse_mm in enumerate(scores.rmse_mm[at]):
            left = month - 0.4 + place * width
            chart.bar(
                (left, left + 0.92 * width), rmse_mm, colour, f"{result.entries[at].label}: {rmse_mm:.1f} mm"
            )
    return chart.svg()


def against_height(result: Evaluation, colours: Colours) -> list[str]:
    stations = spread_of_stations(result, MAX_DOTS)
    scores = result.by_station
    heights_m = np.array([site.height_m for site in result.sites.values()])
    panels = []
    for what, values_mm in (("RMSE", scores.rmse_mm), ("Bias", scores.bias_mm)):
        low_mm, high_mm = span(np.append(values_mm[list(colours)], 0), 10)
        limits = (0 if what == "RMSE" else low_mm, high_mm)
        chart = Chart(f"{what} of each station", span(heights_m, 200), limits, (540, 340))
        chart.axes("Height above the ellipsoid, m", f"{what}, mm")
        for at, colour, wide in _layers(result, colours):
            for station in stations:
                hint = f"{short(scores.groups[station])}: {values_mm[at, station]:.1f} mm"
                chart.dot(heights_m[station], values_mm[at, station], colour, hint, wide=wide)
        panels.append(chart.svg())
    return panels
