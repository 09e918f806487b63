"""Real receivers' logs against gpsd's decoding of them."""

import csv
from collections import defaultdict

import pytest

from tests.support.builders import unix
from tropostream.formats.receiver.stream import Receiver
from tropostream.formats.records import Position

AS_REPORTED = "[sky]\ntracking = false\nrounding = 'round'"


def skies(messages):
    return [set(zip(m["sat"], m["elevation_deg"], m["azimuth_deg"], strict=True)) for m in messages]


def site_of(log):
    """A site near enough to be served, so that epochs with no position of their own are answered too.

    It is 4° north of the receiver, so that the reported angles stand even in a log that has ephemerides.
    """
    places = (getattr(record, "position", None) for record in Receiver(65).feed(log.read_bytes()))
    place = next(filter(None, places), Position(-45, -173, 100))
    return f"--site={place.lat_deg + 4},{place.lon_deg},{place.height_m or place.altitude_m or 0}"


def test_every_log_agrees_with_gpsd(data, cli, tmp_path):
    (config := tmp_path / "c.toml").write_text(AS_REPORTED)
    logs = sorted((data / "receivers").rglob("*.log"))
    compared = 0
    for log in logs:
        messages = cli("replay", "--gnss", log, site_of(log), "--config", config).messages
        times, ours = [round(unix(m["time"]), 2) for m in messages], skies(messages)
        assert len(set(times)) == len(times), log.name
        expected = data / "receivers" / "expected" / f"{log.stem}.csv"
        theirs = defaultdict(set)
        for row in csv.DictReader(expected.read_text().splitlines()) if expected.exists() else ():
            if row["utc"].startswith("20") and float(row["elevation_deg"]) >= 3:  # gpsd trusts the date
                angles = float(row["elevation_deg"]), float(row["azimuth_deg"])
                theirs[round(unix(row["utc"]), 2)].add((row["sat"], *angles))
        for time, sky in theirs.items():
            if abs(time - max(theirs)) > 365 * 86400:  # until UBX gives it the week, gpsd guesses one
                time += round((max(theirs) - time) / 86400) * 86400
            at = times.index(time)
            # GSV that follows the learnt end of a cycle goes out with the next epoch.
            assert any(sky <= each for each in ours[at : at + 2]), (log.name, time)
            compared += len(sky)
    assert len(logs) >= 30
    assert compared > 13_000


@pytest.mark.parametrize(
    ("name", "count", "first", "last"),
    [
        ("garmin-midnight", 308, "2005-09-25T23:52:34Z", "2005-09-26T00:02:48Z"),
        ("trimble-r2", 34, "2017-12-20T23:56:47Z", "2017-12-20T23:57:20Z"),
        ("mt3339", 27, "2015-04-13T20:26:43Z", "2015-04-13T20:27:09Z"),
        ("ericsson-gru04-02-70sec", 67, "2026-02-12T21:37:16Z", "2026-02-12T21:38:22Z"),
        ("septentrio-mosaic-g5", 1, "2026-07-06T14:47:58Z", "2026-07-06T14:47:58Z"),
    ],
)
def test_one_correction_an_epoch_at_the_receivers_own_position(data, cli, name, count, first, last):
    times = [m["time"] for m in cli("replay", "--gnss", data / "receivers" / f"{name}.log").messages]
    assert (len(times), times[0], times[-1]) == (count, first, last)


@pytest.mark.parametrize(
    ("name", "why"), [("GPSmap-76S", "no valid fix"), ("polarx2", "no position with a height")]
)
def test_a_log_that_gives_nothing_says_why(data, cli, name, why):
    result = cli("replay", "--gnss", data / "receivers" / f"{name}.log")
    assert result.messages == []
    assert why in result.err
