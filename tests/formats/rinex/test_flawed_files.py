"""RINEX files that other programs read despite a flaw, and the time scale of weather files."""

import pytest

from tests.formats.damage import CASES
from tests.support.builders import JOZ2, NOON
from tropostream.formats.records import Reading
from tropostream.formats.rinex.nav import read_navigation
from tropostream.formats.weather.file import read_weather
from tropostream.offline.evaluate.collect import Log, collect

MET = CASES / "gps-time.rnx"


@pytest.fixture
def correct(cli, tmp_path):
    def correct(path):
        options = "--nav", CASES / "orbits.nav", "--site=45,7,100", "--engine", "none"
        return cli("correct", path, *options, "--out", tmp_path / "out.rnx")

    return correct


@pytest.mark.parametrize(
    ("name", "epochs", "warning"),
    [
        ("packed.26o.Z", 1, None),
        ("closing-line.rnx", 1, None),
        ("last-line-missing.26o", 2, "ends before the last line of G05"),
        ("type-count.26o", 1, "announces 1 observation types and lists 2"),
    ],
)
def test_observations_that_other_programs_read(cli, correct, tmp_path, name, epochs, warning):
    result = correct(CASES / name)
    assert result.status == 0, result.err
    assert warning in result.err if warning else name not in result.err
    (tmp_path / "sky").write_text('{"time": "2026-03-16T11:59:42Z", "sat": ["G05"]}')
    [sky] = cli(
        "replay", "--gnss", tmp_path / "sky", "--nav", CASES / "orbits.nav", "--site=45,7,100"
    ).messages
    rows = [line.split()[-2:] for line in (tmp_path / "out.rnx").read_text().splitlines() if " 2099" in line]
    assert len(rows) == epochs
    assert 21e6 - float(rows[0][0]) == pytest.approx(sky["slant_m"][0], abs=0.002)
    assert (11e7 - float(rows[0][1])) * 0.190294 == pytest.approx(sky["slant_m"][0], abs=0.002)


def test_a_missing_satellite_or_type_is_still_an_error(correct, tmp_path):
    path = tmp_path / "in.26o"
    path.write_text(
        (CASES / "last-line-missing.26o").read_text().replace("30.0000000  0  1G05", "30.0000000  0  2G05G07")
    )
    assert "the file ends within the epoch" in correct(path).err
    path.write_text((CASES / "type-count.26o").read_text().replace("1    C1    L1", "2    C1      "))
    assert "more observations than the header has types" in correct(path).err


def test_a_closing_line_in_other_kinds_of_rinex(tmp_path):
    for source, read in ((MET, read_weather), (CASES / "orbits.nav", read_navigation)):
        (tmp_path / "f").write_text(source.read_text() + "END OF FILE")
        assert len(list(read(tmp_path / "f", on_fault=pytest.fail))) == 1


def test_gps_time(cli):
    assert list(read_weather(MET, on_fault=pytest.fail)) == [Reading(NOON, 1000, 15, 50)]
    assert [message["time"] for message in cli("replay", *JOZ2, "--met", MET).messages] == [
        "2026-06-25T12:00:00Z"
    ]
    assert collect([MET], None, Log(pytest.fail, pytest.fail)).series[0].weather[0] == NOON


@pytest.mark.parametrize(
    ("before", "last"),
    [
        (MET.read_text(), " 2026 06 25 12 01 18 1000.4   15.3   51.7"),
        ("time,pressure_hpa,humidity_pct\n1782388800,1000.0,50.0\n", "1782388860,1000.4,51.7"),
        ("1782388800 $WIMHU,50.0,,,\n", "1782388860 $WIXDR,P,1.0004,B,BARO,H,51.7,P,RH"),
    ],
    ids=["RINEX", "CSV", "NMEA"],
)
def test_half_written_weather_gives_no_wrong_number(tmp_path, before, last):
    for end in range(len(last) + 1):
        (tmp_path / "f").write_text(before + last[:end])
        _, *rest = read_weather(tmp_path / "f", on_fault=lambda _: None)
        for reading in rest:
            assert reading.time == NOON + 60
            assert reading.pressure_hpa in (None, 1000.4)
            assert reading.humidity_pct in (None, 51.7)
    assert rest[0].pressure_hpa == 1000.4
