"""Units, quality flags, spellings and half-written lines in files of GNSS delays."""

import pytest

from tests.formats.damage import CASES
from tests.support.builders import COST
from tropostream.formats.ztd.file import read_ztd

SINEX = (CASES / "sigma-unit.tro").read_text()


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "f").write_text(text)
        faults = []
        delays = [(d.ztd_m, d.sigma_m) for d in read_ztd(tmp_path / "f", on_fault=faults.append)]
        return delays, faults

    return read


def sinex(units, values):
    return SINEX.replace("1.0e+3 1.0e-1", units).replace("2450.0     5.0", values)


def test_sigma_unit(read):
    assert read(SINEX) == ([(2.45, 0.005)], [])


@pytest.mark.parametrize(
    ("units", "values"),
    [
        *[(units, "2450.0 5.0") for units in ("1e+03 1", "1e-03 1e-03", "1.0D+03 1.0D+03", "mm mm", "1e+03")],
        *[(units, "2.4500 0.0050") for units in ("1 1", "1 1e-04", "m m", "1")],
        ("1e+03 1", "2450.0 0.005"),
        ("1 1e+03", "2.4500 5.0"),
        ("1e+04 1e+04", "24500 50"),
    ],
)
def test_other_conventions_for_units(read, units, values):
    assert read(sinex(units, values)) == ([(2.45, 0.005)], [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sinex("1 1", "2450.0 5.0"), "check TROPO PARAMETER UNITS"),
        (sinex("1e+03 1e+03", "2.450 0.005"), "check TROPO PARAMETER UNITS"),
        (sinex("1e+03 1e+03", "2450.0 9999.9"), "sigma of 9.9999 m"),
        (sinex("1e+03 1e+03", "2450.0 0.005"), "sigma of 5e-06 m"),
        (sinex("1e+03 1e+03", "2450.0 ******"), "overflows"),
        ("time,ztd_m,ztd_sigma_m\n2026-03-16T06:00:00Z,2.45,5\n", "sigma of 5 m"),
    ],
    ids=lambda value: value[-26:],
)
def test_an_absurd_number_is_reported_and_not_used(read, text, cause):
    delays, [fault] = read(text)
    assert not delays
    assert cause in fault.detail


@pytest.mark.parametrize(("word", "used"), [("0000002A", True), ("0000004A", False), ("FFFFFFFF", True)])
def test_poor_flag(read, word, used):
    assert read(COST.format(word)) == ([(2.3456, 0.0125)] * used, [])


def test_two_cases(cli):
    result = cli("replay", "--site=45,7,100", "--ztd", CASES / "two-cases.csv")
    assert len(result.messages) == 2
    assert [d.station for d in read_ztd(CASES / "two-cases.csv", on_fault=pytest.fail)] == ["ROOF", "ROOF"]


@pytest.mark.parametrize(
    ("before", "last"),
    [
        (SINEX.partition("-TROP/SOLUTION")[0], " ABCD00XYZ 2026:075:03600  2345.6    12.5"),
        (COST.format("FFFFFFFF"), COST.format("FFFFFFFF").splitlines()[-1]),
        ("time,ztd_m,ztd_sigma_m\n1773640800,2.3456,0.0125\n", "1773640860,2.3456,0.0125"),
        ("ztd_m,ztd_sigma_m,time\n2.3456,0.0125,2026-03-16 06:00:00\n", "2.3456,0.0125,2026-03-16 06:01:30"),
        (
            '{"time": 1773640800, "ztd_m": 2.3}\n',
            '{"time": 1773640860, "ztd_m": 2.3456, "ztd_sigma_m": 0.0125}',
        ),
        ("$TROP,2410,100.000,6,1,2.3456,0.0125\n", "$TROP,2410,130.000,6,1,2.3456,0.0125"),
    ],
    ids=["SINEX_TRO", "COST-716", "CSV", "CSV with the time last", "JSON", "RTKLIB"],
)
def test_a_half_written_line_gives_no_wrong_number(tmp_path, before, last):
    def found(text):
        (tmp_path / "f").write_text(text)
        faults = []
        return list(read_ztd(tmp_path / "f", on_fault=faults.append)), faults

    whole, _ = found(before + last + "\n")
    assert (len(whole), whole[1].ztd_m, whole[1].sigma_m) == (2, 2.3456, 0.0125)
    for end in range(7, len(last)):
        if last[:end].endswith(","):
            continue  # an empty cell is a missing value
        delays, faults = found(before + last[:end])
        assert delays == whole or (delays == whole[:1] and faults), last[:end]
