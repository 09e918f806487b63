"""The bytes of a file that may be packed with gzip or compress (.Z), within limits that stop a bomb.

What a packed file costs to read is kept in proportion to its own size. Real GNSS and weather files unpack to
about 15 times their size at most, with a line for every few packed bytes.
"""

import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import ncompress

from tropostream.errors import InputError

GZIP, COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
CHUNK_BYTES = 1 << 16
MAX_FILE_BYTES = 4 << 30  # after unpacking

# A file may unpack to the free amount, and to so much more for each packed byte that has been read.
FREE_BYTES, BYTES_PER_BYTE = 2 << 20, 300
FREE_LINES, LINES_PER_BYTE = 200_000, 10

_HELD_BYTES = 16 << 20  # of an unpacked .Z file, in memory


class Expansion:
    """Counts what one file has unpacked to. The unpacker keeps `packed_bytes` up to date."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.packed_bytes = self._bytes = self._lines = 0

    def checked(self, plain: bytes) -> bytes:
        """Counts the next unpacked bytes and returns them, or raises InputError if they are too many."""
        self._bytes += len(plain)
        self._lines += max(plain.count(b"\n"), plain.count(b"\r"))
        if self._bytes > FREE_BYTES + BYTES_PER_BYTE * self.packed_bytes:
            excess = f"{BYTES_PER_BYTE} times its size"
        elif self._lines > FREE_LINES + LINES_PER_BYTE * self.packed_bytes:
            excess = f"{LINES_PER_BYTE} lines for each of its bytes"
        else:
            return plain
        raise InputError(f"{self._path}: unpacks to more than {excess}: if it is real data, unpack it first")


def read_chunks(path: Path) -> Iterator[bytes]:
    """The bytes of any file, unpacked if need be. It is read once, so it may be a pipe."""
    try:
        with path.open("rb") as file:
            head = file.read(CHUNK_BYTES)
            chunks = chain([head], _chunks(file))
            unpack = {GZIP: _gunzip, COMPRESS: _uncompress}.get(head[:2])
            yield from unpack(path, chunks) if unpack else chunks
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder: name a file in it") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(CHUNK_BYTES), b"")


def _gunzip(path: Path, chunks: Iterator[bytes]) -> Iterator[bytes]:
    inflater, expansion = zlib.decompressobj(wbits=31), Expansion(path)
    try:
        for chunk in chunks:
            expansion.packed_bytes += len(chunk)
            while chunk := chunk.lstrip(b"\0") if inflater.eof else chunk:
                if inflater.eof:
                    inflater = zlib.decompressobj(wbits=31)
                if plain := inflater.decompress(chunk, CHUNK_BYTES):
                    yield expansion.checked(plain)
                chunk = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        yield inflater.flush()
    except zlib.error:
        raise InputError(f"{path}: the gzip data is damaged: fetch the file again") from None
    if not inflater.eof:
        raise InputError(f"{path}: the gzip data ends early: fetch the file again")


class _Relay:
    """Serves ncompress as both its input and its output, and counts what passes.

    An exception from its last write would abort the process. So one is kept in `error`, and the input ends.
    """

    def __init__(self, path: Path, chunks: Iterator[bytes], plain: IO[bytes]) -> None:
        self._path, self._chunks, self._plain = path, chunks, plain
        self._expansion = Expansion(path)
        self._unread = b""
        self.error: BaseException | None = None

    def read(self, size: int) -> bytes:
        unread = b"" if self.error else self._unread or next(self._chunks, b"")
        packed, self._unread = unread[:size], unread[size:]
        self._expansion.packed_bytes += len(packed)
        return packed

    def write(self, plain: bytes) -> int:
        try:
            if self._plain.tell() > MAX_FILE_BYTES:
                raise InputError(f"{self._path}: holds more than {MAX_FILE_BYTES >> 30} GiB: split it")
            if not self.error:
                self._plain.write(self._expansion.checked(plain))
        except BaseException as error:
            self.error = error
        return len(plain)


def _uncompress(path: Path, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The library cannot pause, so all is unpacked first: a large file into the temporary folder."""
    with SpooledTemporaryFile(_HELD_BYTES) as plain:
        relay = _Relay(path, chunks, plain)
        try:
            ncompress.decompress(relay, relay)
        except ValueError:
            relay.error = relay.error or InputError(f"{path}: the .Z data is damaged: fetch the file again")
        if relay.error:
            raise relay.error
        plain.seek(0)
        yield from _chunks(plain)
