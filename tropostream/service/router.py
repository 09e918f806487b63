"""Which station a message is for, and whether it may come in. Rovers are admitted and forgotten here."""

from collections.abc import Callable
from functools import partial

from msgspec import Struct

from tropostream.engine.core import Engine
from tropostream.engine.station import Station
from tropostream.formats.sky_json import is_json
from tropostream.service.config import Config, Field, StationConfig, is_id
from tropostream.service.feeds import EphemerisFeed, Feeds
from tropostream.service.inbox import Inbox
from tropostream.service.metrics import SHARED
from tropostream.service.reporter import Reporter

MAX_PAYLOAD_BYTES = {"gnss": 1 << 20, "met": 64 << 10, "ztd": 64 << 10, "base": 256}
_PIECE_BYTES = 16 << 10  # a long message is handled in pieces, so that other stations get their turns


class _Route(Struct, frozen=True):
    feeds: Feeds
    kind: str
    fields: dict[str, Field] | None = None


class Router:
    def __init__(self, config: Config, engine: Engine, reporter: Reporter, inbox: Inbox) -> None:
        self._config = config
        self._engine = engine
        self._reporter = reporter
        self._inbox = inbox
        self._in = f"{config.mqtt.prefix}/in/"
        self._routes: dict[str, list[_Route]] = {}
        self.stations: dict[str, Feeds] = {}
        self.rovers: dict[str, Feeds] = {}
        self.unfinished: set[Feeds] = set()
        for station in config.stations.values():
            self._add_station(station)
        shared = Station(SHARED, config.rover_settings, engine.network, configured=True)
        self.ephemeris_feed = EphemerisFeed(shared, engine, reporter, self.unfinished)
        if config.ephemeris.topic:
            self._routes.setdefault(config.ephemeris.topic, []).append(_Route(self.ephemeris_feed, "gnss"))

    def topics(self) -> list[str]:
        """The subscriptions. They do not overlap, as a broker may then send a message twice."""
        covered = [topic for topic in self._routes if topic.startswith(self._in)]
        covered = [topic for topic in covered if topic.count("/", len(self._in)) == 1]
        return [f"{self._in}+/+", *sorted(self._routes.keys() - set(covered))]

    def route(self, topic: str, payload: bytes, retained: bool, now: float, tick: float) -> None:
        if not payload:  # how a retained message is deleted
            return
        for route in self._routes.get(topic) or self._admit(topic, retained):
            feeds, kind = route.feeds, route.kind
            feeds.heard_at = tick
            if len(payload) > MAX_PAYLOAD_BYTES[kind]:
                detail = (
                    f"a {kind} message of {len(payload)} bytes is over the limit of {MAX_PAYLOAD_BYTES[kind]}"
                )
                self._reporter.dropped(feeds.station, "too_large", detail)
            elif kind == "met":
                read: Callable[..., None] = partial(feeds.fields, route.fields) if route.fields else feeds.met
                self._inbox.put(feeds.lane, partial(read, retained=retained), payload, now, tick)
            elif kind != "gnss":
                self._inbox.put(feeds.lane, feeds.ztd if kind == "ztd" else feeds.base, payload, now, tick)
            elif retained:
                self._reporter.dropped(feeds.station, "retained", "retained receiver data is not live")
            elif len(payload) <= _PIECE_BYTES or is_json(payload):
                self._inbox.put(feeds.lane, feeds.gnss, payload, now, tick)
            else:
                for start in range(0, len(payload), _PIECE_BYTES):
                    self._inbox.put(feeds.lane, feeds.gnss, payload[start : start + _PIECE_BYTES], now, tick)

    def forget_idle_rovers(self, tick: float) -> list[Station]:
        idle = [feeds for feeds in self.rovers.values() if tick - feeds.heard_at > self._config.rovers.idle_s]
        for feeds in idle:
            self._forget(feeds)
        return [feeds.station for feeds in idle]

    def _add_station(self, config: StationConfig) -> None:
        table = config.table
        feeds = self.stations[table.id] = self._feeds(self._engine.add(table.id, config.settings))
        by_topic: dict[str, dict[str, Field]] = {}
        for quantity, where in table.fields.items():
            by_topic.setdefault(where.topic, {})[quantity] = where
        routes = {f"{self._in}{table.id}/{kind}": _Route(feeds, kind) for kind in MAX_PAYLOAD_BYTES}
        routes |= {topic: _Route(feeds, kind) for kind, topic in config.topics.items()}
        routes |= {topic: _Route(feeds, "met", fields) for topic, fields in by_topic.items()}
        for topic, route in routes.items():
            self._routes.setdefault(topic, []).append(route)

    def _feeds(self, station: Station) -> Feeds:
        return Feeds(station, self._engine, self._reporter, self.unfinished)

    def _admit(self, topic: str, retained: bool) -> list[_Route]:
        rover_id, _, kind = topic.removeprefix(self._in).partition("/")
        if not topic.startswith(self._in) or kind not in MAX_PAYLOAD_BYTES or not is_id(rover_id):
            self._reporter.refused("unknown_topic", f"{topic[:120]!r} is not an input topic")
            return []
        if retained and kind == "gnss":
            self._reporter.refused("retained", f"retained receiver data on {topic!r} is not live")
            return []
        if len(self.rovers) >= self._config.rovers.max:
            self._reporter.refused("rover_limit", f"rover {rover_id!r} is over the limit rovers.max")
            return []
        station = self._engine.add(rover_id, self._config.rover_settings, configured=False)
        feeds = self.rovers[rover_id] = self._feeds(station)
        for each in MAX_PAYLOAD_BYTES:
            self._routes.setdefault(f"{self._in}{rover_id}/{each}", [_Route(feeds, each)])
        return self._routes[topic]

    def _forget(self, feeds: Feeds) -> None:
        rover_id = feeds.station.id
        del self.rovers[rover_id]
        self.unfinished.discard(feeds)
        self._engine.remove(feeds.station)
        for kind in MAX_PAYLOAD_BYTES:
            topic = f"{self._in}{rover_id}/{kind}"
            if self._routes[topic][0].feeds is feeds:
                del self._routes[topic]
