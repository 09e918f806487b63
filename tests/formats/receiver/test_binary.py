"""RTCM 3, UBX and SBF against pyrtcm, pyubx2 and pysbf2."""

import io
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import ecef2llh, llh2ecef
from pyrtcm import RTCMReader, calc_crc24q, parse_msm
from pysbf2 import SBFMessage, SBFReader
from pyubx2 import GET, UBXMessage, UBXReader, calc_checksum

from tests.support.builders import NOON, gsv, rmc, unix
from tests.support.frames import msm, sealed
from tropostream.formats.receiver.framing import RTCM, Framer
from tropostream.formats.receiver.stream import Receiver
from tropostream.formats.records import Epoch, Fault
from tropostream.formats.rtcm import headers as rtcm
from tropostream.formats.rtcm.checksums import crc24q, fletcher

NOON_TOW_MS = 4 * 86_400_000 + 43_218_000  # 2026-06-25 is a Thursday, and GPS is 18 s ahead


def read(stream, near=None):
    receiver = Receiver(65, near)
    return [*receiver.feed(stream), *receiver.close(ended=True)]


def epochs(stream, near=None):
    return [record for record in read(stream, near) if isinstance(record, Epoch)]


def repeated(names, rows):
    """The keywords by which pyubx2 and pysbf2 take a repeating group."""
    return {f"{name}_{n:02d}": x for n, row in enumerate(rows, 1) for name, x in zip(names, row, strict=True)}


@given(st.binary(min_size=1, max_size=1026))
def test_checksums(data):
    assert (crc24q(data), fletcher(data)) == (calc_crc24q(data), calc_checksum(data))


def test_rtcm_satellites_and_positions(data):
    seen = set()
    for path in (data / "rtcm").iterdir():
        for raw, parsed in RTCMReader(io.BytesIO(path.read_bytes()[:30_000]), quitonerror=0):
            kind = rtcm.message_type(raw)
            if kind in rtcm.POSITION_TYPES:
                ours = rtcm.station_position(raw)
                theirs = ecef2llh(parsed.DF025, parsed.DF026, parsed.DF027)
                assert (ours.lat_deg, ours.lon_deg) == pytest.approx(theirs[:2], abs=1e-8)
                assert ours.height_m == pytest.approx(theirs[2], abs=1e-3)
            elif kind in rtcm.MSM_SYSTEMS:
                offset = {"S": 100, "J": 192}.get(rtcm.MSM_SYSTEMS[kind][0], 0)
                theirs = [int(sat["PRN"]) - offset for sat in parse_msm(parsed)[1]]
                assert [int(sat[1:]) for sat in rtcm.observed(raw, kind).sats] == theirs
            elif kind in rtcm.LEGACY:
                numbers = [value for name, value in vars(parsed).items() if name[:6] in ("DF009_", "DF038_")]
                theirs = [number - 20 * (number >= 40) for number in numbers]
                assert [int(sat[1:]) for sat in rtcm.observed(raw, kind).sats] == theirs
            seen.add(kind)
    assert seen >= {1004, 1005, 1006, 1012, 1077, 1087, 1097, 1107, 1117, 1127}


@pytest.mark.parametrize(
    "beidou_ms", [NOON_TOW_MS - 14_000, NOON_TOW_MS], ids=["own scale", "stamped with GPS time"]
)
@pytest.mark.parametrize("beidou_first", [False, True])
def test_every_time_scale_meets_in_one_epoch(beidou_ms, beidou_first):
    glonass_ms = 4 << 27 | 15 * 3_600_000
    order = [(1074, NOON_TOW_MS), (1084, glonass_ms), (1094, NOON_TOW_MS)]
    order.insert(0 if beidou_first else 2, (1124, beidou_ms))
    stream = b"".join(msm(kind, ms + 1000 * t, more=kind != 1094) for t in range(4) for kind, ms in order)
    found = [(epoch.time - NOON, len(epoch.sky.sat)) for epoch in epochs(stream, NOON - 200_000)]
    assert found[-3:] == [(1, 4), (2, 4), (3, 4)]


