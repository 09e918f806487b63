"""The content of a file that may be gzipped, or alone in a zip archive."""

import lzma
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tropostream.errors import InputError
from tropostream.formats.common.textfile import MAX_FILE_BYTES, lines_of, read_chunks

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


def chunks_of(path: Path) -> Generator[bytes, None, None]:
    if path.is_fifo():
        raise InputError(f"{path}: is a pipe, and a profile is read more than once: save it to a file")
    chunks = read_chunks(path)
    head = next(chunks, b"")
    if head.startswith(_ZIP):
        yield from _unzip(path)
    else:
        yield head
        yield from chunks


def text_of(path: Path) -> Generator[str, None, None]:
    yield from lines_of(path, chunks_of(path))


def _unzip(path: Path) -> Iterator[bytes]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX/")]
            if len(names) != 1:
                raise InputError(
                    f"{path}: is a zip archive of {len(names)} files, or a workbook: "
                    "unpack it, or save it as CSV"
                )
            with archive.open(names[0]) as member:
                yield from iter(lambda: member.read(1 << 16), b"")
    except _BAD_ZIP:
        raise InputError(f"{path}: the zip archive is damaged or ends early: fetch it again") from None


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself or a temporary unpacked copy, for a library that seeks."""
    with path.open("rb") as file:
        packed = file.read(4).startswith((_ZIP, _GZIP))
    if not packed:
        yield path
        return
    with TemporaryDirectory(prefix="tropostream-") as folder:
        plain = Path(folder, "model")
        try:
            with plain.open("wb") as copy:
                for chunk in chunks_of(path):
                    copy.write(chunk)
                    if copy.tell() > MAX_FILE_BYTES:
                        raise InputError(f"{path}: holds more than {MAX_FILE_BYTES >> 30} GiB: unpack it")
        except OSError as error:
            raise InputError(f"{path}: cannot be unpacked into {folder}: {error.strerror}") from None
        yield plain
