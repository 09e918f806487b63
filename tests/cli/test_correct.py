"""`tropostream correct` on made-up files. The frequencies are those of the RINEX 4 tables."""

import gzip
import json
import math

import hatanaka
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import rinex
from tests.support.rinex import LIGHT, epoch3, fields, header, labelled, types2, types3

PLACE = 10.0, 15.0, 300.0
SITE = "--site=10,15,300"
HIGH, BELOW = (0.0, 0.01), (0.0, math.pi)
SKY = {f"{system}{n:02d}": HIGH for system in "GECJI" for n in range(11, 26)} | {"G01": BELOW}
CODE, PHASE = 21e6, 11e7
PAIR = fields(CODE, PHASE)
PLAIN = [*header(3.04, types3("G", "C1C", "L1C")), epoch3(2), "G11" + PAIR, "G12" + PAIR]


@pytest.fixture
def run(cli, tmp_path):
    nav, obs = tmp_path / "sky.nav", tmp_path / "in.rnx"
    nav.write_text(rinex.navigation(SKY, [("R11", -4, (25500, 0, 0)), ("R12", 99, (25500, 0, 0))]))

    def correct(content, *words, out="out.rnx"):
        obs.write_bytes(content if isinstance(content, bytes) else text(content))
        return cli("correct", obs, "--nav", nav, SITE, "--engine", "none", "--out", tmp_path / out, *words)

    return correct


@pytest.fixture
def corrected(run, tmp_path):
    """The lines after the header."""

    def lines(content, *words):
        result = run(content, *words)
        assert result.status == 0, result.err
        return (tmp_path / "out.rnx").read_text("latin-1").partition("END OF HEADER\n")[2].splitlines()

    return lines


@pytest.fixture
def slant_m(cli):
    def delay(place=PLACE, second=0, *words):
        site, elevation = "--site={},{},{}".format(*place), rinex.sight(HIGH, place, second)[1]
        result = cli("delay", site, "--time", "2020-06-21", "--elevation", elevation, "--json", *words)
        return json.loads(result.out)["slant_m"]

    return delay


def text(lines, end="\n"):
    return "".join(line + end for line in lines).encode("latin-1")


def taken(line, start=3):
    return CODE - float(line[start : start + 14]), PHASE - float(line[start + 16 : start + 30])


@pytest.mark.parametrize(
    ("version", "system", "megahertz"),
    [
        (4.01, "G", {"1C": 1575.42, "2W": 1227.6, "5Q": 1176.45}),
        (4.01, "E", {"1X": 1575.42, "5Q": 1176.45, "6C": 1278.75, "7Q": 1207.14, "8Q": 1191.795}),
        (4.01, "R", {"1C": 1599.75, "2P": 1244.25, "3Q": 1202.025, "4A": 1600.995, "6B": 1248.06}),
        (4.01, "J", {"1E": 1575.42, "2L": 1227.6, "5Q": 1176.45, "6S": 1278.75}),
        (4.01, "I", {"1P": 1575.42, "5A": 1176.45, "9A": 2492.028}),
        (
            4.01,
            "C",
            {"1P": 1575.42, "2I": 1561.098, "5P": 1176.45, "6I": 1268.52, "7D": 1207.14, "8X": 1191.795},
        ),
        (3.04, "C", {"1X": 1575.42, "1I": 1561.098}),
        (3.02, "C", {"1X": 1561.098, "1I": 1561.098, "2I": 1561.098}),
    ],
)
def test_every_signal(corrected, version, system, megahertz):
    names = [kind + signal for signal in megahertz for kind in "CL"]
    record = f"{system}11" + fields(*[CODE, PHASE] * len(megahertz))
    _, line = corrected([*header(version, types3(system, *names)), epoch3(1), record])
    for index, each in enumerate(megahertz.values()):
        metres, cycles = taken(line, 3 + 32 * index)
        assert 2.3 < metres < 2.8
        assert cycles == pytest.approx(metres * each * 1e6 / LIGHT, abs=0.005)


def test_the_delay_is_that_of_the_delay_command(corrected, slant_m):
    assert taken(corrected(PLAIN)[1])[0] == pytest.approx(slant_m(), abs=0.001)
    less_m = slant_m() - slant_m(PLACE, 0, "--model", "mops", "--mapping", "niell")
    assert taken(corrected(PLAIN, "--engine", "mops:niell")[1])[0] == pytest.approx(less_m, abs=0.001)
    between_m = slant_m() - slant_m((10.5, 15, 1200))
    assert taken(corrected(PLAIN, "--rover=10.5,15,1200")[1])[0] == pytest.approx(between_m, abs=0.001)


