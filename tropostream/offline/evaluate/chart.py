"""Axes, lines, bars and dots as inline SVG."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import escape

import numpy as np

from tropostream.geodesy.times import DAY_S
from tropostream.offline.evaluate.stations import Floats

Range = tuple[float, float]
Ticks = Sequence[tuple[float, str]]

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 18, 26, 38


def span(values: Floats | Sequence[float], least: float) -> Range:
    """A range with a margin round the finite values, at least `least` wide."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max((high - low) * 0.06, (least - (high - low)) / 2)
    return low - margin, high + margin


def number_ticks(limits: Range, most: int = 6) -> Ticks:
    low, high = limits
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= most * 1.001)
    values = (step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1))
    return [(value, f"{value:g}".replace("-", "−")) for value in values]


def time_ticks(limits: Range, most: int = 6) -> Ticks:
    low, high = limits
    steps_s = [60, 300, 900, *(3600 * n for n in (1, 2, 4, 6, 12)), *(DAY_S * n for n in (1, 2, 7, 14))]
    step_s = next((each for each in steps_s if (high - low) / each <= most), None)
    if step_s is not None:
        times = [step_s * count for count in range(math.ceil(low / step_s), math.floor(high / step_s) + 1)]
        return [(t, f"{datetime.fromtimestamp(t, UTC):{'%H:%M' if t % DAY_S else '%d %b'}}") for t in times]
    months = np.arange(
        np.datetime64(int(low), "s"), np.datetime64(int(high) + 2678400, "s"), dtype="datetime64[M]"
    )
    step = next((n for n in (1, 2, 3, 6, 12, 24, 60, 120) if len(months) / n <= most + 1), 600)
    starts = months[months.astype(int) % step == 0].astype("datetime64[s]").astype(float)
    form = "%b %Y" if step < 12 else "%Y"
    return [(t, f"{datetime.fromtimestamp(t, UTC):{form}}") for t in starts if low <= t <= high]


class Chart:
    """One panel. Coordinates are the data's own; every text is escaped here."""

    def __init__(self, title: str, x: Range, y: Range, size: tuple[int, int]) -> None:
        self._title, self._x, self._y = title, x, y
        self._width, self._height = size
        self._parts: list[str] = []
        self._text(_LEFT, 15, title, "title")

    def axes(self, x_label: str, y_label: str, x_ticks: Ticks | None = None) -> "Chart":
        right, floor = self._width - _RIGHT, self._height - _BOTTOM
        for value, label in number_ticks(self._y, 6 if self._height > 180 else 3):
            y = self._down(value)
            self._parts.append(f'<path class="{"grid" if value else "zero"}" d="M{_LEFT} {y:.1f}H{right}"/>')
            self._text(_LEFT - 6, y + 4, label, "end")
        for value, label in number_ticks(self._x) if x_ticks is None else x_ticks:
            self._parts.append(f'<path class="zero" d="M{self._across(value):.1f} {floor}v4"/>')
            self._text(self._across(value), floor + 16, label, "middle")
        self._parts.append(f'<path class="zero" d="M{_LEFT} {floor}H{right}"/><g transform="rotate(-90)">')
        self._text(-(_TOP + floor) / 2, 12, y_label, "middle")
        self._parts.append("</g>")
        self._text((_LEFT + right) / 2, self._height - 5, x_label, "middle")
        return self

    def line(self, xs: Iterable[float], ys: Iterable[float], colour: str, *, wide: bool = False) -> None:
        """NaN breaks the line, and a point alone shows as a dot."""
        steps, broken = [], True
        for x, y in zip(xs, ys, strict=True):
            if not math.isnan(y):
                point = f"{self._across(x):.1f} {self._down(y):.1f}"
                steps.append(f"M{point}h0" if broken else f"L{point}")
            broken = math.isnan(y)
        self._parts.append(f'<path class="line{" wide" * wide}" stroke="{colour}" d="{"".join(steps)}"/>')

    def rule(self, x: float) -> None:
        self._parts.append(f'<path class="zero" d="M{self._across(x):.1f} {_TOP}V{self._height - _BOTTOM}"/>')

    def bar(self, x: Range, y: float, colour: str, hint: str = "") -> None:
        left, top = self._across(x[0]), self._down(y)
        size = f'width="{self._across(x[1]) - left:.1f}" height="{self._down(0) - top:.1f}"'
        self._shape("rect", f'x="{left:.1f}" y="{top:.1f}" {size} fill="{colour}"', hint)

    def dot(self, x: float, y: float, colour: str, hint: str, *, wide: bool) -> None:
        centre = f'cx="{self._across(x):.1f}" cy="{self._down(y):.1f}"'
        self._shape("circle", f'{centre} r="{5.5 if wide else 3.2}" fill="{colour}"', hint)

    def remark(self, text: str) -> None:
        self._text(self._width - _RIGHT, 15, text, "end")

    def svg(self) -> str:
        box = f'viewBox="0 0 {self._width} {self._height}"'
        return f'<svg {box} role="img" aria-label="{escape(self._title)}">{"".join(self._parts)}</svg>'

    def _across(self, x: float) -> float:
        return _LEFT + _share(x, self._x) * (self._width - _LEFT - _RIGHT)

    def _down(self, y: float) -> float:
        return _TOP + (1 - _share(y, self._y)) * (self._height - _TOP - _BOTTOM)

    def _shape(self, tag: str, attributes: str, hint: str) -> None:
        self._parts.append(f"<{tag} {attributes}>{hint and f'<title>{escape(hint)}</title>'}</{tag}>")

    def _text(self, x: float, y: float, text: str, style: str) -> None:
        self._parts.append(f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>')


def _share(value: float, limits: Range) -> float:
    return (value - limits[0]) / (limits[1] - limits[0])
