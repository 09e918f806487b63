"""What the service takes from watched files."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import aclosing
from functools import partial
from pathlib import Path

from prometheus_client.core import CounterMetricFamily, Metric

from tropostream.engine.engine import Engine
from tropostream.engine.station import Station
from tropostream.formats.common.stations_csv import named_in, same_station, short_name
from tropostream.formats.records import Fault
from tropostream.formats.rinex.nav import read_navigation
from tropostream.formats.ztd.file import read_ztd
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.site import Site
from tropostream.service.config.tables import Config
from tropostream.service.files.trace_process import trace_file
from tropostream.service.files.watcher import Watcher
from tropostream.service.monitoring.problem_log import ProblemLog

_NEWEST_DELAYS = 12  # of a station in a file: older ones add nothing to the filter
_NEWEST_PROFILES = 24  # files


def watches(config: Config, engine: Engine, problems: ProblemLog, wake: Callable[[], None]) -> list[Watcher]:
    async def navigation(path: Path) -> None:
        faults: list[Fault] = []
        for ephemeris in await asyncio.to_thread(lambda: list(read_navigation(path, faults.append))):
            engine.ephemerides.add(ephemeris)
        for fault in faults:
            problems.shared_fault("ephemeris", fault)

    async def delays(path: Path) -> None:
        faults: list[Fault] = []
        by_name = await asyncio.to_thread(_newest_delays, path, faults.append)
        for fault in faults:
            problems.shared_fault("ztd", fault)
        by_short_name = defaultdict(list)
        for station in engine.stations.values():
            if station.configured:
                by_short_name[short_name(station.id)].append(station)
        for name, found in by_name.items():
            for station in by_short_name[short_name(name)]:
                if same_station(station.id, name):
                    engine.take_measurements(station, found, time.time())
            wake()
            await asyncio.sleep(0)

    def placed() -> dict[Station, Site]:
        return {each: each.site for each in engine.stations.values() if each.configured and each.site}

    async def profiles(path: Path) -> None:
        if not (sites := {station.id: site for station, site in placed().items()}):
            return
        async with aclosing(trace_file(path, sites)) as results:
            async for result in results:
                if isinstance(result, Fault):
                    problems.shared_fault("profile", result)
                    continue
                name, traced = result
                if (station := engine.stations.get(name)) and station.configured:
                    engine.take_profiles(station, traced, sites[name], time.time())
                    wake()

    kinds = {
        "ephemeris.path": partial(Watcher, take=navigation, urgent=True),
        "ztd.path": partial(Watcher, take=delays),
        "profile.path": partial(
            Watcher, take=profiles, most_files=_NEWEST_PROFILES, takers=lambda: set(placed())
        ),
    }
    return [kinds[key](key, path) for key, path in config.watched.items() if path]


def _newest_delays(path: Path, on_fault: Callable[[Fault], None]) -> dict[str, list[GnssDelay]]:
    """By station, in time order. A file that names none is the station's whose id starts its name."""
    by_name: dict[str, list[GnssDelay]] = defaultdict(list)
    for delay in read_ztd(path, on_fault=on_fault):
        by_name[delay.station or named_in(path.name)].append(delay)
    return {
        name: sorted(found, key=lambda delay: delay.time)[-_NEWEST_DELAYS:] for name, found in by_name.items()
    }


def watch_metrics(all_watches: Iterable[Watcher]) -> Iterator[Metric]:
    files = CounterMetricFamily(
        "tropostream_watched_files", "Watched files taken in.", labels=["key", "result"]
    )
    for watch in all_watches:
        files.add_metric([watch.key, "read"], watch.files_read)
        files.add_metric([watch.key, "refused"], watch.files_refused)
    yield files