def test_with_a_profile_the_delay_is_the_rays(cli, corrected, slant_m, data):
    sounding, elevation = data / "profiles/darwin_20060121_0515.csv", rinex.sight(HIGH, PLACE, 0)[1]
    [ray] = cli("raytrace", sounding, SITE, "--elevation", elevation, "--json").messages
    assert abs(ray["slant_m"] - slant_m()) > 0.03
    assert taken(corrected(PLAIN, "--profile", sounding)[1])[0] == pytest.approx(ray["slant_m"], abs=0.003)


@pytest.mark.parametrize(("scale", "first"), [("GPS", 3), ("BDT", 2), ("GLO", 1)])
def test_weather_counts_from_its_own_time_in_the_files_time_system(corrected, tmp_path, scale, first):
    """GPS time was 18 s ahead of UTC, and BeiDou's 4 s."""
    met = tmp_path / "met.csv"
    met.write_text("time,pressure_hpa,temperature_c,humidity_pct\n2020-06-21T00:00:10Z,975,20,10\n")
    lines = header(3.04, types3("G", "C1C", "L1C"), labelled(f"{scale:>51}", "TIME OF FIRST OBS"))
    for second in 9, 11, 15, 29:
        lines += [epoch3(1, second), "G11" + PAIR]
    before = [taken(line)[0] for line in corrected(lines)[1::2]]
    after = [taken(line)[0] for line in corrected(lines, "--met", met)[1::2]]
    assert after[:first] == before[:first]
    assert all(dry < usual - 0.05 for dry, usual in zip(after[first:], before[first:], strict=True))
    here = corrected(lines, "--met", met, "--rover=10,15,300.5")[-1]
    assert abs(taken(here)[0]) < 0.02  # the base's weather reaches the rover


def test_scale_factors_header_channels_and_redefined_types(corrected):
    more = labelled("R   10   1 L1C", "SYS / SCALE FACTOR"), labelled("  1 R11  6", "GLONASS SLOT / FRQ #")
    event = [f">{4:31d}  2", types3("R", "S1C", "C1C"), labelled("R  100", "SYS / SCALE FACTOR")]
    slips = [epoch3(1, flag=6), "R11" + fields(None, 3)]
    lines = [*header(3.05, types3("R", "C1C", "L1C"), *more), epoch3(1), "R11" + PAIR, *slips, *event]
    out = corrected([*lines, epoch3(1), "R11" + PAIR])
    metres, cycles = taken(out[1])
    assert cycles == pytest.approx(10 * metres * 1605.375e6 / LIGHT, abs=0.04)
    assert out[2:7] == slips + event
    assert taken(out[8]) == (0, pytest.approx(100 * metres, abs=0.06))


def test_what_cannot_be_corrected_is_left_out_and_reported(run, corrected):
    lists = [types3(system, "C1C", "L1C") for system in "GRS"] + [types3("E", "C1C", "L4C")]
    records = [sat + PAIR for sat in ("G01", "G02", "G11", "R12", "S23", "E11")] + ["E12" + fields(CODE)]
    clock = "      -0.000123456789"
    lines = [*header(3.04, *lists), epoch3(8, 0.001) + clock, *records, "G12" + fields(CODE, -999999999.0)]
    out = corrected(lines)
    assert [out[0], *(line[:3] for line in out[1:])] == [epoch3(2, 0.001) + clock, "G11", "E12"]
    said = run(lines).err
    for report in "low): G01", "missing): G02", "S23", "'L4C'): E11", "R12", "field): G12":
        assert report in said


def test_version_2_lists_and_continuation_lines(corrected):
    opening, clock = " 20  6 21  0  0  0.0010000  1", "-0.123456789"
    sats = ["G01", *(f" {n}" for n in range(11, 24))]
    record = [fields(CODE, PHASE, 0, -512.25, None, flags="15"), fields(CODE, PHASE)]
    slips = [" 20  6 21  0  0  0.0010000  6  1G01", fields(None, 2), ""]
    lines = header(2.11, types2("C1", "L1", "L5", "D1", "S1", "P2", "L2"))
    lines += [f"{opening} 14{''.join(sats[:12])}{clock}", " " * 32 + "".join(sats[12:]), *record * 14, *slips]
    out = corrected([*lines, f"{opening}  2{'G01G11':36}{clock}", *record * 2])
    assert out[:2] == [f"{opening} 13{''.join(sats[1:13])}{clock}", " " * 32 + " 23"]
    assert (out[2][14:16], out[2][30:]) == ("15", record[0][30:])
    metres, cycles = taken(out[3], 0)
    assert metres == taken(out[2], 0)[0] > 2
    assert cycles == pytest.approx(metres * 1227.6e6 / LIGHT, abs=0.003)
    assert out[28:] == [*slips, f"{opening}  1{'G11':36}{clock}", *out[2:4]]


