"""What docs/guide/consumers.md promises."""

import re
import sys
from pathlib import Path

import pytest

from tests.figures.positioning import baseline, rtk
from tests.support.builders import JOZ2_TOML, WEATHER, program
from tests.support.processes import Process, until

PAGE = Path(__file__).parents[2] / "docs" / "guide" / "consumers.md"


def test_a_corrected_base_halves_the_error_of_a_long_baseline(data, tmp_path):
    program("rnx2rtkp", "rtklib")
    day = baseline(data, tmp_path)
    raw, corrected = rtk(day, None), rtk(day, "rtklib-rtk")
    assert corrected.epochs >= raw.epochs > 1300
    assert 0.18 < raw.median_m < 0.26
    assert corrected.median_m <= 0.55 * raw.median_m


def test_the_subscriber(serve, client, mosquitto, tmp_path):
    [code] = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert len([line for line in code.splitlines() if line]) <= 10
    serve(JOZ2_TOML)
    client.send("JOZ2", "met", WEATHER)
    zenith = client.await_one("JOZ2", "zenith", lambda message: message["source"] == "met")
    command = [sys.executable, "-u", "-c", code.replace("1883", str(mosquitto.port))]
    with Process(command, tmp_path / "subscriber.log") as subscriber:
        until(lambda: subscriber.log.endswith("\n"), "the subscriber")
    zhd_m, zwd_m, variance_m2 = map(float, re.findall(r"\d\.\d+", subscriber.log)[:3])
    assert zhd_m == 2.2727  # Saastamoinen at 998.8 hPa
    assert (zwd_m, variance_m2) == pytest.approx((zenith["zwd_m"], zenith["ztd_sigma_m"] ** 2), abs=1e-6)
