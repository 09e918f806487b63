import gzip
import os
from pathlib import Path

import pytest

from tropostream.errors import InputError
from tropostream.formats.common import textfile
from tropostream.formats.common.textfile import read_lines

LINES = ["Józef °C", "", "b"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end, pack):
    (tmp_path / "a").write_bytes(pack((end.join(LINES) + end).encode(encoding)))
    assert list(read_lines(tmp_path / "a")) == LINES


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_characters_and_line_ends_across_blocks(tmp_path, pack):
    (tmp_path / "a").write_bytes(pack("a°\r\n".encode() * 70_000))
    assert list(read_lines(tmp_path / "a")) == ["a°"] * 70_000


@pytest.mark.parametrize(
    ("name", "encoding", "warns"), [("Москва", "cp1251", True), ("Málaga", "cp1252", False)]
)
def test_another_code_page_is_pointed_out(tmp_path, caplog, name, encoding, warns):
    (tmp_path / "a").write_bytes(f"{name},1\n".encode(encoding))
    assert next(read_lines(tmp_path / "a")).endswith(",1")
    assert ("save it as UTF-8" in caplog.text) == warns


def test_gzip_members_joined_and_padded(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(b"a\n") + gzip.compress(b"b") + bytes(9))
    assert list(read_lines(tmp_path / "a")) == ["a", "b"]


def test_pipe():
    reader, writer = os.pipe()
    os.write(writer, gzip.compress(b"a\nb\n"))
    os.close(writer)
    try:
        assert list(read_lines(Path(f"/dev/fd/{reader}"))) == ["a", "b"]
    finally:
        os.close(reader)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"a\n" * 99, mtime=0)[:-9], "ends early"),
        (b"\x1f\x8bnonsense", "damaged"),
        (b"\x1f\x9d\x90\xff\xff\xff", "damaged"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_unreadable_content(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        list(read_lines(tmp_path / "a"))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        list(read_lines(tmp_path / "absent"))
    with pytest.raises(InputError, match="folder"):
        list(read_lines(tmp_path))


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_LINE_CHARS", "line 2: longer"), ("MAX_FILE_BYTES", "split")]
)
def test_limits_apply_after_unpacking(tmp_path, monkeypatch, limit, message):
    monkeypatch.setattr(textfile, limit, 1000)
    (tmp_path / "a").write_bytes(gzip.compress(b"a\n" + b"b" * 5000))
    with pytest.raises(InputError, match=message):
        list(read_lines(tmp_path / "a"))
