"""Keeps stations' states in the broker as retained messages, and takes them back."""

import asyncio
import logging
import time
from collections.abc import Iterable

from tropostream.encoding.checkpoint import restore, save
from tropostream.engine.engine import Engine
from tropostream.engine.station import Station
from tropostream.formats.messages import Zenith
from tropostream.service.monitoring.metrics import Metrics
from tropostream.service.mqtt.client import MqttClient

_TICK_S = 0.1
_MOST_A_TICK = 20
_MOVED_M = 0.0002
_ROUTINE_S = 30.0  # between checkpoints while the readings change nothing

log = logging.getLogger(__name__)


class CheckpointStore:
    def __init__(self, prefix: str, engine: Engine, broker: MqttClient, metrics: Metrics) -> None:
        self._prefix = f"{prefix}/state/"
        self._engine = engine
        self._broker = broker
        self._metrics = metrics
        self._urgent: dict[Station, None] = {}  # ordered sets
        self._routine: dict[Station, None] = {}
        self._saved: dict[Station, tuple[float, tuple[object, ...]]] = {}
        self._sought: set[Station] = set()

    def changed(self, station: Station, zenith: Zenith) -> None:
        if not (station.configured and zenith.age_s.keys() - {"network", "profile"}):
            return
        ztd_m, verdicts = self._saved.get(station, (0.0, ()))
        moved = abs(zenith.ztd_m - ztd_m) > _MOVED_M or verdicts != _verdicts(zenith)
        (self._urgent if moved else self._routine)[station] = None

    def all_changed(self) -> None:
        """A broker that is new to us may hold none."""
        self._urgent |= dict.fromkeys(self._saved)

    def forget(self, station: Station, *, erase: bool) -> None:
        for each in (self._urgent, self._routine, self._saved):
            each.pop(station, None)
        self._sought.discard(station)
        if erase:
            self._broker.publish(self._prefix + station.id, b"", retain=True)

    async def restore(self) -> None:
        """For each station that has not been sought before, and has had no input of its own."""
        stations = [s for s in self._engine.stations.values() if s.configured and s not in self._sought]
        found = await self._broker.retained([self._prefix + station.id for station in stations])
        for count, station in enumerate(stations):
            self._sought.add(station)
            payload = found.pop(self._prefix + station.id, None)
            if payload and not station.has_input and self.adopt(station, payload):
                self._metrics.checkpoints.labels("restored").inc()
            if count % 100 == 99:
                await asyncio.sleep(0)

    def adopt(self, station: Station, payload: bytes) -> bool:
        try:
            restore(station, payload)
        except ValueError as error:
            self._metrics.checkpoints.labels("unusable").inc()
            log.warning("%s: starting afresh, since its checkpoint cannot be used: %s", station.id, error)
            return False
        self._sought.add(station)
        self._engine.resume(station, time.time())
        return True

    async def run(self) -> None:
        routine_at = time.monotonic()
        while True:
            await asyncio.sleep(_TICK_S)
            if time.monotonic() - routine_at > _ROUTINE_S:
                routine_at = time.monotonic()
                self._urgent |= self._routine
            if self._broker.ready:
                self._write([station for station, _ in zip(self._urgent, range(_MOST_A_TICK), strict=False)])

    def write_all(self) -> None:
        self._write(list(self._urgent | self._routine))

    def _write(self, stations: Iterable[Station]) -> None:
        for station in stations:
            payload, zenith = save(station), station.zenith
            if payload and zenith and self._broker.publish(self._prefix + station.id, payload, retain=True):
                self._urgent.pop(station, None)
                self._routine.pop(station, None)
                self._saved[station] = zenith.ztd_m, _verdicts(zenith)
                self._metrics.checkpoints.labels("written").inc()
        self._broker.flush()


def _verdicts(zenith: Zenith) -> tuple[object, ...]:
    return zenith.source, *zenith.qc.values()
