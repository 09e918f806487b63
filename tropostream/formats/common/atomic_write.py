"""Writing output safely: whole files or none, and names that a terminal or spreadsheet will not execute."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from tropostream.errors import InputError


def refuse_to_overwrite(path: Path, inputs: Iterable[Path | None]) -> None:
    if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: is one of the inputs: give the output another name")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Opens a temporary file, which replaces `path` only once it is complete and on the disk."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a plain file: name a file to write")
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if partial.exists():
            partial.unlink()


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def no_formula(text: str, harmless: Callable[[str], bool] = str.isalnum) -> str:
    """Makes text safe for a CSV cell, by putting an apostrophe before what could be run as a formula.

    No apostrophe is added if `harmless` accepts the first character. Some spreadsheets start a new cell at a
    semicolon, so the text after each one is treated in the same way.
    """
    parts = printable(text).split(";")
    return ";".join(part if not part or harmless(part[0]) else f"'{part}" for part in parts)
