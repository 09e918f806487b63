"""The live service: it carries messages between the broker and the engine, and keeps the time."""

import asyncio
import logging
import time
from collections.abc import Iterable

from tropostream.engine.core import Engine, Output
from tropostream.engine.station import Station
from tropostream.errors import ConfigError
from tropostream.formats.messages import Slant, encode
from tropostream.geodesy.times import gps_from_utc
from tropostream.service import http
from tropostream.service.broker import Broker
from tropostream.service.config import Config
from tropostream.service.feeds import Feeds
from tropostream.service.files import watch_metrics, watches
from tropostream.service.inbox import Inbox
from tropostream.service.metrics import ON_CLOCK_S, SHARED, Metrics, station_metrics
from tropostream.service.reporter import Reporter
from tropostream.service.router import Router
from tropostream.service.sources.intake import Intake
from tropostream.service.sources.pool import Pool
from tropostream.service.sources.spec import SourceSpec

_READ_AHEAD = 1000  # reading is far cheaper than answering, so a backlog gathers here, where it is bounded
_SLICE_S = 0.005  # of work, between turns of the event loop
_TICK_S = 0.05
_REVIEW_S = 5.0  # each station's ageing inputs are looked at this often
_REVIEW_BATCH = 50
_RECEIVER_QUIET_S = 35.0  # longer than the 30 s between a slow receiver's epochs

log = logging.getLogger(__name__)


