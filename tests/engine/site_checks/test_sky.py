"""Reported angles against ephemerides, at a station whose place or clock is wrong."""

import math

import numpy as np
import pytest

from tests.engine.site_checks.watching import Watched
from tests.support.builders import NOON
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.receiver.stream import Receiver as Decoder
from tropostream.formats.records import Epoch, Sky
from tropostream.geodesy.orbits import Kepler
from tropostream.simulator import Place, Receiver, stream

EPOCHS = Receiver(Place(47.1, 8.3, 500.0)).observe(NOON + np.arange(0, 2400, 300))
ORBITS = [each for each in Decoder(65, NOON).feed(b"".join(stream(EPOCHS))) if isinstance(each, Kepler)]


def station_at(lon_deg=8.3):
    run = Watched()
    for each in ORBITS:
        run.engine.ephemerides.add(each)
    return run, run.engine.add("A", Settings(site=surveyed_site(47.1, lon_deg, 500, 0)))


def answer(run, station, epoch, late_s=0, make=round, unreported=0):
    count, hidden = len(epoch.sat), [math.nan] * unreported
    angles = (
        hidden + [*map(make, each.tolist())][unreported:] for each in (epoch.elevation_deg, epoch.azimuth_deg)
    )
    steps = [math.inf] * unreported + [1.0] * (count - unreported)
    return run.answer(
        station, Epoch(epoch.time + late_s, Sky(epoch.sat, *angles, [0.0] * count, steps)), epoch.time
    )


@pytest.mark.parametrize("make", [round, math.floor])
@pytest.mark.parametrize(
    ("lon_deg", "late_s", "reason"),
    [
        (10.8, 0, "position"),
        (6.8, 0, "position"),
        (8.3, 240, "clock"),
        (8.3, -180, "clock"),
        (8.3, 3600, "disagrees"),
    ],
)
def test_most_satellites_disagreeing_is_one_fault_and_the_slants_stay_right(lon_deg, late_s, reason, make):
    run, station = station_at(lon_deg)
    for epoch in EPOCHS:
        slant, true_m = (
            answer(run, station, epoch, late_s, make, 2),
            dict(zip(epoch.sat, epoch.slant_m, strict=True)),
        )
        assert slant.qc["sky"] == "suspect"
        for sat, slant_m, sigma_m in zip(slant.sat, slant.slant_m, slant.sigma_m, strict=True):
            assert abs(slant_m - true_m[sat]) < 2.5 * sigma_m
    assert run.verdicts == [("A", reason)]
    assert run.zeniths[-1].reason["sky"] == reason


def test_the_fault_clears_with_the_clock():
    run, station = station_at()
    slants = [answer(run, station, epoch, late_s) for epoch, late_s in zip(EPOCHS, (0, 240, 0), strict=False)]
    assert [(each.qc.get("sky"), each.geometry) for each in slants] == [
        (None, "ephemeris"),
        ("suspect", "reported"),
        (None, "ephemeris"),
    ]
    assert [each.qc.get("sky") for each in run.zeniths] == [None, "suspect", None]
    assert "s ahead" in run.zeniths[1].detail["sky"]


@pytest.mark.parametrize("make", [round, math.floor])
@pytest.mark.parametrize("late_s", [0, 40])
def test_rounding_truncation_and_a_lag_are_no_fault(make, late_s):
    run, station = station_at()
    assert {answer(run, station, epoch, late_s, make).geometry for epoch in EPOCHS} == {"ephemeris"}
    assert run.verdicts == []


def test_real_streams_with_ephemerides_raise_nothing(cli, data):
    for log in [data / "receivers" / "ublox-zed-f9r.log", *(data / "rtcm").iterdir()]:
        result = cli("replay", "--gnss", log)
        assert not any({"sky", "position"} & m["qc"].keys() for m in result.messages), log.name
        assert "sky suspect" not in result.err
