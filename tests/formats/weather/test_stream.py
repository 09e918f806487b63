"""The messages are constructed. Checksums come from pynmeagps, and conversions from NIST SP 811."""

import json
import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import calc_checksum

from tropostream.formats.records import Fault, Reading
from tropostream.formats.weather.stream import FAULT_REASONS, SensorStream, decode_weather
from tropostream.formats.weather.vaisala import wxt_crc
from tropostream.geodesy.times import EARLIEST, LATEST

NOW = 1716739200.0
NAMES = ("pressure_hpa", "temperature_c", "humidity_pct")
FULL = (987.6, -12.5, 45.5)


def nmea(body):
    return f"${body}*{calc_checksum(body)}"


def with_crc(text):
    return text + wxt_crc(text)


def values(items):
    """The quantities given, each of which must be given only once."""
    found = [[getattr(i, name) for i in items if isinstance(i, Reading)] for name in NAMES]
    given_once = [[value for value in each if value is not None] for each in found]
    assert all(len(each) <= 1 for each in given_once)
    return tuple(each[0] if each else None for each in given_once)


def reasons(items):
    return [item.reason for item in items if isinstance(item, Fault)]


def decode(text):
    return decode_weather(text.encode(), NOW)


LINES = [
    ('{"pressure_hpa": 987.6, "temperature_c": -12.5, "humidity_pct": 45.5}', FULL),
    ("$WIXDR,P,0.9876,B,DQ75136,C,-12.5,C,DQ75136,H,45.5,P,DQ75136", FULL),
    ("$PASHS,XDR,P,0.9876,B,,C, -12.5,C,,H, 45.5,P,", FULL),
    (nmea("WIXDR,C,-12.5,C,4,C,3.0,C,5,H,45.5,P,4,P,987.6,H,4"), FULL),
    (nmea("WIXDR,C,3.0,C,1,H,45.5,P,0,P,987.6,H,0"), (987.6, None, 45.5)),
    (
        nmea("IIXDR,C,8.0,C,ENV_WATER_T,C,-12.5,C,ENV_OUTAIR_T,P,300000,P,ENGOILP#0,P,98760,P,Baro"),
        (987.6, -12.5, None),
    ),
    (nmea("IIXDR,H,30.0,P,ENV_INSIDE_H,C,-20.0,C,WCHR,H,45.5,P,ENV_OUTSIDE_H"), (None, None, 45.5)),
    (nmea("WIMDA,29.16,I,0.9876,B,-12.5,C,4.0,C,45.5,,-21.0,C,,T,,M,,N,,M"), FULL),
    (nmea("WIMMB,29.50,I,0.999,B"), (998.985, None, None)),
    (nmea("WIMMB,,,999.9,B"), (999.9, None, None)),
    (nmea("WIMTA,-12.5,C"), (None, -12.5, None)),
    (nmea("WIMHU,45.5,,-21.0,C"), (None, None, 45.5)),
    ("0R2,Ta=-12.5C,Tp=3.0C,Ua=45.5P,Pa=987.6H", FULL),
    ("aR0,Dm=031D,Ta=9.5F,Ua=45.5#,Pa=98760P,Th=20.0C", (987.6, -12.5, None)),
    (with_crc("0r2,Ta=-12.5C,Ua=45.5P,Pa=987.6H"), FULL),
    (">P=  987.6 hPa T= -12.5 'C RH= 45.5 %RH", FULL),
    ("P1= 987.0 hPa P2= 988.2 hPa P= 987.6 hPa T=-12.5'C RH=45.5%RH", FULL),
    ("HCP= 1013.2 hPa dT= 9.0 'C Td= -21.0 'C P= 987.6 hPa T= -12.5 'C RH= ***.* %RH", (987.6, -12.5, None)),
    (
        '{"BME280":{"Temperature":68.0,"Humidity":50.0,"Pressure":750.0},"PressureUnit":"mmHg","TempUnit":"F"}',
        (999.918, 20, 50),
    ),
    (
        '{"ESP32":{"Temperature":53.3},"BMP280":{"Temperature":1,"Pressure":987.6},'
        '"SHT3X":{"Temperature":-12.5,"Humidity":45.5}}',
        FULL,
    ),
    (
        '{"pressure_mbar":"900.0","barometer_mbar":"1013.2","outTemp_C":"10.0","outHumidity":"60.0"}',
        (900, 10, 60),
    ),
    ('{"usUnits":"1.0","pressure":"29.5","barometer":"30.1","outTemp":"9.5"}', (998.985, -12.5, None)),
    ('{"baromabs":29.5,"baromrel":30.1,"temp":9.5,"tempin":70,"humidity":45.5}', (998.985, -12.5, 45.5)),
    ('{"linkquality":7,"pressure":987.6,"temperature":-12.5,"humidity":45.5,"device_temperature":30}', FULL),
    (
        '[{"bn":"seattle/","n":"p","u":"Pa","bv":98000,"v":760},'
        '{"n":"dewpoint","bv":0,"bu":"Cel","v":-21},{"n":"t","v":-12.5}]',
        (987.6, -12.5, None),
    ),
    ('{"pressure_hpa": NaN, "temperature_c": -12.5, "humidity_pct": null}', (None, -12.5, None)),
]