def test_rtcm_is_dated_by_the_host_only_when_it_agrees_and_never_in_a_file():
    stream = msm(1074, NOON_TOW_MS, more=False) + msm(1074, NOON_TOW_MS + 1000, more=False)
    assert {record.reason for record in read(stream)} == {"no_date"}
    assert {record.reason for record in Receiver(65).feed(stream, NOON + 86400)} == {"no_date"}
    week_old_orbits = Receiver(65, weeks=lambda tow: [2423 * 604800 + tow])
    assert next(week_old_orbits.feed(stream, NOON + 2)).time == NOON


def test_rtcm_that_trails_faster_nmea_makes_no_epoch_of_its_own():
    stream = b"".join(
        rmc(NOON + t / 5)
        + gsv((5, 40, 120))
        + msm(1094, NOON_TOW_MS + 200 * (t - 1), more=False) * (t % 5 == 1)
        for t in range(12)
    )
    found = epochs(stream)
    assert [epoch.time - NOON for epoch in found] == pytest.approx([t / 5 for t in range(12)], abs=1e-4)
    assert set(found[-1].sky.sat) == {"G05", "E01"}


def test_ubx(data):
    stream = (data / "receivers" / "binary" / "pyubx2-x20p-nav.ubx").read_bytes()
    messages = [parsed for _, parsed in UBXReader(io.BytesIO(stream))]
    pvt, sat = (next(m for m in messages if m.identity == name) for name in ("NAV-PVT", "NAV-SAT"))
    epoch = next(epoch for epoch in epochs(stream) if epoch.position)
    assert epoch.time == unix(f"{pvt.year}-{pvt.month:02d}-{pvt.day:02d}T{pvt.hour}:{pvt.min}:{pvt.second}Z")
    place = epoch.position
    assert (place.lat_deg, place.lon_deg, place.height_m) == pytest.approx(
        (pvt.lat, pvt.lon, pvt.height / 1000)
    )
    theirs = [
        (getattr(sat, f"elev_{n:02d}"), getattr(sat, f"azim_{n:02d}")) for n in range(1, sat.numSvs + 1)
    ]
    known = [pair for pair in theirs if abs(pair[0]) <= 90 and any(pair)]
    assert list(zip(epoch.sky.elevation_deg, epoch.sky.azimuth_deg, strict=True)) == known


def test_ubx_place_and_sky_built_by_pyubx2():
    date = {"year": 2026, "month": 6, "day": 25, "hour": 12, "validDate": 1, "validTime": 1}
    place = {"lat": -33.9, "lon": 151.2, "height": 148_000, "hMSL": 126_000}
    pvt = UBXMessage("NAV", "NAV-PVT", GET, iTOW=NOON_TOW_MS, fixType=3, gnssFixOk=1, **date, **place)
    rows = [
        (0, 5, 40, 120),
        (1, 123, 31, 150),
        (2, 11, 12, 251),
        (3, 21, 67, 359),
        (5, 2, 8, 45),
        (6, 7, 55, 300),
    ]
    sky = repeated(("gnssId", "svId", "elev", "azim"), rows)
    sat = UBXMessage("NAV", "NAV-SAT", GET, iTOW=NOON_TOW_MS, numSvs=len(rows), **sky)
    [epoch] = epochs(pvt.serialize() + sat.serialize())
    found = epoch.position
    assert (epoch.time, list(epoch.sky.sat)) == (NOON, ["G05", "S23", "E11", "C21", "J02", "R07"])
    assert (found.lat_deg, found.lon_deg, found.height_m, found.altitude_m) == pytest.approx(
        (-33.9, 151.2, 148, 126)
    )
    assert list(zip(epoch.sky.elevation_deg, epoch.sky.azimuth_deg, strict=True)) == [row[2:] for row in rows]


def test_cartesian_places_in_ubx_and_sbf():
    x, y, z = llh2ecef(-33.9, 151.2, 148.0)
    flags = {"gpsFix": 3, "gpsfixOK": 1, "wknSet": 1, "towSet": 1}
    centimetres = {"ecefX": round(100 * x), "ecefY": round(100 * y), "ecefZ": round(100 * z)}
    for message in (
        UBXMessage("NAV", "NAV-SOL", GET, iTOW=NOON_TOW_MS, week=2424, **flags, **centimetres),
        SBFMessage("PVTCartesian", TOW=NOON_TOW_MS, WNc=2424, Type=4, X=x, Y=y, Z=z),
    ):
        [epoch] = epochs(message.serialize())
        assert (epoch.time, epoch.position.height_m) == (NOON, pytest.approx(148, abs=0.01))
        assert (epoch.position.lat_deg, epoch.position.lon_deg) == pytest.approx((-33.9, 151.2), abs=1e-7)


