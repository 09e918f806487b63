import contextlib
import math
import zlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.builders import NOON
from tropostream.encoding.checkpoint import restore, save
from tropostream.engine.engine import Engine, Observer
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.calibration import read_calibration
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay

STORED = Path(__file__).parents[1] / "stored"
CALIBRATION = read_calibration(STORED / "calibration-v1.json")


def fresh(name="JOZ2", height_m=152.52):
    engine = Engine(Observer())
    return engine, engine.add(
        name, Settings(site=surveyed_site(52.0978, 21.0324, height_m), calibration=CALIBRATION)
    )


def live_through(engine, station, steps):
    for step in steps:
        time, swing = NOON + 600 * step, math.sin(step / 20)
        spike_hpa = 9 * (step % 50 == 0)
        engine.take_reading(
            station, Reading(time, 998 + 3 * swing + spike_hpa, 15 + 4 * swing, 60 - 15 * swing), time
        )
        if step % 6 == 0:
            engine.take_ztd(station, GnssDelay(None, time - 5400, 2.42 + 0.01 * swing, 0.002), time)
    return [output.message for output in engine.drain()]


def lived():
    engine, station = fresh()
    live_through(engine, station, range(1, 200))
    return engine, station


@pytest.mark.parametrize(
    "payload", [save(lived()[1]), (STORED / "checkpoint-v1.bin").read_bytes()], ids=["new", "v1"]
)
def test_a_restored_station_goes_on_as_if_undisturbed(payload):
    engine, station = fresh()
    restore(station, payload)
    later = live_through(engine, station, range(200, 260))
    assert later == live_through(*lived(), range(200, 260))
    assert (later[0].source, later[0].qc["pressure"]) == ("gnss", "rejected")


@pytest.mark.parametrize(
    ("station", "change", "problem"),
    [
        (fresh("OTHER"), lambda payload: payload, "another station's"),
        (fresh(height_m=300), lambda payload: payload, "has moved"),
        (fresh(), lambda payload: payload[:-3], "cut short"),
        (fresh(), lambda payload: payload[:90] + b"?" + payload[91:], "damaged|cut short"),
        (fresh(), lambda payload: b"TSC\x02" + payload[4:], "version 2"),
        (fresh(), lambda payload: b"TSC\x01" + zlib.compress(bytes(10**8)), "too large"),
        (fresh(), lambda payload: b"{}", "not a checkpoint"),
    ],
)
def test_an_unusable_one_is_refused_by_name(station, change, problem):
    with pytest.raises(ValueError, match=problem):
        restore(station[1], change(save(lived()[1])))
    assert not station[1].has_input


@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 255)), min_size=1, max_size=3))
def test_damage_under_a_good_checksum_is_refused_or_harmless(changes):
    packed = bytearray(zlib.decompress((STORED / "checkpoint-v1.bin").read_bytes()[4:]))
    for at, value in changes:
        packed[at % len(packed)] = value
    engine, station = fresh()
    with contextlib.suppress(ValueError):
        restore(station, b"TSC\x01" + zlib.compress(packed))
    engine.resume(station, NOON + 600 * 200)
    assert 1 < station.zenith.ztd_m < 4
