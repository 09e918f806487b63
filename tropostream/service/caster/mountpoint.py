"""One base's stream, and the rovers that take it. The engine's `Relay` says what to take off for each."""

import asyncio
import time
from itertools import compress

import numpy as np

from tropostream.engine.results import Observer
from tropostream.engine.rtk.relay import Relay
from tropostream.engine.rtk.slew import Step
from tropostream.engine.sky.ephemerides import INDEX
from tropostream.formats.rtcm.alter import altered
from tropostream.formats.rtcm.headers import LEGACY, MSM_SYSTEMS, Observed
from tropostream.service.caster.metrics import CasterMetrics
from tropostream.service.caster.rover import Rover

_SYSTEM_NAMES = {"G": "GPS", "R": "GLO", "E": "GAL", "C": "BDS", "J": "QZS", "S": "SBAS", "I": "IRS"}
_MOST_TYPES = 64


class Mountpoint:
    """`types` are the RTCM message types that the base has sent."""

    def __init__(self, relay: Relay, metrics: CasterMetrics, problems: Observer) -> None:
        self.rovers: dict[Rover, None] = {}
        self.types: set[int] = set()
        self._relay = relay
        self._metrics = metrics
        self._problems = problems
        self._step: Step | None = None
        self._stepped: list[Rover] = []  # a rover starts at an epoch's first message, never part way
        self._observations = False
        self._timer: asyncio.TimerHandle | None = None

    def join(self, transport: asyncio.WriteTransport, heard: bytes, *, chunked: bool) -> Rover:
        """`heard` is whatever came with its request that may hold a GGA."""
        rover = Rover(transport, self._relay.new_rover(), chunked=chunked)
        rover.hear(heard)
        self.refresh(rover)
        self.rovers[rover] = None
        return rover

    def leave(self, rover: Rover) -> None:
        self.rovers.pop(rover, None)

    def close(self) -> None:
        for rover in self.rovers:
            rover.drop()
        self.rovers.clear()

    def refresh(self, rover: Rover) -> None:
        """Take up its position, and the delays there. It is done between epochs, as it may be slow."""
        try:
            self._relay.refresh(rover.rtk, rover.take_position(), time.time())
        except Exception as error:  # it costs only this rover its connection
            self._problems.crashed(rover.rtk.station, error)
            rover.drop()

    def record(self, name: str, *, login: bool) -> str:
        """Its line in the source table."""
        site = self._relay.base.site
        where = (f"{site.lat_deg:.2f}", f"{site.lon_deg:.2f}") if site else ("0.00", "0.00")
        letters = {letter for kind, (letter, _) in (MSM_SYSTEMS | LEGACY).items() if kind in self.types}
        systems = "+".join(called for letter, called in _SYSTEM_NAMES.items() if letter in letters)
        types, note = (
            ",".join(map(str, sorted(self.types))),
            f"troposphere altered for {self._relay.reader.name}",
        )
        rest = "1", "0", "tropostream", "none", "B" if login else "N", "N", "0", note.replace(";", ",")
        return ";".join(["STR", name, name, "RTCM 3", types, "2", systems, "", "", *where, *rest])

    def take(
        self, frame: bytes, kind: int, observed: Observed | None, gps_s: float | None, now: float
    ) -> None:
        """Queue a frame for every rover. `gps_s` is None for observations that could not be dated."""
        if kind not in self.types and len(self.types) < _MOST_TYPES:
            self.types.add(kind)
        gps_s = gps_s and round(gps_s, 3)
        if not self.rovers:
            self._stepped = []
            if gps_s:
                self._relay.skip(gps_s)
            return
        if observed is None:
            for rover in self.rovers:
                rover.queue(frame)
            return
        self._observations = True
        if gps_s is None or gps_s != self._relay.epoch_s:
            self._advance(gps_s, now)
        if self._step is None or not self._stepped:
            return
        unaltered = self._step.unaltered
        for rover in compress(self._stepped, unaltered):
            rover.queue(frame)
        if not unaltered.all():
            delays_m = self._step.delays_m[:, [INDEX[sat] for sat in observed.sats]][~unaltered]
            self._metrics.withheld += int(np.isnan(delays_m).any(axis=0).sum())
            for rover, own in zip(
                compress(self._stepped, ~unaltered), altered(frame, kind, delays_m), strict=True
            ):
                rover.queue(own)

    def flush(self, arrived: float) -> None:
        """Send what is queued, and drop any rover that is not taking it."""
        if not self.rovers:
            return
        for rover in [rover for rover in self.rovers if not rover.flush()]:
            self._metrics.connection("slow")
            self.leave(rover)
            rover.drop()
        if self._observations:
            self._observations = False
            self._metrics.latency.observe([max(time.time() - arrived, 0.0)])

    def _advance(self, gps_s: float | None, now: float) -> None:
        before_s, rovers = self._relay.epoch_s, list(self.rovers)
        self._step = None  # should what follows raise
        self._step, self._stepped = self._relay.advance([rover.rtk for rover in rovers], gps_s, now), rovers
        if self._timer:
            self._timer.cancel()
        if gps_s:
            interval_s = gps_s - before_s if before_s and gps_s > before_s else 1.0
            following_s = round(gps_s + interval_s, 3)
            self._timer = asyncio.get_running_loop().call_later(interval_s / 2, self._prepare, following_s)

    def _prepare(self, gps_s: float) -> None:
        if self.rovers:
            self._relay.prepare([rover.rtk for rover in self.rovers], gps_s, time.time())