def test_sbf_sky_built_by_pysbf2():
    rows = [(5, 40.25, 120.5), (44, 55.5, 300.0), (81, 12.75, 251.25), (161, 67.0, 359.5)]
    sky = repeated(("SVID", "Elevation", "Azimuth"), rows)
    block = SBFMessage("SatVisibility", TOW=NOON_TOW_MS, WNc=2424, N=len(rows), SBLength=10, **sky)
    [epoch] = epochs(block.serialize())
    assert (epoch.time, list(epoch.sky.sat)) == (NOON, ["G05", "R07", "E11", "C21"])
    assert list(zip(epoch.sky.elevation_deg, epoch.sky.azimuth_deg, strict=True)) == [row[1:] for row in rows]


@pytest.mark.parametrize(("name", "first"), [("a", "2025-05-22T15:19:44Z"), ("b", "2025-05-23T14:12:32Z")])
def test_sbf_sky(data, name, first):
    stream = (data / "receivers" / "binary" / f"mosaic-x5-status-{name}.sbf").read_bytes()
    blocks = [parsed for _, parsed in SBFReader(io.BytesIO(stream)) if parsed.identity == "SatVisibility"]
    found = epochs(stream)
    assert found[0].time == unix(first)
    for block, epoch in zip(blocks, found, strict=True):
        theirs = [
            [getattr(block, f"{key}_{n:02d}") for key in ("SVID", "Elevation")] for n in range(1, block.N + 1)
        ]
        theirs = [(svid, elevation) for svid, elevation in theirs if svid != 62 and not 107 <= svid <= 119]
        assert list(epoch.sky.elevation_deg) == pytest.approx([elevation for _, elevation in theirs])
        assert [sat for sat in epoch.sky.sat if sat[0] == "G"] == [
            f"G{svid:02d}" for svid, _ in theirs if svid <= 37
        ]


def test_sbf_position():
    fields = {"Latitude": math.radians(45), "Longitude": math.radians(7), "Height": 148.0, "Undulation": 48.0}
    [epoch] = read(SBFMessage("PVTGeodetic", TOW=NOON_TOW_MS, WNc=2424, Type=4, **fields).serialize())
    place = epoch.position
    assert (epoch.time, place.lat_deg, place.lon_deg, place.altitude_m) == pytest.approx(
        (NOON, 45, 7, 100), abs=1e-6
    )


@pytest.mark.parametrize("at", [1, 2, 40], ids=["length, high", "length, low", "body"])
def test_a_corrupt_frame_is_counted_and_costs_only_itself(data, at):
    frames = [
        f for f in Framer().feed((data / "rtcm" / "testglo.rtcm3").read_bytes()) if isinstance(f, bytes)
    ][:40]
    damaged = bytearray(frames[10])
    damaged[at] ^= 2
    found = Framer().feed(b"".join([*frames[:10], damaged, *frames[11:]]))
    assert found == [*frames[:10], Fault("corrupt_frame", found[10].detail), *frames[11:]]


def test_damage_under_good_checksums_never_raises(data):
    chance = random.Random(3)
    paths = [*(data / "rtcm").iterdir(), *(data / "receivers" / "binary").iterdir()]
    frames = [
        f for path in sorted(paths) for f in Framer().feed(path.read_bytes()[:6000]) if isinstance(f, bytes)
    ]
    receiver, kinds = Receiver(65, NOON), set()
    for frame in chance.choices(
        [frame for frame in frames if len(frame) > 12 and not frame[:1].isalpha()], k=6000
    ):
        damaged = bytearray(frame)
        for _ in range(chance.randint(1, 6)):
            damaged[chance.randrange(3 if frame[0] == RTCM else 8, min(len(frame), 60))] = chance.randrange(
                256
            )
        kinds |= {
            getattr(record, "reason", type(record).__name__)
            for record in receiver.feed(sealed(bytes(damaged)))
        }
    assert kinds >= {"Epoch", "Position", "bad_field"}
