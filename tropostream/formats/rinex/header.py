"""The line that opens every kind of RINEX file."""

from collections.abc import Iterable

VERSION_LABEL = "RINEX VERSION / TYPE"


def is_rinex(lines: Iterable[str]) -> bool:
    """Whether the first line that is not blank opens a RINEX header."""
    return VERSION_LABEL in next((line for line in lines if line.strip()), "").upper()
