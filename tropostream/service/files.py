"""What the service takes from watched files."""

import asyncio
from collections.abc import Iterable, Iterator
from pathlib import Path

from prometheus_client.core import CounterMetricFamily, Metric

from tropostream.engine.core import Engine
from tropostream.formats.records import Fault
from tropostream.formats.rinex_nav import read_navigation
from tropostream.service.config import Config
from tropostream.service.reporter import Reporter
from tropostream.service.watch import Watch


def watches(config: Config, engine: Engine, reporter: Reporter) -> list[Watch]:
    async def navigation(path: Path) -> None:
        faults: list[Fault] = []
        for ephemeris in await asyncio.to_thread(lambda: list(read_navigation(path, faults.append))):
            engine.ephemerides.add(ephemeris)
        for fault in faults:
            reporter.shared_fault("ephemeris", fault)

    wanted = [("ephemeris.path", config.ephemeris.path, navigation)]
    return [Watch(key, path, take) for key, path, take in wanted if path is not None]


def watch_metrics(all_watches: Iterable[Watch]) -> Iterator[Metric]:
    files = CounterMetricFamily(
        "tropostream_watched_files", "Watched files taken in.", labels=["key", "result"]
    )
    for watch in all_watches:
        files.add_metric([watch.key, "read"], watch.files_read)
        files.add_metric([watch.key, "refused"], watch.files_refused)
    yield files
