import doctest
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import tropostream
from tests.support.builders import NOON

MANUAL = Path(__file__).parent.parent / "docs/reference/python.md"


def test_the_manuals_examples_run_and_it_lists_every_public_name():
    failed, attempted = doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8")
    assert (failed, attempted > 5) == (0, True)
    assert all(f"`{name}`" in MANUAL.read_text(encoding="utf-8") for name in tropostream.__all__)


def test_importing_the_package_does_not_load_numpy():
    code = "import sys, tropostream; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    "time",
    [
        "2026-06-25T12:00:00Z",
        np.datetime64("2026-06-25T12", "ns"),
        datetime.fromisoformat("2026-06-25T14:00+02:00"),
    ],
)
def test_every_spelling_of_a_time_agrees(time):
    assert tropostream.delay(45, 7, 100, time, 5).slant_m == tropostream.delay(45, 7, 100, NOON, 5).slant_m


def test_sites_broadcast_in_their_own_order():
    heights_m, elevations_deg = [900, 100, 900, 500], [10, 80]
    result = tropostream.delay(45, 7, heights_m, NOON, np.c_[elevations_deg])
    singly = [[tropostream.delay(45, 7, h, NOON, e).slant_m for h in heights_m] for e in elevations_deg]
    assert result.slant_m == pytest.approx(np.array(singly))
    assert tropostream.delay(45, 7, 100, NOON, []).slant_m.shape == (0,)


def test_a_gap_in_the_weather_is_a_gap_in_the_delay():
    result = tropostream.delay(
        45, 7, 100, NOON, 30, pressure_hpa=1000, temperature_c=9, humidity_pct=[np.nan, 50]
    )
    assert np.isnan(result.slant_m).tolist() == [True, False]


@pytest.mark.parametrize(
    ("time", "elevation"), [("noon", 5), (NOON * 1000, 5), ([NOON] * 2, [5] * 3), (NOON, "low")]
)
def test_unreadable_arguments(time, elevation):
    with pytest.raises(tropostream.InputError):
        tropostream.delay(45, 7, 100, time, elevation)
