"""The epoch path: from the inbox, through the engine, to the broker."""

import asyncio
import time
from collections.abc import Callable, Iterable

from tropostream.engine.engine import Engine, Output
from tropostream.engine.station import Station
from tropostream.formats.messages import Zenith, encode
from tropostream.service.monitoring.metrics import ON_CLOCK_S, Metrics
from tropostream.service.monitoring.problem_log import ProblemLog
from tropostream.service.mqtt.client import MqttClient
from tropostream.service.pipeline.inbox import MAX_WAIT_S, Inbox

_SLICE_S = 0.01  # of work, between turns of the event loop
_READS_WHEN_BEHIND = 256


class BatchLoop:
    """`on_zenith` is told of each zenith message, whether or not the broker is there to take it."""

    def __init__(
        self,
        prefix: str,
        engine: Engine,
        inbox: Inbox,
        broker: MqttClient,
        metrics: Metrics,
        problems: ProblemLog,
    ) -> None:
        self._out = f"{prefix}/out/"
        self._engine = engine
        self._inbox = inbox
        self._broker = broker
        self._metrics = metrics
        self._problems = problems
        self._scheduled = False
        self.on_zenith: list[Callable[[Station, Zenith], None]] = []

    def wake(self) -> None:
        if not self._scheduled:
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._work)

    def retain_zenith(self, station: Station, message: Zenith | None) -> bool:
        """None deletes the retained one."""
        return self._broker.publish(
            f"{self._out}{station.id}/zenith", encode(message) if message else b"", retain=True
        )

    def _work(self) -> None:
        """Answer as one batch whatever has gathered: one epoch when it is quiet, dozens when it is not."""
        inbox, broker = self._inbox, self._broker
        try:
            # Reading is far cheaper than answering, so a backlog gathers in the inbox, where it is bounded.
            if (behind_s := time.monotonic() - broker.drained_at) > _SLICE_S:
                broker.read_ahead(_READS_WHEN_BEHIND if behind_s > MAX_WAIT_S else 8)
            until = time.monotonic() + _SLICE_S
            while inbox and (tick := time.monotonic()) < until:
                inbox.serve(tick)
            self._send(self._engine.drain())
        except Exception as error:  # a fault of ours on one input must not stop every station
            self._problems.crashed(error)
        finally:
            self._scheduled = False
        if inbox:
            self.wake()

    def _send(self, outputs: Iterable[Output]) -> None:
        metrics, publish = self._metrics, self._broker.publish
        slants = []
        for output in outputs:
            station, payload = output.station, output.payload
            if output.zenith is not None:
                metrics.zeniths.inc(publish(f"{self._out}{station.id}/zenith", payload, retain=True))
                for listener in self.on_zenith:
                    listener(station, output.zenith)
            elif publish(f"{self._out}{station.id}/slant", payload):
                station.epochs += 1
                station.slant_json = payload
                slants.append(output)
            else:
                self._problems.dropped(station, "unsent", "the broker is away, or is not taking messages")
        self._broker.flush()
        if slants:
            now = time.time()
            on_clock = [now - output.time for output in slants if abs(now - output.time) < ON_CLOCK_S]
            metrics.arrival_latency.observe([max(0.0, now - output.arrived) for output in slants])
            metrics.epoch_latency.observe(on_clock)
            metrics.epochs += len(slants)
            metrics.off_clock += len(slants) - len(on_clock)
