import asyncio
import resource
import signal
import time

import psutil
import pytest

from tests.support.builders import JOZ2_TOML, NOON, WEATHER, iso
from tests.support.processes import until
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings
from tropostream.formats.records import Reading
from tropostream.formats.weather.file import read_weather
from tropostream.formats.ztd.file import read_ztd
from tropostream.geodesy.site import Site
from tropostream.service.monitoring.metrics import Metrics
from tropostream.service.outputs import archiver as archive

SETTINGS = Settings(site=Site(52.0978, 21.0324, 152.52, 31.359))


def times(folder, suffix):
    """In UTC, from every day's file."""
    read = read_weather if suffix == "rnx" else read_ztd
    paths = sorted(folder.glob(f"*/*.{suffix}"))
    return [row.time for path in paths for row in read(path, on_fault=pytest.fail)]


class Rig:
    def __init__(self, folder):
        self.metrics, self.engine = Metrics(), Engine(Observer())
        self.archiver = archive.Archiver(folder, self.metrics)

    def feed(self, name, minutes, *, configured=True):
        station = self.engine.stations.get(name) or self.engine.add(name, SETTINGS, configured=configured)
        for minute in minutes:
            now = NOON + 60 * minute
            self.engine.take_reading(station, Reading(now, 998.8 + minute % 2 / 10, 17.2, 46), now)
        for output in self.engine.drain():
            self.archiver.take(output)

    def count(self, name):
        return self.metrics.registry.get_sample_value(f"tropostream_archive_{name}_total")

    async def run_until(self, condition):
        task = asyncio.create_task(self.archiver.run())
        await asyncio.to_thread(until, condition)
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled()


async def test_stopping_writes_every_station_and_no_rover(tmp_path):
    rig = Rig(tmp_path)
    for number in range(120):
        rig.feed(f"S{number}", [0])
    rig.feed("ROVER", [0], configured=False)
    assert not list(tmp_path.iterdir())
    await rig.run_until(lambda: True)
    assert times(tmp_path, "rnx") == times(tmp_path, "TRO") == [NOON] * 120
    assert rig.count("rows") == 240
    assert not [file for file in psutil.Process().open_files() if "_01D_" in file.path]


async def test_the_newest_rows_wait_for_an_unwritable_folder(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(archive, "TICK_S", 0.01)
    monkeypatch.setattr(archive, "RETRY_S", 0.01)
    folder = tmp_path / "archive"
    folder.write_text("in the way")
    rig = Rig(folder)
    rig.feed("JOZ2", range(100))
    await rig.run_until(lambda: rig.count("errors") >= 6)
    assert caplog.text.count("cannot be written") == 1
    folder.unlink()
    await rig.run_until(lambda: rig.count("rows") > 0)
    assert times(folder, "rnx") == [NOON + 60 * minute for minute in range(40, 100)]
    assert rig.count("rows") + rig.count("rows_dropped") == 200


def test_the_service_survives_a_full_disk_and_a_kill(serve, client, tmp_path):
    folder = tmp_path / "archive"
    service = serve(f'[archive]\npath = "{folder}"\n{JOZ2_TOML}')
    start = round(time.time())

    def send(minute):
        stamp = iso(start + 60 * minute)
        client.send("JOZ2", "met", WEATHER | {"time": stamp})
        client.await_one("JOZ2", "zenith", lambda message: message["time"] == stamp)

    def archived(minute):
        return all(start + 60 * minute in times(folder, suffix) for suffix in ("rnx", "TRO"))

    send(1)
    until(lambda: archived(1), "the first rows")
    before = {path: path.read_bytes() for path in folder.glob("*/*.TRO")}
    room = max(map(len, before.values())) + 10  # so that a write is cut short
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    send(2)
    until(lambda: service.metric("archive_errors_total") > 0, "a failure")
    send(3)
    assert "corrections go on" in service.log
    service.stop(signal.SIGKILL)
    assert {path: path.read_bytes() for path in before} == before

    service.start()
    send(4)
    assert service.stop() == 0
    assert archived(1)
    assert archived(4)
    for suffix in ("rnx", "TRO"):
        assert times(folder, suffix) == sorted(set(times(folder, suffix)))
