"""pyrtcm reads in each message what the simulator meant to send."""

import io
from itertools import pairwise

import numpy as np
import pytest
from pynmeagps import llh2ecef
from pyrtcm import ERR_RAISE, RTCMReader

from tests.support.builders import NOON
from tropostream.simulator import Place, Receiver, stream

HERE = Place(-33.9, -70.7, 520.0)
MS_M = 299792.458
NOON_WEEK, NOON_SECOND = 2424, 4 * 86400 + 43218  # it is a Thursday, and GPS is 18 s ahead
DATA_FIELDS = {  # of 1019 and of 1046
    "sqrt_a": (92, 303),
    "e": (90, 301),
    "m0_sc": (88, 299),
    "delta_n_sc_per_s": (87, 298),
    "omega_sc": (99, 310),
    "omega0_sc": (95, 306),
    "omega_dot_sc_per_s": (100, 311),
    "i0_sc": (97, 308),
    "idot_sc_per_s": (79, 292),
    "cuc_rad": (89, 300),
    "cus_rad": (91, 302),
    "crc_m": (98, 309),
    "crs_m": (86, 297),
    "cic_rad": (94, 305),
    "cis_rad": (96, 307),
    "af0_s": (84, 296),
    "af1_s_per_s": (83, 295),
    "group_delay_s": (101, 313),
}


def parsed(data, *kinds):
    frames = list(RTCMReader(io.BytesIO(data), quitonerror=ERR_RAISE))
    assert b"".join(raw for raw, _ in frames) == data
    return [message for _, message in frames if message.DF002 in kinds]


def column(messages, name):
    return np.array([v for m in messages for key, v in vars(m).items() if key.rpartition("_")[0] == name])


def test_ephemerides_are_sent_without_any_further_rounding():
    [epoch] = Receiver(HERE).observe([NOON])
    messages = parsed(*stream([epoch]), 1019, 1046)
    assert {message.DF002 for message in messages} == {1019, 1046}
    for message, ephemeris in zip(messages, epoch.ephemerides, strict=True):
        galileo = message.DF002 == 1046
        read = {name: getattr(message, f"DF{numbers[galileo]:03d}") for name, numbers in DATA_FIELDS.items()}
        assert read == {name: getattr(ephemeris.elements, name) for name in DATA_FIELDS}
        assert all(read.values())
        if galileo:
            sat, week, times = f"E{message.DF252:02d}", message.DF289 + 1024, {message.DF293, message.DF304}
            assert (message.DF316, message.DF317, message.DF287, message.DF288) == (0, 0, 0, 0)
        else:
            sat, week, times = f"G{message.DF009:02d}", message.DF076 + 2048, {message.DF081, message.DF093}
            assert (message.DF102, message.DF071) == (0, message.DF085)
        assert (sat, week, times) == (ephemeris.sat, NOON_WEEK, {NOON_SECOND - 18})


@pytest.mark.parametrize(("height_m", "kind"), [(None, 1005), (1.25, 1006)])
def test_the_position(height_m, kind):
    data = stream(Receiver(HERE).observe([NOON]), station_id=2003, antenna_height_m=height_m)
    [message] = parsed(*data, kind)
    expected_m = llh2ecef(HERE.lat_deg, HERE.lon_deg, HERE.height_m)
    assert pytest.approx(expected_m, abs=6e-5, rel=0) == (message.DF025, message.DF026, message.DF027)
    assert (message.DF003, message.DF022, message.DF023, message.DF024) == (2003, 1, 0, 1)
    assert getattr(message, "DF028", None) == height_m


@pytest.mark.parametrize(
    ("msm", "code", "phase", "strength"),
    [(4, ("DF400", 24), ("DF401", 29), ("DF403", 1)), (7, ("DF405", 29), ("DF406", 31), ("DF408", 1 / 16))],
)
def test_observations_are_right_to_half_a_step(msm, code, phase, strength):
    [epoch] = Receiver(HERE).observe([NOON + 0.25])
    gps, galileo = messages = parsed(*stream([epoch], msm=msm, station_id=9), 1070 + msm, 1090 + msm)
    assert (gps.DF004, gps.DF393, gps.DF003) == (1000 * NOON_SECOND + 250, 1, 9)
    assert (galileo.DF248, galileo.DF393, galileo.DF003) == (1000 * NOON_SECOND + 250, 0, 9)
    assert [int(number) for number in column(messages, "PRN")] == [int(sat[1:]) for sat in epoch.sat]
    assert column(messages, "CELLSIG").tolist() == ["1C", "2W"] * gps.NSat + ["1C", "7Q"] * galileo.NSat
    assert not column(messages, "DF420").any()

    def cells(name):
        return column(messages, name).reshape(-1, 2)

    rough_ms = (column(messages, "DF397") + column(messages, "DF398"))[:, None]
    for (name, places), true_m in (code, epoch.code_m), (phase, epoch.phase_m):
        assert np.abs(rough_ms + cells(name) - true_m / MS_M).max() < 0.501 * 2**-places
    assert np.abs(cells(strength[0]) - epoch.cn0_db_hz).max() <= strength[1] / 2
    if msm == 7:
        rate_m_per_s = column(messages, "DF399")[:, None] + cells("DF404")
        assert np.abs(rate_m_per_s - epoch.phase_rate_m_per_s).max() < 0.000051


@pytest.mark.parametrize(
    ("msm", "name", "indicators"),
    [(4, "DF402", [0, 0, 1, 2, 5, 14, 15]), (7, "DF407", [0, 31, 32, 64, 190, 479, 480])],
)
def test_lock_times_follow_the_standards_tables(msm, name, indicators):
    epochs = Receiver(HERE).observe(NOON + np.array([0, 0.031, 0.032, 0.064, 1, 524.287, 524.288]))
    assert [column(parsed(data, 1070 + msm), name).max() for data in stream(epochs, msm=msm)] == indicators


def test_position_and_ephemerides_come_at_the_start_at_each_repeat_and_when_they_are_renewed():
    epochs = Receiver(HERE).observe(NOON + np.array([560, 570, 590, 600, 620]))  # Galileo renews at 582 s
    assert all(a.sat == b.sat for a, b in pairwise(epochs))
    kinds = [{message.DF002 for message in parsed(data, 1005, 1019, 1046)} for data in stream(epochs)]
    assert kinds == [{1005, 1019, 1046}, set(), {1046}, set(), {1005, 1019, 1046}]
