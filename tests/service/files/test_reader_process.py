"""Files that hang or crash their reader, or are still being written."""

import gzip
import multiprocessing
import os
import signal
import time
from contextlib import closing

import psutil
import pytest

from tests.support.builders import JOZ2_TOML, iso
from tests.support.processes import until
from tropostream.errors import InputError
from tropostream.formats.common.textfile import read_lines
from tropostream.service.files.reader_process import ReaderProcess


class Exit:
    """Ends the process that unpickles it, as a crash in a native library would."""

    def __reduce__(self):
        return os._exit, (1,)


async def read(process, *words):
    return [each async for each in process.read(read_lines, *words)]


async def test_a_crash_or_an_error_costs_only_its_own_file(tmp_path):
    (sound := tmp_path / "sound").write_text("a\nb\n")
    with closing(ReaderProcess(60)) as process:
        with pytest.raises(InputError, match="crashed"):
            await read(process, sound, Exit())
        with pytest.raises(InputError, match="no such file"):
            await read(process, tmp_path / "absent")
        assert await read(process, sound) == ["a", "b"]


async def test_a_reader_that_never_returns_is_killed(tmp_path):
    os.mkfifo(endless := tmp_path / "endless")
    with pytest.raises(InputError, match=r"took over 0\.5 s"):
        await read(ReaderProcess(0.5), endless)
    until(lambda: not multiprocessing.active_children())


def test_a_gzip_of_blank_lines_holds_up_neither_the_other_files_nor_a_stop(serve, client, tmp_path):
    (folder := tmp_path / "ztd").mkdir()
    (folder / "blank.csv.gz").write_bytes(
        gzip.compress(b"time,ztd_m\n") + gzip.compress(b"\n" * (8 << 20)) * 1000
    )
    service = serve(f'[ztd]\npath = "{folder}"{JOZ2_TOML}')
    (folder / "JOZ2.csv").write_text(f"time,ztd_m\n{iso(round(time.time()))},2.38\n")
    client.await_one("JOZ2", "zenith", lambda m: m["source"] == "gnss")
    assert service.metric("watched_files_total", result="refused") == 1
    assert service.stop(signal.SIGTERM) == 0


def test_a_half_written_last_line_is_left_for_the_next_look(serve, client, tmp_path):
    (folder := tmp_path / "ztd").mkdir()
    (file := folder / "JOZ2.csv").write_text(f"time,ztd_m\n{iso(round(time.time()))},2.3")
    service = serve(f'[ztd]\npath = "{folder}"{JOZ2_TOML}')
    until(lambda: "half written" in service.log)
    with file.open("a") as growing:
        growing.write("871\n")
    client.await_one("JOZ2", "zenith", lambda m: m["source"] == "gnss")
    published_m = [m["ztd_m"] for m in client.messages("JOZ2", "zenith") if "ztd" in m["age_s"]]
    assert published_m == pytest.approx([2.3871] * len(published_m), abs=0.001)


def test_a_station_added_by_a_reload_gets_its_file_and_no_reader_outlives_a_kill(serve, client, tmp_path):
    (folder := tmp_path / "ztd").mkdir()
    (folder / "NEW.csv").write_text(f"time,ztd_m\n{iso(round(time.time()))},2.38\n")
    service = serve(config := f'[ztd]\npath = "{folder}"{JOZ2_TOML}')
    until(lambda: service.metric("watched_files_total", result="read"))
    service.configure(config + JOZ2_TOML.replace("JOZ2", "NEW"))
    service.process.send_signal(signal.SIGHUP)
    client.await_one("NEW", "zenith", lambda m: m["source"] == "gnss")
    children = psutil.Process(service.process.pid).children()
    assert children
    service.stop(signal.SIGKILL)

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(ended, children)), "the readers to end")
