import pytest

from tests.support.builders import unix
from tropostream.geodesy.times import DAY_S, WEEK_S, gps_from_utc, nearest, rfc3339, utc_from_gps


@pytest.mark.parametrize(
    ("utc", "week", "second"),
    [
        ("1980-01-06T00:00:00Z", 0, 0),
        ("1999-08-21T23:59:47Z", 1024, 0),
        ("2006-01-01T00:00:00Z", 1356, 14),  # BeiDou's epoch
        ("2016-12-31T23:59:59Z", 1930, 16),
        ("2017-01-01T00:00:00Z", 1930, 18),
        ("2019-04-06T23:59:42Z", 2048, 0),
    ],
)
def test_published_moments(utc, week, second):
    assert gps_from_utc(unix(utc)) == week * WEEK_S + second
    assert utc_from_gps(week * WEEK_S + second) == (unix(utc), False)


@pytest.mark.parametrize(
    ("second", "text"),
    [
        (16.5, "2016-12-31T23:59:59.500Z"),
        (17, "2016-12-31T23:59:60Z"),
        (17.5, "2016-12-31T23:59:60.500Z"),
        (18, "2017-01-01T00:00:00Z"),
    ],
)
def test_through_a_leap_second(second, text):
    gps_s = 1930 * WEEK_S + second
    assert rfc3339(*utc_from_gps(gps_s)) == text
    assert gps_from_utc(*utc_from_gps(gps_s)) == gps_s


def test_nearest_crosses_the_end_of_a_period_both_ways():
    assert nearest(5, WEEK_S, 2048 * WEEK_S - 5) == 2048 * WEEK_S + 5
    assert nearest(DAY_S - 1, DAY_S, unix("2024-03-01T00:00:10Z")) == unix("2024-02-29T23:59:59Z")
