"""RTKLIB finds the simulator's truth in its RTCM. With `-s`, pytest shows the manual's figures."""

import math

import numpy as np
import pytest

from tests.support.builders import NOON, unix
from tests.support.rtklib import FIXED, antenna, convert, solve
from tropostream.simulator import VACUUM, Air, Place, Receiver, stream

HERE = Place(47.1, 8.3, 500.0)


@pytest.fixture
def record(tmp_path):
    """A receiver's epochs, and `convbin`'s RINEX observations and orbits."""

    def run(name, receiver, times, msm=7):
        epochs = receiver.observe(times)
        return epochs, *convert(tmp_path / name, b"".join(stream(epochs, msm=msm)), times[0])

    return run


def worst(what, errors, unit="mm"):
    largest = np.abs(errors).max() * (1000 if unit.startswith("mm") else 1)
    print(f"\n{what}: at most {largest:.2g} {unit}")
    return largest


@pytest.mark.parametrize(
    ("place", "start", "air", "ionosphere"),
    [
        (HERE, NOON, VACUUM, "off"),
        (Place(-33.9, -70.7, 3000.0), unix("2023-12-30T23:00:00Z"), Air(0.0, 0.0, 40.0), "dual-freq"),
    ],
    ids=["one frequency in a vacuum", "two through the ionosphere, into a new week"],
)
def test_single_point_position_clock_and_velocity(record, place, start, air, ionosphere):
    epochs, *files = record("one", Receiver(place, air), start + np.arange(0, 7200, 240))
    found = solve(*files, mode="single", ionosphere=ionosphere)
    assert worst(f"single point, ionosphere {ionosphere}", found.errors_m(epochs)) < 6
    clocks, velocities = found.status("CLK"), found.status("VELACC")
    errors_ns = [float(clocks[epoch.time][0][2]) - 1e9 * epoch.clock_s for epoch in epochs]
    assert worst("receiver clock", errors_ns, "ns") < 0.02
    assert (
        worst("velocity at rest", np.array([row[1:4] for [row] in velocities.values()], float), "mm/s") < 15
    )


def test_satellites_are_where_rtklib_sees_them(record):
    epochs, *files = record("one", Receiver(HERE, VACUUM, mask_deg=10.5), NOON + np.arange(0, 86400, 7000))
    found = solve(*files, mode="single", trace=True)
    listed = found.status("SAT")
    assert [[row[0] for row in listed[epoch.time]] for epoch in epochs] == [epoch.sat for epoch in epochs]
    true_deg = np.vstack([np.column_stack([epoch.azimuth_deg, epoch.elevation_deg]) for epoch in epochs])
    printed_deg = np.array([row[2:4] for rows in listed.values() for row in rows], float)
    assert worst("angles that RTKLIB prints to 0.1°", printed_deg - true_deg, "degrees") < 0.051

    # RTKLIB leaves the Earth's turn during the signal's flight out of its directions.
    azimuth, elevation = np.radians(true_deg.T)
    ours = np.column_stack([np.sin(azimuth), np.cos(azimuth), np.tan(elevation)]) * np.cos(elevation)[:, None]
    theirs = (np.array([position_m for _, position_m in found.satellites()]) - HERE.ecef_m) @ HERE.axes.T
    apart = np.linalg.norm(ours - theirs / np.linalg.norm(theirs, axis=1, keepdims=True), axis=1)
    assert worst("directions to RTKLIB's satellites", np.degrees(apart), "degrees") < 0.0005


def circling(time):
    angle = (time - NOON) / 50
    return HERE.moved(east_m=500 * math.cos(angle), north_m=500 * math.sin(angle))


@pytest.mark.parametrize(
    ("path", "msm", "noise", "limit_mm"),
    [
        (HERE.moved(east_m=300, north_m=400), 7, {}, 1),
        (circling, 4, {}, 2),
        (circling, 7, {"code_noise_m": 0.2, "phase_noise_m": 0.001}, 10),
    ],
    ids=["at rest", "circling, in MSM4", "circling, with noise"],
)
def test_rtk_fixes_the_ambiguities_and_finds_the_rover(record, request, path, msm, noise, limit_mm):
    times = NOON + np.arange(0, 600, 15)
    _, base, orbits = record("base", Receiver(HERE, seed=1, **noise), times, msm)
    epochs, rover, _ = record("rover", Receiver(path, seed=2, **noise), times, msm)
    # With one iteration, RTKLIB takes the rover's hydrostatic delay at its single point height.
    found = solve(rover, base, orbits, mode="kinematic", base=HERE, more={"pos2-niter": 2})
    assert set(found.quality) == {FIXED}
    assert worst(f"RTK over 500 m, {request.node.callspec.id}", found.errors_m(epochs)) < limit_mm


@pytest.mark.parametrize("place", [HERE, Place(-52.0, 150.0, 2000.0)], ids=["north", "south and high"])
def test_ppp_follows_a_zenith_delay_that_changes(record, place):
    air = Air(sea_level_zwd_m=lambda time: 0.25 + 0.08 * math.sin((time - NOON) / 600))
    epochs, *files = record("one", Receiver(place, air), NOON + np.arange(0, 7200, 120))
    # RTKLIB gives a broadcast orbit a sigma of metres, so only a loose delay leaves its first guess.
    free = {"stats-prntrop": 10, "pos1-elmask": 5} | antenna(1, place)
    found = solve(*files, mode="ppp-fixed", troposphere="est-ztd", ionosphere="dual-freq", more=free)
    delays = found.status("TROP")
    errors_m = [float(delays[epoch.time][0][2]) - epoch.zhd_m - epoch.zwd_m for epoch in epochs]
    assert np.ptp([epoch.zwd_m for epoch in epochs[30:]]) > 0.05
    assert worst("PPP zenith delay in the second hour", errors_m[30:]) < 3
