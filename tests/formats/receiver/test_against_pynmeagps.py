"""The fast path for per-epoch sentences reads what pynmeagps reads."""

from datetime import UTC, datetime

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from tests.support.builders import NOON, gga, nmea, rmc
from tropostream.formats.receiver.stream import Receiver

SYSTEMS = {"GP": ("G", 0), "GL": ("R", 64), "GA": ("E", 0), "GB": ("C", 0)}


def only_epoch(data):
    receiver = Receiver(65)
    [epoch] = [*receiver.feed(data), *receiver.close()]
    return epoch


def blank_or(strategy):
    return st.one_of(st.just(""), strategy)


@given(
    talker=st.sampled_from(list(SYSTEMS)),
    blocks=st.dictionaries(
        st.integers(1, 32),
        st.tuples(blank_or(st.integers(1, 90)), blank_or(st.integers(0, 359)), blank_or(st.integers(1, 60))),
        min_size=1,
        max_size=4,
    ),
    signal=st.sampled_from(["", ",1", ",7", ",B"]),
    width=st.integers(1, 3),
)
def test_gsv(talker, blocks, signal, width):
    system, offset = SYSTEMS[talker]
    fields = [
        str(f).zfill(width) if f != "" else "" for n, rest in blocks.items() for f in (n + offset, *rest)
    ]
    line = nmea(f"{talker}GSV,1,1,{len(blocks):02d},{','.join(fields)}{signal}")
    parsed = NMEAReader.parse(line)
    theirs = [
        [getattr(parsed, f"{key}_{n:02d}") for key in ("svid", "elv", "az", "cno")]
        for n in range(1, len(blocks) + 1)
    ]
    theirs = [
        (f"{system}{n - offset:02d}", el, az, cno == "") for n, el, az, cno in theirs if "" not in (el, az)
    ]
    sky = only_epoch(rmc(NOON) + line).sky
    ours = zip(sky.sat, sky.elevation_deg, sky.azimuth_deg, strict=True)
    assert [(*each, each[0] in sky.no_signal) for each in ours] == theirs


@given(
    time=st.integers(10**11, 3 * 10**11).map(lambda hundredths: hundredths / 100),
    place=st.tuples(
        *(st.integers(0, 89), st.floats(0, 59.9999), st.sampled_from("NS")),
        *(st.integers(0, 179), st.floats(0, 59.9999), st.sampled_from("EW")),
    ),
    altitude=st.floats(-400, 9000),
    separation=st.floats(-100, 100),
)
def test_rmc_and_gga(time, place, altitude, separation):
    text = "{:02d}{:08.5f},{},{:03d}{:08.5f},{}".format(*place)
    lines = rmc(time + 0.001), gga(time + 0.001, f"{altitude:.3f}", f"{separation:.1f}", text)
    dated, fix = map(NMEAReader.parse, lines)
    assume(fix.lat or fix.lon)  # both zero is no position
    epoch = only_epoch(b"".join(lines))
    assert epoch.time == pytest.approx(datetime.combine(dated.date, dated.time, UTC).timestamp(), abs=1e-4)
    ours = epoch.position
    assert (ours.lat_deg, ours.lon_deg, ours.altitude_m, ours.height_m) == pytest.approx(
        (fix.lat, fix.lon, fix.alt, fix.alt + fix.sep), abs=1e-8
    )
