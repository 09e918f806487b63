"""Gives up on a file that is nearly all faults, since each costs time and memory to report."""

from collections.abc import Callable
from itertools import count
from pathlib import Path

from tropostream.errors import InputError
from tropostream.formats.records import Fault

FREE_FAULTS, BYTES_PER_FAULT = 10_000, 1  # of the file as it is stored, so only a packed one comes near


def limited(path: Path, on_fault: Callable[[Fault], None]) -> Callable[[Fault], None]:
    """`on_fault`, until the faults are too many for the file's size: then it raises InputError."""
    counter = count(1)

    def report(fault: Fault) -> None:
        beyond = next(counter) - FREE_FAULTS
        if beyond > 0 and path.is_file() and beyond * BYTES_PER_FAULT > path.stat().st_size:
            raise InputError(
                f"{fault.detail}. The file has too many faults for its size: is it the right one?"
            )
        on_fault(fault)

    return report
