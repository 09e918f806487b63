"""Expected values are from GNU date: `date -ud '2024-05-26 16:00' +%s` prints 1716739200."""

from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tropostream.errors import ConfigError, InputError
from tropostream.formats.common.dates import parse_date, read_dates
from tropostream.formats.common.timestamps import parse_time

T = 1716739200


@pytest.mark.parametrize(
    "value", [T, float(T), "1716739200.0", "2024-05-26T16:00:00Z", "2024-05-26t18:00:00.000000000+02:00"]
)
def test_message_times(value):
    assert parse_time(value) == T


@pytest.mark.parametrize(
    "value",
    [
        None,
        True,
        [],
        -1,
        10**400,
        T * 1000,
        float("nan"),
        "2024-05-26T16:00:00",
        "2024-02-30T00:00:00Z",
        "now",
    ],
    ids=lambda value: str(value)[:20],
)
def test_unusable_message_times(value):
    assert parse_time(value) is None


def test_leap_second_is_the_second_before():
    assert parse_time("2016-12-31T23:59:60Z") == 1483228799


@given(st.integers(0, 4_000_000_000), st.integers(-720, 840))
def test_round_trip_in_any_zone(seconds, offset_minutes):
    moment = datetime.fromtimestamp(seconds, timezone(timedelta(minutes=offset_minutes)))
    assert parse_time(moment.isoformat()) == seconds


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-26 16:00",
        "2024/5/26 16:00:00",
        "26.05.2024 16:00",
        "26.05.24 16:00:00,000",
        "26-May-2024 16:00",
        "May 26, 2024 4:00 PM",
        "Sun, 26 May 2024 16:00:00 GMT",
        "26 May 2024 18:00 +0200",
        "20240526T160000Z",
        "202405261600",
        "1716739200",
        "1716739200000",
    ],
)
def test_spellings_in_files(text):
    assert parse_date(text, None) == T


def test_midnight():
    midnight = T - 16 * 3600
    assert parse_date("5/26/2024 12:00 AM", "mdy") == parse_date("2024-05-25 24:00", None) == midnight


@pytest.mark.parametrize("text", ["45438.667", "16:00", "31/31/2024", "26 Foo 2024", "2024-05-26 25:00"])
def test_not_dates(text):
    assert parse_date(text, "dmy") is None


def days(texts, order=None):
    rows = read_dates(((n, text, None) for n, text in enumerate(texts, 2)), Path("a.csv"), order)
    return [datetime.fromtimestamp(time, UTC).strftime("%b %d") for _, time, _ in rows]


def test_a_later_row_settles_the_order():
    assert days(["01/02/2024", "02/02/2024", "13/02/2024"]) == ["Feb 01", "Feb 02", "Feb 13"]
    assert days(["01/02/2024", "01/13/2024"]) == ["Jan 02", "Jan 13"]


def test_ambiguous_order_is_refused_unless_given():
    with pytest.raises(InputError, match=r"a\.csv, line 3: .*01/02/2024.*--date-order dmy\|mdy"):
        days(["01/01/2024", "01/02/2024"])
    assert days(["01/02/2024"], "mdy") == ["Jan 02"]
    with pytest.raises(ConfigError, match="ymd"):
        days([], "ymd")
