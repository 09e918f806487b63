"""What an MQTT subscriber sees: a live table on a terminal, and plain lines in a pipe."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.box import SIMPLE_HEAD
from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from tropostream.service.demo.devices import FAILING, FAILS_AFTER_S
from tropostream.service.mqtt.client import Session

_MOST_ROWS = 12
_COLOURS = {
    "good": "green",
    "unchecked": "cyan",
    "suspect": "yellow",
    "rejected": "bold red",
    "missing": "dim",
}

Message = dict[str, Any]


class View(Session):
    def __init__(self) -> None:
        self._latest: dict[str, dict[str, Message]] = {"slant": {}, "zenith": {}}
        self._heading = ""
        self._live: Live | None = None

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        *_, station, kind = topic.split("/")
        if payload and kind in self._latest:
            self._latest[kind][station] = json.loads(payload)

    @contextmanager
    def showing(self, port: int, url: str) -> Iterator[None]:
        self._heading = (
            f"Simulated devices, real service. {FAILING}'s barometer fails after {FAILS_AFTER_S} s.\n"
            f"Status:   {url}/\n"
            f"Messages: mosquitto_sub -h 127.0.0.1 -p {port} -t 'tropostream/out/#'\n"
            f"Metrics:  {url}/metrics"
        )
        if not sys.stdout.isatty():
            print(self._heading, flush=True)
            yield
            return
        with Live(Text(self._heading), auto_refresh=False) as self._live:
            yield

    def refresh(self) -> None:
        slants = [slant for _, slant in sorted(self._latest["slant"].items())[:_MOST_ROWS]]
        if self._live is None:
            for slant in slants:
                print(self._line(slant), flush=True)
            self._latest["slant"].clear()
        elif slants:
            tables = self._zenith_table(slants), self._slant_table(slants)
            self._live.update(
                Group(Text(self._heading), *tables, Text("Ctrl-C stops it.", "dim")), refresh=True
            )

    def _barometer(self, slant: Message) -> str:
        reason = self._latest["zenith"].get(slant["station"], {}).get("reason", {}).get("pressure")
        return str(slant["qc"]["pressure"]) + (f" ({reason})" if reason else "")

    def _line(self, slant: Message) -> str:
        sat, elevation, delay, sigma = _satellite(slant, lowest=True)
        return (
            f"{slant['time']} {slant['station']:<8} zenith {_zenith(slant)} {slant['source']:<11} "
            f"{len(slant['sat'])} satellites, lowest {sat} at {elevation}: slant {delay} ± {sigma} m, "
            f"pressure {self._barometer(slant)}"
        )

    def _zenith_table(self, slants: list[Message]) -> Table:
        table = Table(slants[0]["time"][11:], "zenith delay", "source", "barometer", box=SIMPLE_HEAD)
        for slant in slants:
            barometer = Text(self._barometer(slant), _COLOURS[slant["qc"]["pressure"]])
            table.add_row(Text(slant["station"]), _zenith(slant), slant["source"], barometer)
        return table

    def _slant_table(self, slants: list[Message]) -> Table:
        table = Table("", "sats", "highest: slant delay", "lowest: slant delay", box=SIMPLE_HEAD)
        for slant in slants:
            ends = ["{} {:>5} {:>6} ± {} m".format(*_satellite(slant, lowest=low)) for low in (False, True)]
            table.add_row(Text(slant["station"]), str(len(slant["sat"])), *ends)
        return table


def _zenith(slant: Message) -> str:
    return f"{slant['zhd_m'] + slant['zwd_m']:.4f} ± {slant['ztd_sigma_m']:.3f} m"


def _satellite(slant: Message, *, lowest: bool) -> tuple[str, str, str, str]:
    rows = zip(slant["elevation_deg"], slant["sat"], slant["slant_m"], slant["sigma_m"], strict=True)
    elevation_deg, sat, slant_m, sigma_m = (min if lowest else max)(rows)
    return sat, f"{elevation_deg:.1f}°", f"{slant_m:.3f}", f"{sigma_m:.3f}"