@pytest.mark.parametrize(("line", "expected"), LINES)
def test_formats(line, expected):
    for items in (decode(line), SensorStream(messages=True).feed(line.encode(), NOW)):
        assert values(items) == pytest.approx(expected, abs=0.001)
        assert len(items) == 1


def test_crc_check_value():
    """CRC-16/ARC of 123456789 is 0xBB3D: 1011 101100 111101."""
    assert wxt_crc("123456789") == "Kl}"


def test_public_samples(data):
    samples = [json.loads(line) for line in (data / "sensors/samples.jsonl").read_text().splitlines()]
    assert len(samples) >= 32
    for sample in samples:
        raw = sample["input"].encode()
        expected = pytest.approx(tuple(sample["expect"][name] for name in NAMES), abs=0.006)
        assert values(decode_weather(raw, NOW)) == expected, sample
        assert values(SensorStream(messages=True).feed(raw, NOW)) == expected, sample
        for messages in (False, True):
            stream = SensorStream(messages=messages)
            assert (
                values([i for byte in raw + b"\r\n" for i in stream.feed(bytes([byte]), NOW)]) == expected
            ), sample


def test_public_ecowitt_gateways(data):
    paths = sorted(data.glob("sensors/ecowitt-*.json"))
    assert len(paths) == 2
    for path in paths:
        sent = json.loads(path.read_text())
        items = SensorStream(messages=True).feed(path.read_bytes(), NOW)
        expected = (
            float(sent["baromabsin"]) * 33.8639,
            (float(sent["tempf"]) - 32) / 1.8,
            float(sent["humidity"]),
        )
        assert values(items) == pytest.approx(expected, abs=0.001)


def test_public_misaligned_marine_stream(data):
    raw = (data / "sensors/marine-xdr-malformed.nmea").read_bytes()
    rows = [line.split(",") for line in raw.decode().splitlines()]
    assert decode_weather(raw, NOW) == [
        Reading(None, round(float(row[15]) * 1000), float(row[3])) for row in rows
    ]


