import json
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from tests.support.builders import JOZ2, NOON, WEATHER, iso, sky_json, unix
from tropostream import __version__
from tropostream.formats.weather.file import read_rinex_met_header, read_weather
from tropostream.formats.ztd.file import read_ztd

STORED = Path(__file__).parents[2] / "stored"
MET = "JOZ2/JOZ2_U_20261760000_01D_01M_MM.rnx"
TRO = "JOZ2/JOZ2_20261760000_01D_01M_TRO.TRO"
GPS_AHEAD_S = 18


def reading(seconds, **values):
    return {"time": iso(NOON + seconds), **(values or WEATHER)}


def minutes(first, last):
    return [
        reading(60 * n, **WEATHER | {"pressure_hpa": round(998.8 + n % 3 / 10, 1)})
        for n in range(first, last)
    ]


def weather(path):
    """Seconds after noon UTC, and the three values."""
    rows = read_weather(path, on_fault=pytest.fail)
    return [(r.time - NOON, r.pressure_hpa, r.temperature_c, r.humidity_pct) for r in rows]


def delays(path):
    return list(read_ztd(path, on_fault=pytest.fail))


def times(path):
    return (
        [row[0] for row in weather(path)] if path.suffix == ".rnx" else [d.time - NOON for d in delays(path)]
    )


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "archive"


@pytest.fixture
def archive(cli, tmp_path, folder):
    def run(readings, *words, station="JOZ2"):
        met = tmp_path / "met.jsonl"
        met.write_text("".join(json.dumps(each) + "\n" for each in readings))
        return cli("replay", *JOZ2, f"--station={station}", "--met", met, "--archive", folder, *words)

    return run


def test_our_readers_give_back_every_row(archive, folder):
    readings = minutes(0, 5)
    messages = archive(readings).messages
    assert weather(folder / MET) == [(60 * n, r["pressure_hpa"], 17.2, 46) for n, r in enumerate(readings)]
    found = delays(folder / TRO)
    assert [(d.time, d.ztd_m, d.sigma_m) for d in found] == [
        (unix(m["time"]), m["ztd_m"], m["ztd_sigma_m"]) for m in messages
    ]
    place = found[0].position
    assert (place.lat_deg, place.lon_deg) == pytest.approx((52.0978, 21.0324), abs=1e-7)
    assert place.height_m == pytest.approx(152.52, abs=0.002)
    parts = (folder / TRO).read_text().splitlines()[-3].split()[-2:]
    assert [float(mm) / 1000 for mm in parts] == pytest.approx([messages[-1]["zhd_m"], messages[-1]["zwd_m"]])
    assert all(f"tropostream {__version__}" in (folder / name).read_text() for name in (MET, TRO))


@pytest.mark.filterwarnings("ignore:Length of header")  # it reads the first six columns
def test_gnssanalysis_gives_back_the_delays(archive, folder):
    from gnssanalysis.gn_io.trop import read_tro_solution

    messages = archive([reading(-60, pressure_hpa=5000), *minutes(0, 4)]).messages
    table = read_tro_solution(str(folder / TRO), trop_mode="Bernese")
    epochs = [datetime.fromisoformat(m["time"][:-1]) + timedelta(seconds=GPS_AHEAD_S) for m in messages]
    assert list(table.index) == [("JOZ2", epoch) for epoch in epochs]
    assert list(table["TROTOT", "VAL"] / 1000) == pytest.approx([m["ztd_m"] for m in messages], abs=1e-6)
    assert list(table["TROTOT", "STD"] / 1000) == pytest.approx(
        [m["ztd_sigma_m"] for m in messages], abs=1e-6
    )


def test_each_change_of_source_is_remarked(archive, folder, tmp_path):
    ztd = tmp_path / "ztd.csv"
    ztd.write_text(f"time,ztd_m,sigma_m\n{iso(NOON + 120)},2.38,0.004\n")
    archive([reading(-60, temperature_c=500), *minutes(0, 4)], "--ztd", ztd)
    lines = (folder / TRO).read_text().partition("+TROP/SOLUTION\n")[2].splitlines()[1:-2]
    shown = [line.split()[-1] if line[0] == "*" else "row" for line in lines]
    assert shown == ["climatology", "row", "met", "row", "row", "gnss", "row", "row"]


def test_rejected_held_and_absent_values_are_missing(archive, folder):
    readings = [
        reading(0, pressure_hpa=998.8, temperature_c=17.2),
        reading(60, pressure_hpa=1090, temperature_c=17.3),
        reading(120, pressure_hpa=998.9),
    ]
    archive(readings)
    assert weather(folder / MET) == [(0, 998.8, 17.2, None), (60, None, 17.3, None), (120, 998.9, None, None)]


@pytest.mark.parametrize(("start_s", "apart_s"), [(0, 0), (0, 20), (59, 1)])
def test_quantities_that_arrive_apart_share_a_row(archive, folder, start_s, apart_s):
    archive(
        reading(start_s + 60 * n + apart_s * at, **{name: value})
        for n in range(3)
        for at, (name, value) in enumerate(WEATHER.items())
    )
    assert weather(folder / MET) == [(start_s + 60 * n, 998.8, 17.2, 46) for n in range(3)]


