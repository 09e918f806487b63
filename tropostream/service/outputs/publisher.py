"""Publishes zenith and slant messages over MQTT, and measures their latency."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping

from tropostream.encoding.slant_json import slant_messages
from tropostream.engine.results import Observer, Result, SlantBatch, StationRemoved, ZenithUpdate
from tropostream.engine.station import Station
from tropostream.formats.messages import encode
from tropostream.service.monitoring.metrics import ON_CLOCK_S, Metrics
from tropostream.service.mqtt.client import MqttClient


class Publisher:
    """`published` counts each id's slant messages."""

    def __init__(self, prefix: str, client: MqttClient, metrics: Metrics, problems: Observer) -> None:
        self._out = f"{prefix}/out/"
        self._client = client
        self._metrics = metrics
        self._problems = problems
        self._published: Counter[str] = Counter()
        self.published: Mapping[str, int] = self._published

    def take(self, result: Result) -> None:
        if isinstance(result, SlantBatch):
            self._publish_slants(result)
        elif isinstance(result, ZenithUpdate):
            self._metrics.zeniths.inc(self._retain_zenith(result.station, encode(result.zenith)))
        elif isinstance(result, StationRemoved):
            self._published.pop(result.station.id, None)
            if result.station.configured or result.station.zenith:
                self._retain_zenith(result.station, b"")  # which deletes the retained message

    def republish(self, stations: Iterable[Station]) -> None:
        """For a broker that has restarted, or is new to us, and so may lack the retained messages."""
        for station in stations:
            if station.zenith is not None:
                self._retain_zenith(station, encode(station.zenith))

    def _retain_zenith(self, station: Station, payload: bytes) -> bool:
        return self._client.publish(f"{self._out}{station.id}/zenith", payload, retain=True)

    def _publish_slants(self, batch: SlantBatch) -> None:
        metrics, publish, sent = self._metrics, self._client.publish, []
        for epoch, payload in zip(batch.epochs, slant_messages(batch), strict=True):
            station = epoch.job.station
            if publish(f"{self._out}{station.id}/slant", payload):
                self._published[station.id] += 1
                sent.append(epoch.job)
            else:
                self._problems.dropped(station, "unsent", "the broker is away, or is not taking messages")
        self._client.flush()
        now = time.time()
        on_clock = [late_s for job in sent if abs(late_s := now - job.epoch.time) < ON_CLOCK_S]
        metrics.arrival_latency.observe([max(0.0, now - job.arrived) for job in sent])
        metrics.epoch_latency.observe(on_clock)
        metrics.epochs += len(sent)
        metrics.off_clock += len(sent) - len(on_clock)
