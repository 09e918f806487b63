import csv
import gzip
import json
from pathlib import Path

import jsonschema
import pytest

from tests.support.builders import JOZ2, JOZ2_TOML, NOON, WEATHER, gga, gsv, iso, rmc, sky_json

SCHEMAS = Path(__file__).parents[3] / "docs" / "schemas"
SKY = gsv((5, 40, 120), (7, 12, 251), (9, 2, 10))


def weather(time, **changes):
    return json.dumps({"time": iso(time), **WEATHER, **changes}) + "\n"


def test_slants_are_the_zenith_delays_times_the_iers_routines_gmf(data, replay):
    lines = [line for line in (data / "reference" / "gmf.csv").read_text().splitlines() if line[0] != "#"]
    for row in list(csv.DictReader(lines))[:40]:
        time = round((float(row["mjd"]) - 40587) * 86400)
        site = f"--site={row['lat_deg']},{row['lon_deg']},{row['h_m']}"
        [m] = replay(site, "--geoid=0", gnss=sky_json(time, ["G01"], [float(row["el_deg"])], [0])).messages
        expected = m["zhd_m"] * float(row["mf_h"]) + m["zwd_m"] * float(row["mf_w"])
        assert m["slant_m"][0] == pytest.approx(expected, abs=1.2e-4 * float(row["mf_w"]) + 1e-4)


def test_station_pressure_is_used_and_sea_level_pressure_refused(replay):
    weewx = {"pressure_mbar": "900.0", "barometer_mbar": "1013.2", "outTemp_C": "10.0", "outHumidity": "60.0"}
    [m] = replay("--site=45,7,1000", met=json.dumps(weewx)).messages
    assert m["zhd_m"] == pytest.approx(2.050, abs=5e-4)
    [m] = replay("--site=45,7,1000", met=weather(NOON, pressure_hpa=1013.2)).messages
    assert (m["qc"]["pressure"], m["reason"]["pressure"]) == ("rejected", "sea_level")
    assert m["zhd_m"] < 2.1


def test_ten_metres_above_the_barometer_is_2_7_mm_less(replay):
    [level] = replay(*JOZ2, met=weather(NOON)).messages
    [above] = replay(*JOZ2, "--sensor-height=142.52", met=weather(NOON)).messages
    assert level["zhd_m"] - above["zhd_m"] == pytest.approx(0.0027, abs=1.5e-4)


def test_sigma_holds_the_error_of_a_whole_degree(replay):
    """Half a degree at 5° is about 2 m of a 2.4 m zenith delay, and a rounding error is spread evenly."""
    [whole] = replay(*JOZ2, "--rounding=round", gnss=sky_json(NOON, ["G01", "G02"], [5, 90], [0, 0])).messages
    [fine] = replay(*JOZ2, gnss=sky_json(NOON, ["G01"], [5.001], [0])).messages
    [doubtful] = replay(*JOZ2, gnss=sky_json(NOON, ["G01"], [5], [0])).messages
    from_angle = (whole["sigma_m"][0] ** 2 - fine["sigma_m"][0] ** 2) ** 0.5
    assert 2 * doubtful["sigma_m"][0] > 0.9 * 2 * 2.09 * 0.95  # truncation could cost a whole degree
    assert from_angle == pytest.approx(2.09 / 3**0.5, rel=0.1)
    assert whole["sigma_m"][1] == whole["ztd_sigma_m"]


def test_weather_is_never_taken_from_the_future(replay):
    log = b"".join(rmc(NOON + t) + SKY for t in range(4))
    found = replay(*JOZ2, gnss=log, met=weather(NOON + 2)).messages
    assert [m["source"] for m in found] == ["climatology", "climatology", "met", "met"]
    assert found[3]["age_s"]["pressure"] == 1


def test_mask(replay):
    assert replay(*JOZ2, gnss=rmc(NOON) + SKY).messages[0]["sat"] == ["G05", "G07"]
    assert replay(*JOZ2, "--mask=15", gnss=rmc(NOON) + SKY).messages[0]["sat"] == ["G05"]
    config = "[sky]\nelevation_mask_deg = 2\n" + JOZ2_TOML
    [m] = replay(gnss=rmc(NOON) + SKY, config=config).messages
    assert (m["station"], m["sat"]) == ("JOZ2", ["G05", "G07", "G09"])


