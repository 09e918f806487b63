"""What the service takes from watched files."""

import asyncio
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from prometheus_client.core import CounterMetricFamily, Metric

from tropostream.engine.core import Engine
from tropostream.formats.records import Fault
from tropostream.formats.rinex_nav import read_navigation
from tropostream.formats.stations_csv import same_station, short_name
from tropostream.formats.ztd import GnssDelay
from tropostream.formats.ztd_file import read_ztd
from tropostream.service.config import Config
from tropostream.service.reporter import Reporter
from tropostream.service.watch import Watch

_NEWEST_DELAYS = 12  # of a station in a file: older ones add nothing to the filter


def watches(config: Config, engine: Engine, reporter: Reporter, wake: Callable[[], None]) -> list[Watch]:
    async def navigation(path: Path) -> None:
        faults: list[Fault] = []
        for ephemeris in await asyncio.to_thread(lambda: list(read_navigation(path, faults.append))):
            engine.ephemerides.add(ephemeris)
        for fault in faults:
            reporter.shared_fault("ephemeris", fault)

    async def delays(path: Path) -> None:
        faults: list[Fault] = []
        by_name = await asyncio.to_thread(_newest_delays, path, faults.append)
        for fault in faults:
            reporter.shared_fault("ztd", fault)
        by_short_name = defaultdict(list)
        for station in engine.stations.values():
            if station.configured:
                by_short_name[short_name(station.id)].append(station)
        for name, found in by_name.items():
            for station in by_short_name[short_name(name)]:
                if same_station(station.id, name):
                    engine.delays(station, found, time.time())
            wake()
            await asyncio.sleep(0)

    takers = {"ephemeris.path": navigation, "ztd.path": delays}
    return [
        Watch(key, path, takers[key], urgent=takers[key] is navigation)
        for key, path in config.watched.items()
        if path
    ]


def _newest_delays(path: Path, on_fault: Callable[[Fault], None]) -> dict[str, list[GnssDelay]]:
    """By station, in time order. A file that names none is the station's whose id starts its name."""
    by_name: dict[str, list[GnssDelay]] = defaultdict(list)
    for delay in read_ztd(path, on_fault=on_fault):
        by_name[delay.station or re.split(r"[_.]", path.name)[0]].append(delay)
    return {
        name: sorted(found, key=lambda delay: delay.time)[-_NEWEST_DELAYS:] for name, found in by_name.items()
    }


def watch_metrics(all_watches: Iterable[Watch]) -> Iterator[Metric]:
    files = CounterMetricFamily(
        "tropostream_watched_files", "Watched files taken in.", labels=["key", "result"]
    )
    for watch in all_watches:
        files.add_metric([watch.key, "read"], watch.files_read)
        files.add_metric([watch.key, "refused"], watch.files_refused)
    yield files