@pytest.mark.parametrize(
    ("given", "kept"), [(range(0, 180, 5), [0, 60, 120]), ([0, 59, 121, 179], [0, 59, 121, 179])]
)
def test_only_fast_feeds_are_thinned(archive, folder, given, kept):
    archive(map(reading, given))
    assert times(folder / MET) == times(folder / TRO) == kept


def test_a_receivers_log_keeps_every_reading(archive, folder, tmp_path):
    log = tmp_path / "sky.jsonl"
    log.write_text("".join(sky_json(NOON + s) + "\n" for s in range(0, 300, 10)))
    assert len(archive(minutes(0, 5), "--gnss", log).messages) == 30
    assert times(folder / MET) == times(folder / TRO) == [0, 60, 120, 180, 240]


def test_replaying_the_archive_gives_the_same_messages(archive, folder, cli):
    messages = archive(minutes(0, 5), "--sensor-height", 100).messages
    assert read_rinex_met_header(folder / MET).sensor_height_m == 100
    assert weather(folder / MET)[0][1] == 998.8 > messages[0]["pressure_hpa"]
    again = cli("replay", *JOZ2, "--station=JOZ2", "--sensor-height", 100, "--met", folder / MET)
    assert again.messages == messages


def test_days_turn_at_midnight_in_gps_time(archive, folder):
    archive(reading(43200 + s) for s in (-70, -10, 50))
    for name in (MET, TRO):
        assert times(folder / name) == [43130]
        assert times(folder / name.replace("176", "177")) == [43190, 43250]


def test_appending_row_by_row_across_pages_equals_one_run(archive, folder):
    archive(minutes(0, 25))
    for last in range(26, 31):
        result = archive(minutes(0, last))
    assert "2 rows archived; 58 left out" in result.err
    assert (folder / TRO).stat().st_size > 4096
    pieced = weather(folder / MET), delays(folder / TRO)
    shutil.rmtree(folder)
    archive(minutes(0, 30))
    assert pieced == (weather(folder / MET), delays(folder / TRO))


@pytest.mark.parametrize(("cut", "junk"), [(1, b""), (9, b""), (24, b""), (30, b""), (30, b"\0" * 500)])
def test_a_torn_tail_is_repaired(archive, folder, cut, junk):
    archive(minutes(0, 3))
    for name in (MET, TRO):
        (folder / name).write_bytes((folder / name).read_bytes()[:-cut] + junk)
    (folder / "JOZ2" / f".{Path(TRO).name}.1.part").write_text("left by a kill")
    archive(minutes(0, 4))
    assert times(folder / MET) == times(folder / TRO) == [0, 60, 120, 180]
    assert (folder / TRO).read_text().endswith("\n-TROP/SOLUTION\n%=ENDTRO\n")
    assert len(list((folder / "JOZ2").iterdir())) == 2


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: b"",
        lambda text: text.replace(b"tropostream", b"another one"),
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text + b"my notes\n",
    ],
)
def test_anothers_file_is_left_alone(archive, folder, edit):
    archive(minutes(0, 2))
    theirs = {folder / name: edit((folder / name).read_bytes()) for name in (MET, TRO)}
    for path, content in theirs.items():
        path.write_bytes(content)
    archive(minutes(2, 3))
    archive(minutes(3, 4))
    for path, content in theirs.items():
        assert path.read_bytes() == content
        assert times(path.with_suffix(f".2{path.suffix}")) == [120, 180]


def test_a_moved_barometer_starts_another_file(archive, folder):
    archive(minutes(0, 1))
    archive(minutes(1, 2), "--sensor-height", 140)
    assert times(folder / MET) == [0]
    assert read_rinex_met_header((folder / MET).with_suffix(".2.rnx")).sensor_height_m == 140


def test_any_id_has_safe_names_of_its_own(archive, folder):
    ids = ["ROOF", "roof", "ro of", "..", "../up", "NUL", "Zürich", "東京", "END OF HEADER", "-x", "é" * 64]
    for station in ids:
        assert archive(minutes(0, 1), station=station).status == 0
    names = [path.name.upper() for path in folder.iterdir()]
    assert len(set(names)) == len(ids)
    assert all(name.isascii() and name.replace("_", "").isalnum() for name in names)
    codes = {delays(path)[0].station for path in folder.glob("*/*.TRO")}
    assert len(codes) == len(ids)
    assert max(map(len, codes)) == 9
    for path in folder.glob("*/*.rnx"):
        assert read_rinex_met_header(path).marker_name == path.parent.name
        assert times(path) == [0]
        assert max(map(len, path.read_text("ascii").splitlines())) <= 80


def test_a_folder_that_cannot_be_written_is_an_error(archive, folder):
    folder.write_text("a file")
    result = archive(minutes(0, 1))
    assert result.status != 0
    assert "cannot be written" in result.err


def test_the_stored_samples_are_read_and_appended_to(archive, folder):
    (folder / "JOZ2").mkdir(parents=True)
    shutil.copy(STORED / "archive-v1.rnx", folder / MET)
    shutil.copy(STORED / "archive-v1.tro", folder / TRO)
    before = weather(folder / MET), delays(folder / TRO)
    assert before[0][0] == (0, 998.8, 17.2, 46)
    archive(minutes(2, 5))
    assert times(folder / MET) == times(folder / TRO) == [0, 60, 120, 180, 240]
    assert (weather(folder / MET)[:3], delays(folder / TRO)[:3]) == before