@pytest.mark.parametrize(
    "line",
    [
        "",
        "nan",
        "None",
        nmea("WIMWV,10,R,1.0,M,A"),
        nmea("WIXDR,C,25.8,C,2,U,10.7,N,0,U,10.9,V,1"),
        nmea("WIMDA,,I,,B,,C,,C,,,,C,10,T,12,M,1,N,0.5,M"),
        "0R1,Dn=236D,Sm=0.1M",
        "*0001FS=1",
        '{"Time":"2024-05-26T16:00:00","ENERGY":{"Power":3}}',
    ],
)
def test_messages_without_weather_give_nothing(line):
    assert decode(line) == []


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (nmea("WIMTA,12.5,C").replace("12", "13"), "checksum"),
        (with_crc("0r2,Pa=987.6H").replace("7", "8"), "checksum"),
        ("0R2,Pa=98", "malformed"),
        ("P= 987.6", "bad_unit"),
        ('{"outTemp":"50.0"}', "bad_unit"),
        ('{"pressure_hpa": true}', "bad_value"),
        ('{"pressure_hpa": 990', "bad_json"),
        ('{"pressure_hpa": 990, "time": "yesterday"}', "bad_time"),
        ('[{"n":"p","u":"Pa","v":1,"t":1e30}]', "bad_time"),
        ('{"presure": 990}', "unrecognised"),
        ("990.1", "unrecognised"),
        ("QNH= 1013.2 hPa", "sea_level_pressure"),
        (nmea("WIXDR,P,1.0132,B,QNH"), "sea_level_pressure"),
        ('{"BMP280":{"SeaPressure":1013.2}}', "sea_level_pressure"),
        ('[{"n":"sealevel_pressure","u":"Pa","v":101320}]', "sea_level_pressure"),
        ("ID=1&PASSWORD=x&baromin=29.92", "sea_level_pressure"),
    ],
)
def test_faults(line, reason):
    assert [item.reason for item in decode(line)] == [reason]


def test_sea_level_pressure_does_not_cost_the_other_quantities():
    items = decode('{"barometer_mbar":"1013.2","outTemp_C":"10.0"}')
    assert (values(items), reasons(items)) == ((None, 10, None), ["sea_level_pressure"])


def test_ecowitt_form_never_leaks_its_passkey():
    form = "PASSKEY=SECRET&dateutc=2024-05-26+16:00:00&tempinf=70&baromabsin=29.5&tempf=9.5&humidity=45"
    assert decode(form) == [Reading(NOW, pytest.approx(998.985, abs=0.001), -12.5, 45)]
    faults = (
        decode(form.replace("=29.5", "=SECRET")) + decode("PASSKEY=SECRET") + decode('{"PASSKEY":"SECRET')
    )
    assert len(reasons(faults)) == 3
    assert "SECRET" not in repr(faults)


@pytest.mark.parametrize(
    ("line", "time"),
    [
        ('{"time":"2024-05-26T18:00:00+02:00","pressure_hpa":990}', NOW),
        ('{"dateTime":"1716739200.0","pressure_mbar":"990"}', NOW),
        ('{"last_seen":1716739200000,"pressure":990}', NOW),
        ('{"dateutc":"now","baromabsin":"29"}', None),
        ('{"Time":"2024-05-26T16:00:00","BMP280":{"Pressure":990}}', None),
        ("2024-05-26T16:00:00,0R2,Pa=990.0H", None),
        ("2024-05-26T16:00:00Z 0R2,Pa=990.0H", NOW),
        ('[{"n":"p","u":"Pa","v":99000,"t":-5}]', NOW - 5),
        ('[{"n":"p","u":"Pa","v":99000,"bt":1716739100,"t":100}]', NOW),
        ('[{"n":"p","u":"Pa","v":99000}]', None),
    ],
)
def test_only_unambiguous_times_are_used(line, time):
    assert [reading.time for reading in decode(line)] == [time]


@given(st.integers(5000, 11000), st.integers(-800, 600), st.integers(0, 1000))
def test_round_trip(p, t, h):
    p, t, h = p / 10, t / 10, h / 10
    lines = [
        json.dumps(dict(zip(NAMES, (p, t, h), strict=True))),
        nmea(f"WIXDR,P,{p / 1000:.4f},B,S1,C,{t},C,S1,H,{h},P,S1"),
        with_crc(f"0r2,Ta={t}C,Ua={h}P,Pa={p}H"),
        f"P={p:7.1f} hPa T={t:5.1f} 'C RH={h:5.1f} %RH",
    ]
    assert decode("\r\n".join(lines)) == [Reading(None, p, t, h)] * 4


@pytest.mark.parametrize(("line", "expected"), LINES)
def test_every_single_cut_between_messages(line, expected):
    raw = line.encode() + b"\r\n"
    for at in range(1, len(raw)):
        stream = SensorStream(messages=True)
        items = stream.feed(raw[:at], NOW) + stream.feed(raw[at:], NOW)
        assert values(items) == pytest.approx(expected, abs=0.001), raw[:at]


