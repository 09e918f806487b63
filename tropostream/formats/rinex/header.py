"""The line that opens every kind of RINEX file, and the one with which some writers close it."""

from collections.abc import Iterable

VERSION_LABEL = "RINEX VERSION / TYPE"


def is_rinex(lines: Iterable[str]) -> bool:
    """Whether the first line that is not blank opens a RINEX header."""
    return VERSION_LABEL in next((line for line in lines if line.strip()), "").upper()


def is_closing(line: str) -> bool:
    """Whether the line is an END OF FILE, which the format does not have."""
    return line.strip().upper() == "END OF FILE"
