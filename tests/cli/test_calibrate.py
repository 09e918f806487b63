import json
import math
import random
from pathlib import Path

import pytest

from tests.support.builders import JOZ2, JOZ2_TOML, NOON, iso

STORED = Path(__file__).parents[1] / "stored" / "calibration-v1.json"
HEADER = "time,pressure_hpa,temperature_c,humidity_pct,ztd_m\n"


def saastamoinen_m(pressure_hpa, celsius, humidity_pct):
    vapour_hpa = humidity_pct / 100 * 6.1078 * math.exp(17.269 * celsius / (celsius + 237.3))
    return 0.0022768 * (pressure_hpa + (1255 / (celsius + 273.15) + 0.05) * vapour_hpa) / 1.00062


def invented(days, bias_m, start=NOON, wild=0.0):
    """Hourly weather at JOZ2, and a delay that is Saastamoinen's with a bias and 5 mm of noise."""
    chance, rows = random.Random(days), []
    for hour in range(24 * days):
        air = 998 + 6 * math.sin(hour / 31), 15 + 5 * math.sin(hour / 3.82), 60 + 20 * math.sin(hour / 17)
        ztd_m = saastamoinen_m(*air) + bias_m + chance.gauss(0, 0.005)
        ztd_m = chance.choice([0, 9.9, ztd_m + 0.15]) if chance.random() < wild else ztd_m
        rows.append("{},{:.2f},{:.2f},{:.2f},{:.4f}\n".format(iso(start + 3600 * hour), *air, ztd_m))
    return HEADER + "".join(rows)


@pytest.fixture
def calibrate(cli, tmp_path):
    def run(text, out="cal.json"):
        (past := tmp_path / "past.csv").write_text(text)
        return cli("calibrate", *JOZ2, "--met", past, "--ztd", past, "--out", tmp_path / out)

    return run


@pytest.fixture
def added_m(cli, tmp_path):
    def run(text, calibration=tmp_path / "cal.json"):
        (later := tmp_path / "later.csv").write_text(text)
        plain = cli("replay", *JOZ2, "--met", later).messages[-1]
        fitted = cli("replay", *JOZ2, "--met", later, "--calibration", calibration).messages[-1]
        return fitted["ztd_m"] - plain["ztd_m"], fitted["source"]

    return run


def test_a_short_history_gives_a_bias_and_nothing_more(calibrate, added_m, tmp_path):
    result = calibrate(invented(10, 0.03))
    assert "mm before" in result.out
    stored = json.loads((tmp_path / "cal.json").read_text())
    [term], [[variance]] = stored["wet"]["terms"], stored["quality"]["covariance"]
    assert term["coefficient"] == pytest.approx(0.03, abs=0.001)
    assert math.sqrt(variance) == pytest.approx(0.005 / math.sqrt(240), rel=0.25)
    assert stored["quality"]["variance_factor"] == pytest.approx(0.005**2 / (0.02**2 + 0.003**2), rel=0.25)
    assert added_m(invented(2, 0, NOON + 12 * 86400)) == (pytest.approx(0.03, abs=0.001), "calibrated")
    assert added_m(invented(2, 0, NOON + 180 * 86400)) == (0, "met")  # another season


def test_zeros_and_wild_values_do_not_bend_the_fit(calibrate, added_m):
    assert "impossible delay" in calibrate(invented(30, 0.03, wild=0.06)).err
    assert added_m(invented(3, 0))[0] == pytest.approx(0.03, abs=0.002)


@pytest.mark.parametrize(
    ("days", "bias_m", "problem"), [(30, 0.0, "would not help"), (2, 0.03, "a fit needs")]
)
def test_a_useless_fit_is_not_written(calibrate, tmp_path, days, bias_m, problem):
    result = calibrate(invented(days, bias_m))
    assert (result.status, problem in result.err, (tmp_path / "cal.json").exists()) == (1, True, False)


def test_an_input_is_never_overwritten(calibrate):
    assert "one of the inputs" in calibrate(invented(10, 0.03), out="past.csv").err


def test_every_released_version_opens(added_m):
    assert added_m(invented(3, 0), STORED) == (pytest.approx(0.03, abs=0.002), "calibrated")


@pytest.mark.parametrize(
    ("change", "more", "problem"),
    [
        (lambda text: text, "", None),
        (lambda text: text[:200], "", "not a whole calibration file"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "", "upgrade"),
        (lambda text: text.replace("52.0978", "53.0978"), "", "not here"),
        (lambda text: text.replace('"constant"', '"luck"'), "", "unknown term"),
        (lambda text: text, 'model.zenith = "hopfield"', "fitted to 'saastamoinen'"),
    ],
)
def test_a_station_takes_only_its_own_calibration(cli, tmp_path, change, more, problem):
    (tmp_path / "cal.json").write_text(change(STORED.read_text()))
    (tmp_path / "c.toml").write_text(f'{JOZ2_TOML}calibration = "cal.json"\n{more}')
    result = cli("check", "--config", tmp_path / "c.toml")
    assert problem in result.err if problem else result.status == 0


def test_changing_later_input_never_changes_earlier_output(cli, tmp_path):
    def replayed(rows):
        (path := tmp_path / "rows.csv").write_text("".join(rows))
        return cli(
            "replay", *JOZ2, "--met", path, "--ztd", path, "--ztd-delay=5400", "--calibration", STORED
        ).messages

    rows, others = invented(6, 0.03).splitlines(True), invented(7, -0.02, wild=0.2).splitlines(True)
    whole = replayed(rows)
    assert {message["source"] for message in whole} == {"calibrated", "gnss"}
    for cut in (3, 50, 120):
        changed = [line.replace(",9", ",8", 1) for line in others[cut + 1 :]]
        other = replayed(rows[: cut + 1] + changed)
        assert other[:cut] == whole[:cut]
        assert other[cut : cut + 4] != whole[cut : cut + 4]


def test_another_stations_delays_are_refused_by_their_coordinates(calibrate, tmp_path):
    header, *rows = invented(10, 0.03).splitlines()
    for place, status in (("52.0978,21.0324,152.5", 0), ("16.2,-61.5,-25", 1), ("52.0978,21.0324,400", 1)):
        text = "\n".join([f"{header},lat_deg,lon_deg,height_m", *(f"{row},{place}" for row in rows)])
        result = calibrate(text + "\n")
        assert (result.status, "240 × delay from elsewhere" in result.err) == (status, bool(status))


def test_a_frozen_spell_is_left_out(calibrate, added_m):
    header, *rows = invented(10, 0.03).splitlines()
    rows[100:172] = [row.rsplit(",", 1)[0] + ",2.4800" for row in rows[100:172]]
    assert "delay rejected (stuck)" in calibrate("\n".join([header, *rows, ""])).err
    assert added_m(invented(2, 0))[0] == pytest.approx(0.03, abs=0.002)