VALUES = st.none() | st.integers(-(10**11), 10**12).map(lambda n: n / 1000)


@given(
    st.lists(VALUES, min_size=4, max_size=4),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.text(" 17", min_size=2, max_size=2),
)
def test_a_rover_at_the_base_changes_no_byte(run, tmp_path, values, end, flags):
    lines = header(3.04, types3("G", "C1C", "L1C", "D1C", "S1C"), labelled("Z\xfcrich", "COMMENT"))
    lines += [epoch3(1, 0.999), "G11" + fields(*values, flags=flags), ""]
    assert run(text(lines, end), "--rover=10,15,300").status == 0
    out = (tmp_path / "out.rnx").read_bytes()
    assert out.startswith(text(lines[:3], end))
    assert out.endswith(text(["", *lines[3:]], end)[len(end) :])
    assert out.count(end.encode()) == len(out.splitlines())


def test_packed_input_and_output(run, corrected, tmp_path):
    expected, compact = corrected(PLAIN), hatanaka.rnx2crx(text(PLAIN))
    for packed in compact, gzip.compress(compact), text(PLAIN).decode().encode("utf-16"):
        assert corrected(packed) == expected
    assert run(PLAIN, out="out.gz").status == 0
    assert gzip.decompress((tmp_path / "out.gz").read_bytes()) == (tmp_path / "out.rnx").read_bytes()
    assert "corrected already" in run((tmp_path / "out.gz").read_bytes()).err


def located(*place):
    position = "".join(f"{value:14.4f}" for value in rinex.ecef(*place))
    return [PLAIN[0], labelled(position, "APPROX POSITION XYZ"), *PLAIN[1:]]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "is empty"),
        (rinex.navigation().encode(), "not observations"),
        (PLAIN[:2], "line 2: the file ends within the header"),
        (PLAIN[:3], "holds no observations"),
        (PLAIN[:-1], "line 5: the file ends within the epoch that starts on line 4"),
        (text(PLAIN)[:-4], "line 6: an observation is damaged"),
        ([*PLAIN[:-1], "G12 " + PAIR], "line 6: an observation is damaged"),
        ([*PLAIN[:-1], *PLAIN[3:]], "line 6: '> 2' is no satellite"),
        ([*PLAIN, PLAIN[-1]], "line 7: an epoch should start here"),
        ([*PLAIN[:-1], "G12" + fields(1, 2, 3)], "line 6: holds more observations"),
        ([*PLAIN[:-1], "E12" + PAIR], "line 6: the header lists no observation types for system E"),
        ([line.replace("06 21", "06 31") for line in PLAIN], "line 4: '2020 06 31"),
        ([line.replace("06 21", "06 23") for line in PLAIN], "no satellite could be corrected"),
        (gzip.compress(text(PLAIN), mtime=0)[:-9], "ends early"),
        (hatanaka.rnx2crx(text(PLAIN))[:-20], "Hatanaka data is damaged"),
        (located(10, -15, 300), "km from its APPROX POSITION XYZ"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause_and_writes_nothing(run, tmp_path, content, said):
    result = run(content)
    assert (result.status, sorted(path.name for path in tmp_path.iterdir())) == (1, ["in.rnx", "sky.nav"])
    assert said in result.err


@given(st.integers(0, len(text(PLAIN))), st.integers(0, 5), st.binary(max_size=3))
def test_damage_never_crashes(run, at, lost, added):
    result = run(text(PLAIN)[:at] + added + text(PLAIN)[at + lost :])
    assert ("wrote" if result.status == 0 else "in.rnx") in result.err


def test_warnings_and_options(run):
    assert "APPROX" not in run(located(10, 15, 305)).err
    assert "2.2 km" in run(located(10.02, 15, 300)).err
    assert "by 45 m" in run(located(10, 15, 345)).err
    assert "line 7: the antenna moves" in run([*PLAIN, f">{2:31d}  0"]).err
    for name in "in.rnx", "sky.nav":
        assert "one of the inputs" in run(PLAIN, out=name).err
    assert "plain RINEX" in run(PLAIN, out="out.crx.gz").err
    assert "--rover: latitude" in run(PLAIN, "--rover=91,0,0").err
