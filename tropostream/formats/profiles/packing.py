"""The content of a file that may be packed with gzip or compress, or alone in a zip archive."""

import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tropostream.errors import InputError
from tropostream.formats.common.textfile import lines_of
from tropostream.formats.common.unpacking import (
    CHUNK_BYTES,
    COMPRESS,
    GZIP,
    MAX_FILE_BYTES,
    Expansion,
    read_chunks,
)

_ZIP = b"PK\x03\x04"
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # the library unpacks the others without a bound
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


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
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX/")]
            if len(names) != 1:
                raise InputError(
                    f"{path}: is a zip archive of {len(names)} files, or a workbook: "
                    "unpack it, or save it as CSV"
                )
            if archive.getinfo(names[0]).compress_type not in _ZIP_METHODS:
                raise InputError(f"{path}: is a zip archive packed by an unusual method: unpack it")
            with archive.open(names[0]) as member:
                expansion, start = Expansion(path), file.tell()
                while chunk := member.read(CHUNK_BYTES):
                    expansion.packed_bytes = file.tell() - start
                    yield expansion.checked(chunk)
    except _BAD_ZIP:
        raise InputError(f"{path}: the zip archive is damaged or ends early: fetch it again") from None


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself or a temporary unpacked copy, for a library that seeks."""
    with path.open("rb") as file:
        packed = file.read(4).startswith((_ZIP, GZIP, COMPRESS))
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