@given(st.lists(st.sampled_from(LINES), min_size=1, max_size=5), st.sets(st.integers(1, 400), max_size=30))
def test_any_cutting(lines, cuts):
    raw = "".join(line + "\r\n" for line, _ in lines).encode()
    pieces = [raw[a:b] for a, b in pairwise([0, *sorted(cuts), 1000])]
    whole = decode_weather(raw, NOW)
    serial, mqtt = SensorStream(messages=False), SensorStream(messages=True)
    assert [item for piece in pieces for item in serial.feed(piece, NOW)] == whole
    items = [item for piece in pieces for item in mqtt.feed(piece, NOW) if isinstance(item, Reading)]
    for name in NAMES:
        got, sent = (
            [getattr(r, name) for r in each if getattr(r, name) is not None] for each in (items, whole)
        )
        assert got == sent


@pytest.mark.parametrize(
    "before", [line for line, _ in LINES] + ["nan", "junk", '{"pressure_hpa":', "$WIXDR,P,0.9", "0R2,Pa=9"]
)
def test_whole_messages_are_answered_whatever_came_before(before):
    for line, expected in LINES:
        stream = SensorStream(messages=True)
        stream.feed(before.encode(), NOW)
        assert values(stream.feed(line.encode(), NOW)) == pytest.approx(expected, abs=0.001), line


@pytest.mark.parametrize(
    ("payload", "reason"), [(b'{"pressure_hpa": 99', "bad_json"), (b"\xff\xfe?", "unrecognised")]
)
def test_a_bad_message_is_reported_at_once_and_each_time(payload, reason):
    stream = SensorStream(messages=True)
    assert [reasons(stream.feed(payload, NOW)) for _ in range(3)] == [[reason]] * 3


def test_repeated_missing_markers_are_not_faults():
    stream = SensorStream(messages=True)
    assert [stream.feed(payload, NOW) for payload in (b"nan", b"nan", b"None")] == [[], [], []]


def test_a_pack_cut_between_records_is_joined_though_another_line_follows():
    stream = SensorStream(messages=True)
    stream.feed(b'[{"n":"p","u":"Pa","v":98760},', NOW)
    assert values(stream.feed(b'{"n":"t","u":"Cel","v":-12.5}]\nRH= 45.5 %RH\n', NOW)) == FULL


def test_pieces_far_apart_are_not_joined():
    stream = SensorStream(messages=True)
    items = stream.feed(b"0R2,Pa=10", NOW) + stream.feed(b"9.9H\r\n", NOW + 60)
    assert (values(items), reasons(items)) == ((None, None, None), ["malformed", "unrecognised"])


def test_an_endless_line_is_dropped_with_one_fault():
    stream = SensorStream(messages=False)
    assert reasons([item for _ in range(50) for item in stream.feed(b"x" * 10_000, NOW)]) == ["too_long"]
    assert stream.feed(b"P= 1 hPa\nP= 990.0 hPa\n", NOW) == [Reading(None, 990.0)]


damage = st.binary(max_size=6) | st.sampled_from(
    [b"1e999", b"9" * 400, b"nan", b",", b"[", b"{}", b"*", b"\n"]
)


@given(st.integers(0, 120), st.integers(0, 8), damage, st.binary())
def test_damage_never_raises(at, length, insert, noise):
    streams = SensorStream(messages=True), SensorStream(messages=False)
    for raw in [line.encode() for line, _ in LINES] + [noise]:
        raw = raw[:at] + insert + raw[at + length :]
        for item in decode_weather(raw, NOW) + [item for each in streams for item in each.feed(raw, NOW)]:
            if isinstance(item, Fault):
                assert item.reason in FAULT_REASONS
            else:
                assert all(math.isfinite(getattr(item, name) or 0) for name in NAMES)
                assert item.time is None or EARLIEST <= item.time <= LATEST
