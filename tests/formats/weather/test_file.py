import csv
import gzip
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tropostream.errors import InputError
from tropostream.formats.records import Reading
from tropostream.formats.weather.file import MetHeader, read_rinex_met_header, read_weather

T = 1716739200.0  # 2024-05-26T16:00:00Z
NAMES = ("pressure_hpa", "temperature_c", "humidity_pct")
HEAD = "time,pressure_hpa,temperature_c,humidity_pct\n"
ROW = Reading(T, 1013.2, -2.5, 45.0)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("weather") / "met"

    def read(text, **options):
        path.write_text(text, encoding="utf-8")
        faults = []
        readings = list(read_weather(path, on_fault=faults.append, **options))
        return readings, [(fault.reason, fault.detail.split(", ")[1].split(":")[0]) for fault in faults]

    return read


def rinex(types, *records):
    lines = [("     3.05           METEOROLOGICAL DATA", "RINEX VERSION / TYPE"), ("ROOF", "MARKER NAME")]
    for at in range(0, len(types), 9):
        count = f"{len(types):6d}" if at == 0 else " " * 6
        lines.append((count + "".join(f"{kind:>6}" for kind in types[at : at + 9]), "# / TYPES OF OBSERV"))
    lines += [(f"{0:14.4f}" * 3 + f"{150.25:14.4f} PR", "SENSOR POS XYZ/H"), ("", "END OF HEADER")]
    return "\n".join([f"{text:60}{label}" for text, label in lines] + list(records)) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "2024-05-26T16:00:00Z,1013.2,-2.5,45",
        HEAD + "1716739200,1013.2\u00a0hPa,-2.5 °C,45%",
        "Roof: time and pressure\n\nTime;Pressure (hPa);Temperature [°C];Humidity %;\n;;;\n"
        "26.05.2024 16:00;1.013,2;−2,5;45;",
        HEAD + '5/26/2024 4:00 PM,"1,013.2", -2.5 ,45\n# note\n' + HEAD,
        HEAD + '2024-05-26 16:00,"1013,2","-2,5",45',
        'note\tDate\tTime\tRH\tpressure_kpa\ttemperature_f\n"a\nb"\t26/05/2024\t16:00\t45\t101.32\t27.5',
        "# " + HEAD + "1716739200,1.0132e3,-2.5,45",
        "time pressure temperature humidity\n2024-05-26T16:00:00Z  1013.2  -2.5  45",
        '{"time":"2024-05-26T16:00:00","pressure_hpa":1013.2,"temperature_c":-2.5,"humidity_pct":45}',
        json.dumps(
            [{"time": T, "pressure_hpa": 1013.2, "temperature_c": -2.5, "humidity_pct": 45}], indent=2
        ),
        '2024-05-26T18:00:00+0200 zigbee2mqtt/roof {"pressure":1013.2,"temperature":-2.5,"humidity":45}',
        "2024-05-26T16:00:00,0R2,Ta=-2.5C,Ua=45.0P,Pa=1013.2H",
        "26.05.2024;16:00:00;UTC;7;0R2,Ta=-2.5C,Ua=45.0P,Pa=1013.2H",
        "[2024-05-26 16:00:00.000] P= 1013.2 hPa T= -2.5 'C RH= 45.0 %RH",
        "1716739200000;N;$WIXDR,P,1.0132,B,,C,-2.5,C,,H,45,P,",
        rinex(["HR", "PR", "TD"], " 2024  5 26 16  0 18   45.0 1013.2   -2.5"),
        rinex(["PR", "TD", "HR"], " 24 05 26 16 00 18 1013.20 -2.50 45.00"),
        rinex(["PR", *["WS"] * 7, "TD", "HR"], " 24  5 26 16  0 18 1013.2", "       -2.5   45.0"),
    ],
)
def test_kinds_of_file(read, text):
    assert read(text) == ([ROW], [])


def test_rows_without_weather_are_kept(read):
    text = HEAD + "1716739200,,,\n1716739200,-99.9,-999.9,NaN\n1716739200\n"
    assert read(text) == ([Reading(T)] * 3, [])
    assert read(rinex(["PR", "TD", "HR"], " 24  5 26 16  0 18 -999.9          45.0")) == (
        [Reading(T, None, None, 45)],
        [],
    )


def test_bad_rows_lose_nothing_else(read):
    text = (
        HEAD
        + 'soon,1,2,3\n1716739200,x,2,3\n1716739200,1,2,3,4\n1716739200,"1,2,3\n1716739200,1013.2,-2.5,45'
    )
    readings, faults = read(text)
    assert readings == [Reading(T, None, 2, 3), ROW]
    assert faults == [
        ("bad_time", "line 2"),
        ("bad_value", "line 3"),
        ("malformed", "line 4"),
        ("malformed", "line 5"),
    ]


def test_bad_rinex_records_lose_nothing_else(read):
    records = [" 24 13 26 16  0 18 1013.2   -2.5", "junk", " 24  5 26 16  0 18 1013.2   -2"]
    readings, faults = read(rinex(["PR", "TD"], *records))
    assert readings == [Reading(T, 1013.2)]
    assert faults == [("bad_time", "line 6"), ("malformed", "line 7"), ("bad_value", "line 8")]


def test_untimed_capture(read):
    assert read("{\n3.2 hPa\nP= 990.0 hPa\n") == (
        [Reading(None, 990)],
        [("bad_json", "line 1"), ("unrecognised", "line 2")],
    )