class Worker:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._out = f"{config.mqtt.prefix}/out/"
        self.metrics = Metrics()
        self._reporter = Reporter(self.metrics)
        self.engine = Engine(self._reporter, network=config.network)
        self._inbox = Inbox()
        self._router = Router(config, self.engine, self._reporter, self._inbox)
        self.broker = Broker(config.mqtt, self._router.topics(), self._on_message, self._on_connect)
        self.sources = Pool()
        for station in config.stations.values():
            self._add_sources(self._router.stations[station.table.id], station.sources)
        if config.ephemeris.source:
            self._add_sources(self._router.ephemeris_feed, {"gnss": config.ephemeris.source})
        self.watches = watches(config, self.engine, self._reporter, self._schedule)
        self._scheduled = False
        self._orbiting = 0
        self.url = ""
        self._add_metrics()

    async def run(self) -> None:
        """Serve until cancelled."""
        app = http.application(self.metrics.registry, lambda: self.broker.problem)
        async with http.serving(app, *self._config.listen) as self.url, asyncio.TaskGroup() as tasks:
            log.info("%d stations; metrics at %s/metrics", len(self._config.stations), self.url)
            for watch in self.watches:
                await watch.look()
                tasks.create_task(watch.run())
            tasks.create_task(self.broker.run())
            tasks.create_task(self._serve_timers())
            tasks.create_task(self.sources.run())
            tasks.create_task(self._close_silent_cycles())
            tasks.create_task(self._review())
            tasks.create_task(self._forget_rovers())

    def _add_sources(self, feeds: Feeds, sources: dict[str, SourceSpec]) -> None:
        station_id = feeds.station.id
        for feed, spec in sources.items():
            read = feeds.gnss_stream if feed == "gnss" else feeds.met_stream
            intake = Intake(self._inbox, feeds.lane, read, self._schedule)
            try:
                self.sources.add((station_id, feed), spec, intake.on_bytes)
            except ConfigError as error:
                key = "ephemeris.feed" if station_id == SHARED else f"station {station_id!r}: {feed}"
                raise ConfigError(f"{key}.{error}") from None

    def _add_metrics(self) -> None:
        metrics, broker = self.metrics, self.broker
        metrics.gauge("mqtt_connected", "1 while connected and subscribed.", lambda: broker.ready)
        metrics.counter("mqtt_connections", "Connections made to the broker.", lambda: broker.connections)
        metrics.gauge("stations", "Configured stations.", lambda: len(self._config.stations))
        metrics.gauge("rovers", "Rovers being served.", lambda: len(self._router.rovers))
        metrics.gauge("inbox_bytes", "Input waiting to be handled.", lambda: self._inbox.bytes)
        metrics.collect(lambda: station_metrics(list(self.engine.stations.values())))
        metrics.collect(self.sources.metrics)
        metrics.collect(lambda: watch_metrics(self.watches))
        metrics.gauge(
            "ephemeris_satellites", "Satellites that have a usable ephemeris now.", lambda: self._orbiting
        )

    def _on_connect(self) -> None:
        """A broker that has restarted may have lost the retained messages."""
        for station in self.engine.stations.values():
            if station.zenith is not None:
                self.broker.publish(self._zenith_topic(station), encode(station.zenith), retain=True)
        self.broker.flush()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        self._router.route(topic, payload, retained, time.time(), time.monotonic())
        self._schedule()

    def _schedule(self) -> None:
        if not self._scheduled:
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._work)

    def _work(self) -> None:
        """Answer as one batch whatever has gathered: one epoch when it is quiet, dozens when it is not."""
        inbox = self._inbox
        try:
            self.broker.read_ahead(_READ_AHEAD)
            until = time.monotonic() + _SLICE_S
            while inbox and (tick := time.monotonic()) < until:
                inbox.serve(tick)
            self._send(self.engine.drain())
        except Exception as error:  # a fault of ours on one input must not stop every station
            self._reporter.crashed(error)
        finally:
            self._scheduled = False
        if inbox:
            self._schedule()

    def _send(self, outputs: Iterable[Output]) -> None:
        metrics, publish = self.metrics, self.broker.publish
        slants = []
        for output in outputs:
            station, payload = output.station, encode(output.message)
            if isinstance(output.message, Slant):
                if publish(f"{self._out}{station.id}/slant", payload):
                    station.epochs += 1
                    station.slant_json = payload
                    slants.append(output)
                else:
                    self._reporter.dropped(station, "unsent", "the broker is away, or is not taking messages")
            elif publish(self._zenith_topic(station), payload, retain=True):
                metrics.zeniths.inc()
        self.broker.flush()
        now = time.time()
        for output in slants:
            metrics.arrival_latency.observe(max(0.0, now - output.arrived))
            if abs(now - output.time) < ON_CLOCK_S:
                metrics.epoch_latency.observe(now - output.time)
            else:
                metrics.off_clock.inc()
        metrics.epochs.inc(len(slants))

    def _zenith_topic(self, station: Station) -> str:
        return f"{self._out}{station.id}/zenith"

    async def _close_silent_cycles(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            self.broker.read_ahead(_READ_AHEAD)  # a pause of ours is no silence of the receiver's
            now = time.time()
            for feeds in list(self._router.unfinished):
                if not feeds.lane.waiting and now >= (feeds.receiver.deadline or now):
                    feeds.fell_silent()
                    self._schedule()

    async def _serve_timers(self) -> None:
        """A station on a timer is served from ephemerides whenever its receiver is silent."""
        while True:
            await asyncio.sleep(1.001 - time.time() % 1)
            second = int(time.time())
            orbits = self.engine.ephemerides.at(gps_from_utc(second))
            self._orbiting = len(orbits.usable) if orbits else 0
            due = [
                c.table
                for c in self._config.stations.values()
                if c.table.timer_s and not second % c.table.timer_s
            ]
            for count, table in enumerate(due, 1):
                station = self.engine.stations[table.id]
                if station.epoch_at is None or abs(second - station.epoch_at) > _RECEIVER_QUIET_S:
                    self.engine.timer(station, second, time.time())
                    self._schedule()
                if count % _REVIEW_BATCH == 0:
                    await asyncio.sleep(0)

    async def _review(self) -> None:
        await asyncio.sleep(_REVIEW_S)  # retained weather gets the first word
        while True:
            stations = list(self.engine.stations.values())
            starts = range(0, len(stations) or 1, _REVIEW_BATCH)
            for start in starts:
                batch = stations[start : start + _REVIEW_BATCH]
                self.engine.review((s for s in batch if self.engine.stations.get(s.id) is s), time.time())
                self._schedule()
                await asyncio.sleep(_REVIEW_S / len(starts))

    async def _forget_rovers(self) -> None:
        while True:
            await asyncio.sleep(1.0)
            for rover in self._router.forget_idle_rovers(time.monotonic()):
                if rover.zenith is not None:
                    self.broker.publish(self._zenith_topic(rover), b"", retain=True)
            self.broker.flush()
