"""The lines of a text file, however it was saved."""

import codecs
import logging
import re
from collections.abc import Generator, Iterator
from itertools import chain
from pathlib import Path

from tropostream.errors import InputError
from tropostream.formats.common.unpacking import CHUNK_BYTES, MAX_FILE_BYTES, read_chunks

MAX_LINE_CHARS = 16 << 20
MAX_LONG_LINES_CHARS = 64 << 20  # in all the lines of more than 64 Ki: only a JSON document needs one

_NOT_TEXT = {
    b"BZh9": "packed with bzip2: unpack it first",
    b"\xfd7zXZ": "packed with xz: unpack it first",
    b"PK\x03\x04": "a zip archive or a workbook: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook: save it as CSV",
}
_LINE_END = re.compile(r"\r*\n|\r")
# Bytes that are not UTF-8 arrive as surrogates. No-break spaces become spaces, and byte-order marks go.
_PLAIN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PLAIN |= {0xA0: " ", 0xDCA0: " ", 0xFEFF: ""}
_OTHER_SCRIPT = re.compile("[\udc80-\udcff]{3}")  # a Western word seldom has three such bytes together

log = logging.getLogger(__name__)


class Unended(str):
    """A file's last line, if no line end follows it. It may be half written, so a reader looks closer."""


def read_lines(path: Path) -> Generator[str, None, None]:
    """The lines, without their ends. The file is read once, so it may be a pipe.

    Packing, UTF-16 and UTF-32 are told by content, and bytes that are not UTF-8 are read as Windows-1252.
    """
    yield from lines_of(path, read_chunks(path))


def lines_of(path: Path, chunks: Iterator[bytes]) -> Iterator[str]:
    """`read_lines` for a file that is already being read."""
    return _split(path, _decode(path, next(chunks, b""), chunks))


def is_wide_text(head: bytes) -> bool:
    """Whether a file that starts so is UTF-16 or UTF-32, as PowerShell saves a program's output."""
    encoding = _encoding(head)
    return encoding != "utf-8" and head[:400].decode(encoding, "ignore").isascii()


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and letters.count(0) < 0.2 * len(letters):
            return name
    return "utf-8"


def _decode(path: Path, head: bytes, chunks: Iterator[bytes]) -> Iterator[str]:
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"{path}: is {what}")
    encoding = _encoding(head)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
    size, warned = 0, False
    for chunk in chain([head], chunks, [None]):
        size += len(chunk or b"")
        if size > MAX_FILE_BYTES:
            raise InputError(f"{path}: holds more than {MAX_FILE_BYTES >> 30} GiB: split it")
        text = decoder.decode(chunk or b"", final=chunk is None)
        if not (warned or text.isascii()) and (warned := bool(_OTHER_SCRIPT.search(text))):
            log.warning("%s: read as Windows-1252; if its names come out wrong, save it as UTF-8", path)
        yield text if text.isascii() else text.translate(_PLAIN)


def _split(path: Path, texts: Iterator[str]) -> Iterator[str]:
    parts: list[str] = []
    held = ""  # carriage returns that a line feed in the next text may complete
    count = length = long_chars = 0
    for text in texts:
        text = held + text
        body = text.rstrip("\r")
        held = text[len(body) :][:2]
        *lines, tail = _LINE_END.split(re.sub("\r{3,}", "\r\r", body)) if "\r" in body else body.split("\n")
        if lines:
            lines[0] = "".join(parts) + lines[0]
            parts, length = [], 0
            long_chars += len(lines[0]) if len(lines[0]) > CHUNK_BYTES else 0
            if long_chars > MAX_LONG_LINES_CHARS:
                raise InputError(f"{path}, line {count + 1}: is one of too many very long lines: is it text?")
            count += len(lines)
            yield from lines
        parts.append(tail)
        length += len(tail)
        if length > MAX_LINE_CHARS:
            raise InputError(
                f"{path}, line {count + 1}: longer than {MAX_LINE_CHARS} characters: is it text?"
            )
    if last := "".join(parts).rstrip("\x1a"):  # DOS ends a file with Ctrl-Z
        yield last if held else Unended(last)
