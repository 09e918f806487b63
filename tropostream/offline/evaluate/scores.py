"""Bias, RMSE and Pearson's correlation of model against GNSS: overall, by station and by month."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tropostream.geodesy.site import Site
from tropostream.offline.evaluate.stations import Floats

_STILL_M = 1e-7  # a series that varies less has no correlation


class Entry(NamedTuple):
    """A line of the ranking. `output` is `raw`, `checked` or `no sensor`."""

    model: str
    output: str

    @property
    def label(self) -> str:
        return f"{self.model}, checked" if self.output == "checked" else self.model


@dataclass(frozen=True)
class Scores:
    """The arrays have a row for each entry and a column for each group. A correlation may be NaN."""

    groups: list[str]
    rows: NDArray[np.intp]
    bias_mm: Floats
    rmse_mm: Floats
    correlation: Floats


@dataclass(frozen=True)
class Evaluation:
    """The scored rows, by station and then in time order. Entries are ranked, best first."""

    entries: list[Entry]
    sites: dict[str, Site]
    station: NDArray[np.intp]  # each row's place in `sites`
    time: Floats
    gnss_m: Floats
    model_m: list[Floats]  # for each entry

    @cached_property
    def overall(self) -> Scores:
        return self.scores(["all"], np.zeros_like(self.station))

    @cached_property
    def by_station(self) -> Scores:
        return self.scores(list(self.sites), self.station)

    @cached_property
    def month(self) -> NDArray[np.datetime64]:
        return self.time.astype("datetime64[s]").astype("datetime64[M]")

    @cached_property
    def by_month(self) -> Scores:
        months, group = np.unique(self.month, return_inverse=True)
        return self.scores([str(month) for month in months], group)

    def error_mm(self, entry: int) -> Floats:
        return 1000 * (self.model_m[entry] - self.gnss_m)

    def scores(self, groups: list[str], group: NDArray[np.intp]) -> Scores:
        """`group` gives each row's place in `groups`, none of which is empty."""
        rows = np.bincount(group)

        def mean(values: Floats) -> Floats:
            return np.asarray(np.bincount(group, values) / rows)

        gnss_m = self.gnss_m - mean(self.gnss_m)[group]
        gnss_spread_m = np.sqrt(mean(gnss_m**2))
        results = []
        for entry, values_m in enumerate(self.model_m):
            error_mm, model_m = self.error_mm(entry), values_m - mean(values_m)[group]
            spread_m = np.sqrt(mean(model_m**2))
            product = np.where(
                np.minimum(spread_m, gnss_spread_m) > _STILL_M, spread_m * gnss_spread_m, np.nan
            )
            correlation = np.clip(mean(model_m * gnss_m) / product, -1, 1)
            results.append((mean(error_mm), np.sqrt(mean(error_mm**2)), correlation))
        bias_mm, rmse_mm, correlation = np.array(results).transpose(1, 0, 2)
        return Scores(groups, rows, bias_mm, rmse_mm, correlation)

    def ranking(self) -> list[list[str]]:
        """The overall scores as text, under RANKING_HEADINGS."""
        scores = self.overall
        return [
            [str(at + 1), *entry, f"{bias:+z.1f}", f"{rmse:.1f}", "n/a" if np.isnan(r) else f"{r:.4f}"]
            for at, (entry, [bias], [rmse], [r]) in enumerate(
                zip(self.entries, scores.bias_mm, scores.rmse_mm, scores.correlation, strict=True)
            )
        ]

    def summary(self) -> str:
        first, last = (str(np.datetime64(int(time), "s"))[:10] for time in (self.time.min(), self.time.max()))
        where = next(iter(self.sites)) if len(self.sites) == 1 else f"{len(self.sites):,} stations"
        when = f"on {first}" if first == last else f"from {first} to {last}"
        return f"{len(self.time):,} row{'s' * (len(self.time) != 1)} at {where}, {when}"


RANKING_HEADINGS = ["Rank", "Model", "Output", "Bias, mm", "RMSE, mm", "R"]
