"""Unix seconds (UTC) to and from the calendar."""

from datetime import UTC, datetime
from functools import lru_cache

DAY_S = 86400.0
WEEK_S = 7 * DAY_S
EARLIEST = 0.0  # 1970
LATEST = 7258118400.0  # 2200
_MJD_AT_UNIX_ZERO = 40587.0


def mjd(time: float) -> float:
    """Modified Julian date."""
    return time / DAY_S + _MJD_AT_UNIX_ZERO


def day_of_year(time: float) -> float:
    """Day of the year with its fraction: 1 January 00:00 is 1.0."""
    new_year = datetime(datetime.fromtimestamp(time, UTC).year, 1, 1, tzinfo=UTC)
    return 1.0 + (time - new_year.timestamp()) / DAY_S


@lru_cache(maxsize=256)
def rfc3339(time: float, leap: bool = False) -> str:
    """The time to a millisecond, with no fraction on a whole second.

    Unix time cannot name a leap second. With `leap`, `time` lies in the second before it.
    """
    seconds, millis = divmod(round(time * 1000), 1000)
    text = datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:" + ("60" if leap else "%S"))
    return f"{text}.{millis:03d}Z" if millis else f"{text}Z"
