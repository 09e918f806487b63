"""Packed files, and small ones that unpack to huge work."""

import gzip
import io
import random
import zipfile

import hatanaka
import ncompress
import pytest

from tests.formats.damage import CASES
from tests.formats.profiles import air
from tropostream.errors import InputError
from tropostream.formats.common import textfile, unpacking
from tropostream.formats.common.textfile import read_lines
from tropostream.formats.common.unpacking import read_chunks
from tropostream.formats.profiles.packing import chunks_of
from tropostream.formats.receiver.log_file import read_receiver
from tropostream.formats.receiver.stream import Receiver
from tropostream.formats.rinex.nav import read_navigation
from tropostream.formats.rinex.obs_lines import Lines
from tropostream.formats.weather.file import read_weather
from tropostream.formats.ztd.file import read_ztd

READERS = {
    "gps-time.rnx": lambda path: list(read_weather(path, on_fault=pytest.fail)),
    "sigma-unit.tro": lambda path: list(read_ztd(path, on_fault=pytest.fail)),
    "orbits.nav": lambda path: list(read_navigation(path, pytest.fail)),
    "svinfo.ubx": lambda path: list(read_receiver(path, Receiver(65))),
    "type-count.26o": lambda path: list(Lines(path)),
    "date-dimension.nc": lambda path: [each.time for each in air.read(path, air.Site(45, 7, 100, 48))[0]],
}


def compressed(data):
    return ncompress.compress(data)


def zipped(data, method=zipfile.ZIP_DEFLATED):
    with io.BytesIO() as file:
        with zipfile.ZipFile(file, "w", method) as archive:
            archive.writestr("a", data)
        return file.getvalue()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f"


@pytest.mark.parametrize("name", READERS)
def test_every_reader_takes_compress(path, name):
    path.write_bytes(ncompress.compress((CASES / name).read_bytes()))
    assert READERS[name](path) == READERS[name](CASES / name) != []


def test_hatanaka_inside_compress(path):
    plain = (CASES / "closing-line.rnx").read_bytes().removesuffix(b"END OF FILE")
    path.write_bytes(ncompress.compress(hatanaka.rnx2crx(plain)))
    assert list(Lines(path))[-1].split() == ["G05", "21000000.000", "110000000.000"]


def test_a_long_compress_file(path):
    data = random.Random(1).randbytes(300_000)
    path.write_bytes(ncompress.compress(data))
    assert b"".join(read_chunks(path)) == data


@pytest.mark.parametrize("name", READERS)
def test_8_mb_of_gzipped_blank_lines(path, name):
    member = gzip.compress(b"\n" * (1 << 20))
    path.write_bytes(member * (8_000_000 // len(member)))
    with pytest.raises(
        InputError, match=r"more than 10 lines for each of its bytes|holds no GNSS|no header row"
    ):
        READERS[name](path)


@pytest.mark.parametrize("pack", [gzip.compress, compressed, zipped])
@pytest.mark.parametrize(("filler", "cause"), [(b"a\r", "10 lines"), (b"\0\0", "300 times its size")])
def test_other_bombs(path, monkeypatch, pack, filler, cause):
    monkeypatch.setattr(unpacking, "FREE_BYTES", 1 << 20)
    path.write_bytes(pack(filler * (1 << 20)))
    with pytest.raises(InputError, match=cause):
        list(chunks_of(path))


def test_a_refusal_at_the_last_byte_of_a_compress_file(path, monkeypatch):
    monkeypatch.setattr(unpacking, "BYTES_PER_BYTE", 0)
    path.write_bytes(ncompress.compress(b"a" * 3000))
    for free in (1023, 1024, 2999):
        monkeypatch.setattr(unpacking, "FREE_BYTES", free)
        with pytest.raises(InputError, match="unpacks to more"):
            list(read_chunks(path))


def test_a_small_file_of_endless_faults(path):
    path.write_bytes(gzip.compress(b"time,ztd_m\n" + b"a,b\n" * 100_000))
    with pytest.raises(InputError, match="too many faults for its size"):
        list(read_ztd(path, on_fault=lambda _: None))


def test_a_json_document_of_endless_objects(path):
    path.write_bytes(b'[{"ztd_m": 2.4},' + b"{}," * 1_000_000 + b"{}]")
    faults = []
    assert not list(read_ztd(path, on_fault=faults.append))
    assert [fault.reason for fault in faults] == ["too_long"]


def test_a_zip_method_that_cannot_be_bounded(path):
    path.write_bytes(zipped(b"a", zipfile.ZIP_BZIP2))
    with pytest.raises(InputError, match="unusual method"):
        list(chunks_of(path))


def test_many_very_long_lines(path, monkeypatch):
    monkeypatch.setattr(textfile, "MAX_LONG_LINES_CHARS", 500_000)
    path.write_bytes((b"a" * 200_000 + b"\n") * 3)
    with pytest.raises(InputError, match="line 3: is one of too many very long lines"):
        list(read_lines(path))


def test_a_row_of_endless_cells_costs_only_itself(path):
    path.write_text("time,pressure_hpa\n" + "," * 1_000_000 + "\n1782388800,990\n")
    faults = []
    assert [each.pressure_hpa for each in read_weather(path, on_fault=faults.append)] == [990]
    assert "a row of more than" in faults[0].detail


def test_a_small_gzip_of_false_frame_starts_is_refused(cli, tmp_path):
    (path := tmp_path / "false.gz").write_bytes(gzip.compress(b"\xd3\x03\xff" * 600_000))
    assert "false starts" in cli("replay", "--gnss", path).err