def test_sea_level_column_is_not_used(read):
    text = "time,barometer,temperature_c\n1716739200,1013.2,4"
    assert read(text) == ([Reading(T, None, 4)], [("sea_level_pressure", "line 1")])


def test_stations(read):
    text = "station,time,pressure_hpa\nAAAA,1716739200,990\nBBBB,1716739200,800"
    assert read(text, station="bbbb") == ([Reading(T, 800)], [])
    with pytest.raises(InputError, match=r"line 3: .*AAAA, BBBB.*--station"):
        read(text)
    with pytest.raises(InputError, match=r"'CCCC'.*AAAA, BBBB"):
        read(text, station="CCCC")


def test_thousands_are_told_from_the_other_cells(read):
    assert read(HEAD + '1716739200,"1,013",2.5,3')[0] == [Reading(T, 1013, 2.5, 3)]
    assert read("time;pressure_bar;temperature_c\n1716739200;1,013;2,5")[0] == [Reading(T, 1013, 2.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "empty"),
        (HEAD, "no row"),
        ("when,p\n1,2\n", "line 1: .*pressure_hpa"),
        (HEAD + "01/02/2024 10:00,990,1,2", r"line 2: .*--date-order dmy\|mdy"),
        (HEAD + '1716739200,"1,013",1,2', "line 2: .*thousands"),
        ("time,pressure_hpa,pressure_hpa\n", "two columns"),
        (rinex(["PR"]).replace("METEOROLOGICAL DATA", "OBSERVATION DATA   "), "not RINEX meteorological"),
        (rinex(["PR"]).replace("END OF HEADER", ""), "END OF HEADER"),
        (rinex(["WS"]), "PR, TD or HR"),
    ],
)
def test_unusable_files(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_rinex_header_and_joined_files(read):
    headers = []
    text = rinex(["PR"], " 24  5 26 16  0 18  990.0") + rinex(["TD"], " 24  5 26 16  0 18    4.0")
    assert read(text, on_header=headers.append) == ([Reading(T, 990), Reading(T, None, 4)], [])
    assert headers == [MetHeader(3.05, "ROOF", 150.25, ("PR",))]


@given(
    st.lists(st.tuples(st.integers(10**9, 2 * 10**9), st.integers(5000, 11000)), min_size=1),
    st.sampled_from(",;\t"),
)
def test_csv_round_trip(read, rows, separator):
    mark = "." if separator == "," else ","
    lines = [
        f"{datetime.fromtimestamp(t, UTC):%d %b %Y %H:%M:%S}{separator}{p // 10}{mark}{p % 10}"
        for t, p in rows
    ]
    assert read("\n".join([f"time{separator}pressure_hpa", *lines])) == (
        [Reading(t, p / 10) for t, p in rows],
        [],
    )


@given(st.text('0123456789 ,.;:"-/T#{[\ne²'))
def test_noise_after_a_good_row_gives_faults_or_a_clear_error(read, noise):
    for start in (
        HEAD + "1716739200,990,,\n",
        rinex(["PR"], " 24  5 26 16  0 18  990.0"),
        "1716739200 P= 990 hPa\n",
    ):
        try:
            first = read(start + noise)[0][0]
        except InputError as error:
            first = "line" in str(error) and Reading(T, 990)
        assert first == Reading(T, 990)


@pytest.mark.parametrize("name", ["ztd/KITT_2016.csv", "weather/colorado_2023-03-01.csv"])
def test_public_csv_agrees_with_the_standard_library(data, name):
    expected = [
        Reading(
            datetime.fromisoformat(row["time"]).timestamp(),
            *(float(row[n]) if row[n] else None for n in NAMES),
        )
        for row in csv.DictReader((data / name).read_text().splitlines())
    ]
    assert list(read_weather(data / name, on_fault=pytest.fail)) == expected


def test_public_rinex_agrees_with_its_columns(data):
    paths = sorted((data / "formats/rinex_met").iterdir())
    assert len(paths) >= 8
    for path in paths:
        raw = path.read_bytes()
        header, _, body = (
            (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode().partition("END OF HEADER")
        )
        types = next(line for line in header.splitlines() if "# / TYPES" in line)[6:60].split()
        start = 18 if header.split()[0].startswith("2") else 20
        expected = []
        for line in filter(str.strip, body.splitlines()):
            time = datetime.strptime(
                " ".join(line[:start].split()) + "Z", f"%{'y' if start == 18 else 'Y'} %m %d %H %M %S%z"
            )
            gps_lead_s = (
                11
                if time.year == 1996
                else 16
                if time < datetime(2015, 7, 1, tzinfo=UTC)
                else 17
                if time.year < 2017
                else 18
            )
            cells = [line[start + 7 * types.index(kind) :][:7].strip() for kind in ("PR", "TD", "HR")]
            expected.append(
                Reading(
                    time.timestamp() - gps_lead_s, *(None if c in ("", "-999.9") else float(c) for c in cells)
                )
            )
        assert list(read_weather(path, on_fault=pytest.fail)) == expected, path.name


def test_public_rinex_headers(data):
    folder = data / "formats/rinex_met"
    assert read_rinex_met_header(folder / "bako_v400.txt").sensor_height_m == pytest.approx(158.1, abs=0.05)
    assert read_rinex_met_header(folder / "abvi0010.15m").sensor_height_m is None
    assert read_rinex_met_header(folder / "gode0030.96m").marker_name == "GODE"
    assert read_rinex_met_header(data / "ztd/stations.csv") is None
