"""Brings the running stations and sources into line with a configuration."""

from tropostream.engine.checkpoint import save
from tropostream.errors import ConfigError
from tropostream.service.checkpoints import Checkpoints
from tropostream.service.config import Config, StationConfig
from tropostream.service.feeds import Feeds
from tropostream.service.inbox import Inbox
from tropostream.service.metrics import SHARED
from tropostream.service.pump import Pump
from tropostream.service.router import Router
from tropostream.service.shard import Shard
from tropostream.service.sources.intake import Intake
from tropostream.service.sources.pool import Pool
from tropostream.service.sources.spec import SourceSpec


class Roster:
    def __init__(
        self, shard: Shard, router: Router, inbox: Inbox, pump: Pump, checkpoints: Checkpoints
    ) -> None:
        self._shard = shard
        self._router = router
        self._inbox = inbox
        self._pump = pump
        self._checkpoints = checkpoints
        self._running: dict[str, StationConfig] = {}
        self._shared: dict[str, SourceSpec] = {}
        self.sources = Pool()

    def apply(self, config: Config) -> None:
        """A station that has not changed is not touched, and one that has keeps its state.

        Raises ConfigError, with nothing changed, if a password or certificate cannot be read.
        """
        router, same_grids = self._router, config.grids.paths == self._router.config.grids.paths
        wanted = {name: each for name, each in config.stations.items() if self._shard.owns(name)}
        changed = {
            n: each for n, each in wanted.items() if not (same_grids and _same(each, self._running.get(n)))
        }
        # One shard reads a direct feed of ephemerides, and shares what it brings.
        shared = (
            {"gnss": config.ephemeris.source} if config.ephemeris.source and self._shard.owns(SHARED) else {}
        )
        _try_credentials({name: each.sources for name, each in changed.items()} | {SHARED: shared})

        router.config = config
        for name in self._running.keys() - wanted.keys():
            feeds = self._stop(name)
            self._checkpoints.forget(feeds.station, erase=True)
            self._pump.retain_zenith(feeds.station, None)
        for name, each in changed.items():
            before = self._stop(name).station if name in self._running else None
            feeds = router.add_station(each)
            self._start_sources(feeds, each.sources)
            if before is not None:
                self._checkpoints.forget(before, erase=False)
                feeds.station.epochs = before.epochs
                if before.place and feeds.station.place:
                    feeds.station.place.keep_profiles(before.place)
                if before.has_input and (state := save(before)):
                    self._checkpoints.adopt(feeds.station, state)
        self._running = {name: changed.get(name) or self._running[name] for name in wanted}
        router.set_ephemeris_topic(config.ephemeris.topic)
        if shared != self._shared:
            self.sources.remove((SHARED, "gnss"))
            self._start_sources(router.ephemeris_feed, shared)
            self._shared = shared

    def _stop(self, name: str) -> Feeds:
        for feed in self._running[name].sources:
            self.sources.remove((name, feed))
        self._router.remove(feeds := self._router.stations[name])
        return feeds

    def _start_sources(self, feeds: Feeds, sources: dict[str, SourceSpec]) -> None:
        for feed, spec in sources.items():
            read = feeds.gnss_stream if feed == "gnss" else feeds.met_stream
            intake = Intake(self._inbox, feeds.lane, read, self._pump.wake, keeps=feed != "gnss")
            self.sources.add((feeds.station.id, feed), spec, intake.on_bytes)


def _same(new: StationConfig, old: StationConfig | None) -> bool:
    return old is not None and (new.table, new.settings.calibration) == (old.table, old.settings.calibration)


def _try_credentials(sources: dict[str, dict[str, SourceSpec]]) -> None:
    trial = Pool()
    for name, specs in sources.items():
        for feed, spec in specs.items():
            try:
                trial.add((name, feed), spec, lambda _data, _first: None)
            except ConfigError as error:
                key = "ephemeris.feed" if name == SHARED else f"station {name!r}: {feed}"
                raise ConfigError(f"{key}.{error}") from None