def test_a_rover_follows_its_fix_and_a_station_does_not(replay):
    log = rmc(NOON) + gga(NOON, "0.0") + SKY + gga(NOON + 1, "1000.0")
    low, high = replay(gnss=log).messages
    assert high["zhd_m"] / low["zhd_m"] == pytest.approx(898.7 / 1013.25, abs=0.003)  # the ISA
    assert len({m["zhd_m"] for m in replay("--site=45,7,48", gnss=log).messages}) == 1


def test_a_rover_is_not_served_long_after_its_last_fix_or_at_an_impossible_one(replay):
    result = replay(
        gnss=gga(NOON) + b"".join(rmc(NOON + t) + SKY for t in (0, 60, 61)) + gga(NOON + 62, "99999")
    )
    assert [m["time"] for m in result.messages] == [iso(NOON), iso(NOON + 60)]
    assert "no_position" in result.err
    assert "bad_position" in result.err


def test_every_row_is_answered_in_time_order(replay):
    rows = [f"{iso(NOON + 60 * n)},{p},17,46\n" for n, p in enumerate(["998.8", "5", "", "998.9"])]
    header = "time,pressure_hpa,temperature_c,humidity_pct\n"
    found = replay(*JOZ2, met=header + "".join(rows)).messages
    assert [m["time"] for m in found] == [iso(NOON + 60 * n) for n in range(4)]
    assert (found[1]["qc"]["pressure"], found[1]["reason"]["pressure"]) == ("rejected", "range")
    assert found[1]["zhd_m"] == found[0]["zhd_m"]
    assert replay(*JOZ2, met=header + "".join(reversed(rows))).messages == found


def test_a_capture_without_times_is_spaced_as_told(replay):
    capture = "0R2,Ta=17.2C,Ua=46.0P,Pa=998.8H\n" * 2
    found = replay(*JOZ2, "--start", iso(NOON), "--met-interval=5", met=capture).messages
    assert [m["time"] for m in found] == [iso(NOON), iso(NOON + 5)]
    assert "has no times" in replay(*JOZ2, met=capture).err


@pytest.mark.parametrize(
    "save", [gzip.compress, lambda log: log.decode().encode("utf-16"), lambda log: log.replace(b"\r", b"")]
)
def test_a_log_as_people_save_it(replay, save):
    log = rmc(NOON) + gga(NOON) + SKY
    assert replay(gnss=save(log)).messages == replay(gnss=log).messages != []


def test_rinex_met_files_replay(data, cli):
    for path in (data / "formats" / "rinex_met").iterdir():
        assert {m["source"] for m in cli("replay", *JOZ2, "--met", path).messages} == {"met"}


@pytest.mark.parametrize(
    ("words", "files", "problem"),
    [
        ([], {}, "give --gnss"),
        ([], {"met": weather(NOON)}, "--site"),
        (["--site=95,0,0"], {"met": weather(NOON)}, "latitude 95"),
        (["--site=1,2"], {}, "LAT,LON,HEIGHT"),
        (["--site=1,2,nan"], {}, "not a number"),
        (["--gnss", "absent.log"], {}, "absent.log: no such file"),
        ([], {"gnss": "time,pressure\n"}, "no receiver epoch"),
    ],
)
def test_refusals_name_the_cause(replay, words, files, problem):
    result = replay(*words, **files)
    assert result.status != 0
    assert problem in result.err


@pytest.mark.parametrize("name", ["slant", "zenith"])
def test_messages_meet_the_published_schema(cli, replay, name):
    schema = json.loads((SCHEMAS / f"{name}.json").read_text())
    assert json.loads(cli("schema", name).out) == schema, (
        f"run: tropostream schema {name} > docs/schemas/{name}.json"
    )
    [message] = replay(
        *JOZ2, "--emit", name, gnss=rmc(NOON) + SKY, met=weather(NOON, pressure_hpa=5)
    ).messages
    jsonschema.validate(message, schema)
    for change in ({"source": "guess"}, {"zhd_m": None}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(message | change, schema)
