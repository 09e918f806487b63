"""One base's stream, and the rovers that take it."""

import asyncio
import time
from itertools import compress

import numpy as np

from tropostream.engine.engine import Engine
from tropostream.engine.rtk import slew
from tropostream.engine.sky.ephemerides import INDEX
from tropostream.formats.rtcm import headers as rtcm
from tropostream.formats.rtcm.alter import altered
from tropostream.geodesy.times import utc_from_gps
from tropostream.service.caster.metrics import CasterMetrics
from tropostream.service.caster.rover import Rover, Viewpoint

_SYSTEM_NAMES = {"G": "GPS", "R": "GLO", "E": "GAL", "C": "BDS", "J": "QZS", "S": "SBAS", "I": "IRS"}
_MOST_TYPES = 64


class Mountpoint:
    def __init__(self, base: Viewpoint, engine: Engine, rate_m_per_s: float, metrics: CasterMetrics) -> None:
        self.base = base
        self.rovers: dict[Rover, None] = {}
        self.types: set[int] = set()
        self._engine = engine
        self._rate_m_per_s = rate_m_per_s
        self._metrics = metrics
        self._epoch_s: float | None = None
        self._step: slew.Step | None = None
        self._stepped: list[Rover] = []  # a rover starts at an epoch's first message, never part way
        self._observations = False
        self._prepared: tuple[float, list[Rover], slew.Step] | None = None
        self._timer: asyncio.TimerHandle | None = None

    def record(self, name: str, *, login: bool) -> str:
        """Its line in the source table."""
        site = self.base.station.place and self.base.station.place.site
        where = (f"{site.lat_deg:.2f}", f"{site.lon_deg:.2f}") if site else ("0.00", "0.00")
        letters = {(rtcm.MSM_SYSTEMS.get(kind) or rtcm.LEGACY.get(kind) or " ")[0] for kind in self.types}
        systems = "+".join(called for letter, called in _SYSTEM_NAMES.items() if letter in letters)
        types, note = (
            ",".join(map(str, sorted(self.types))),
            f"troposphere altered for {self.base.consumer.name}",
        )
        rest = "1", "0", "tropostream", "none", "B" if login else "N", "N", "0", note.replace(";", ",")
        return ";".join(["STR", name, name, "RTCM 3", types, "2", systems, "", "", *where, *rest])

    def take(
        self, frame: bytes, kind: int, observed: rtcm.Observed | None, gps_s: float | None, now: float
    ) -> None:
        """Queue a frame for every rover. `gps_s` is None for observations that could not be dated."""
        if kind not in self.types and len(self.types) < _MOST_TYPES:
            self.types.add(kind)
        if not self.rovers:
            self._stepped, self._epoch_s = [], gps_s or self._epoch_s
            return
        if observed is None:
            for rover in self.rovers:
                rover.waiting.append(frame)
            return
        self._observations = True
        gps_s = gps_s and round(gps_s, 3)
        if gps_s is None or gps_s != self._epoch_s:
            self._advance(gps_s, now)
        if self._step is None or not self._stepped:
            return
        unaltered = self._step.unaltered
        for rover in compress(self._stepped, unaltered):
            rover.waiting.append(frame)
        if not unaltered.all():
            delays_m = self._step.delays_m[:, [INDEX[sat] for sat in observed.sats]][~unaltered]
            self._metrics.withheld += int(np.isnan(delays_m).any(axis=0).sum())
            for rover, own in zip(
                compress(self._stepped, ~unaltered), altered(frame, kind, delays_m), strict=True
            ):
                rover.waiting.append(own)

    def _advance(self, gps_s: float | None, now: float) -> None:
        rovers, prepared = list(self.rovers), self._prepared
        self._step = None  # should what follows raise
        self._step = (
            prepared[2]
            if prepared and prepared[:2] == (gps_s, rovers)
            else self._work_out(gps_s, rovers, now)
        )
        for rover, after in zip(rovers, self._step.slews, strict=True):
            rover.slew = after
        if self._timer:
            self._timer.cancel()
        if gps_s:
            interval_s = gps_s - self._epoch_s if self._epoch_s and gps_s > self._epoch_s else 1.0
            following_s = round(gps_s + interval_s, 3)
            self._timer = asyncio.get_running_loop().call_later(interval_s / 2, self._prepare, following_s)
        self._epoch_s, self._stepped, self._prepared = gps_s, rovers, None

    def _prepare(self, gps_s: float) -> None:
        """The delays do not depend on the observations, so the next epoch's need not wait for them."""
        if rovers := list(self.rovers):
            self._prepared = gps_s, rovers, self._work_out(gps_s, rovers, time.time())

    def _work_out(self, gps_s: float | None, rovers: list[Rover], now: float) -> slew.Step:
        elapsed_s = abs(gps_s - self._epoch_s) if gps_s and self._epoch_s else 0.0
        base = self.base.antenna(now if gps_s is None else utc_from_gps(gps_s)[0], now)
        orbits = None if gps_s is None else self._engine.ephemerides.at(gps_s)
        sats = slew.correctable(base, orbits, gps_s or 0.0, self.base.station.settings.sky.elevation_mask_deg)
        slews, aims = [rover.slew for rover in rovers], [rover.aim(base) for rover in rovers]
        return slew.step(slews, aims, orbits, gps_s or 0.0, sats, elapsed_s, self._rate_m_per_s)

    def refresh(self, rover: Rover) -> None:
        now = time.time()
        rover.refresh(now if self._epoch_s is None else utc_from_gps(self._epoch_s)[0], now)

    def flush(self, arrived: float) -> None:
        for rover in [rover for rover in self.rovers if not rover.flush()]:
            self._metrics.connection("slow")
            del self.rovers[rover]
            rover.drop()
        if self._observations:
            self._observations = False
            self._metrics.latency.observe([max(time.time() - arrived, 0.0)])
