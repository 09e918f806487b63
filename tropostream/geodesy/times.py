"""Time scales and the calendar. A `time` is Unix seconds (UTC), and a `gps_s` counts from the GPS epoch."""

from bisect import bisect_right
from datetime import UTC, datetime
from functools import lru_cache

HOUR_S = 3600.0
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


def nearest(phase_s: float, period_s: float, near: float) -> float:
    """The time closest to `near` that lies `phase_s` into a period.

    This gives a time of day its date, and a time of week its week.
    """
    return phase_s + round((near - phase_s) / period_s) * period_s


GPS_EPOCH = 315964800.0  # 1980-01-06
BEIDOU_BEHIND_GPS_S = 14.0
GLONASS_AHEAD_OF_UTC_S = 3 * HOUR_S

# The first of each month that followed a leap second since the GPS epoch (IERS Bulletin C).
_LEAPS = [
    datetime(year, month, 1, tzinfo=UTC).timestamp()
    for year, month in [
        *[(1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7)],
        *[(1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1)],
    ]
]
_LEAP_STARTS_GPS = [time - GPS_EPOCH + earlier for earlier, time in enumerate(_LEAPS)]


def gps_from_utc(time: float, leap: bool = False) -> float:
    """Seconds of GPS time since the GPS epoch. `leap` means the leap second that follows `time`."""
    return time - GPS_EPOCH + bisect_right(_LEAPS, time) + leap


def utc_from_gps(gps_s: float) -> tuple[float, bool]:
    """Unix time, and whether the moment is in a leap second (the time then lies in the second before)."""
    leaps = bisect_right(_LEAP_STARTS_GPS, gps_s)
    return gps_s + GPS_EPOCH - leaps, leaps > 0 and gps_s < _LEAP_STARTS_GPS[leaps - 1] + 1


def unix_time(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0) -> float:
    """Raises ValueError for a date that does not exist or lies outside 1970 to 2200."""
    time = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + second
    if not EARLIEST <= time < LATEST:
        raise ValueError(f"the year {year} is out of range")
    return time
