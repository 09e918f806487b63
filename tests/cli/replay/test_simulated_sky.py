"""The directions and delays that `replay` gives, against the simulator's truth."""

import json
import math

import numpy as np
import pytest

from tests.support.builders import NOON, iso, sky_json, unix
from tests.support.rtklib import convert
from tropostream.simulator import Air, Place, Receiver, stream

HERE = Place(47.1, 8.3, 500.0)
SITE = "--site=47.1,8.3,500"


@pytest.fixture
def replay(replay):
    """These tests need only the messages."""
    return lambda *words, **files: replay(*words, **files).messages


def errors(messages, epochs, name):
    """What was published less the truth, for every satellite of every epoch."""
    assert [(unix(m["time"]), sorted(m["sat"])) for m in messages] == [
        (e.time, sorted(e.sat)) for e in epochs
    ]
    return np.concatenate(
        [
            message[name] - getattr(epoch, name)[[epoch.sat.index(sat) for sat in message["sat"]]]
            for message, epoch in zip(messages, epochs, strict=True)
        ]
    )


def whole_degrees(epochs, make=round, **more):
    """JSON skies as a receiver reports them, each with the receiver's place."""
    return "\n".join(
        sky_json(
            epoch.time,
            epoch.sat + list(more),
            [*map(make, epoch.elevation_deg.tolist()), *more.values()],
            [*map(round, epoch.azimuth_deg.tolist()), *[180] * len(more)],
            **vars(epoch.place),
        )
        for epoch in epochs
    )


@pytest.mark.parametrize(
    ("place", "start", "msm"),
    [(HERE, NOON, 7), (Place(-33.9, -70.7, 3000.0), unix("2023-12-30T23:30:00Z"), 4)],
    ids=["north and east", "south and west, into a new week"],
)
def test_rtcm_alone_gives_the_true_angles_to_a_thousandth_of_a_degree(replay, place, start, msm):
    epochs = Receiver(place).observe(start + np.arange(0, 7200, 361))  # these fall on every second of four
    messages = replay(gnss=b"".join(stream(epochs, msm=msm)))
    assert {how for message in messages for how in message["sat_geometry"]} == {"ephemeris"}
    assert np.abs(errors(messages, epochs, "elevation_deg")).max() < 0.001
    aside = np.cos(np.radians(np.concatenate([message["elevation_deg"] for message in messages])))
    assert np.abs(errors(messages, epochs, "azimuth_deg") * aside).max() < 0.001


def test_a_navigation_file_replaces_whole_degrees_unless_the_receiver_disagrees(replay, tmp_path):
    epochs = Receiver(HERE).observe(NOON + np.arange(0, 3600, 601))
    _, nav = convert(tmp_path / "base", b"".join(stream(epochs)), NOON)
    messages = replay("--nav", nav, gnss=whole_degrees(epochs))
    assert np.abs(errors(messages, epochs, "elevation_deg")).max() < 0.001
    for skies in (
        whole_degrees(epochs[:1], lambda deg: round(deg) + (5 if deg < 45 else -5)),
        whole_degrees(epochs[:1]).replace("2026-06-25", "2026-06-26"),
    ):
        assert set(replay("--nav", nav, gnss=skies)[0]["sat_geometry"]) == {"reported"}


@pytest.mark.parametrize("place", [HERE, Place(-52.0, 150.0, 2000.0)], ids=["north", "south and high"])
def test_with_the_true_pressure_and_zenith_delay_the_slants_are_the_true_ones(replay, place):
    air = Air(sea_level_pressure_hpa=1025.0, sea_level_zwd_m=0.22)
    epochs = Receiver(place, air).observe(NOON + np.arange(0, 240, 60))
    weather = {"pressure_hpa": air.pressure_hpa(place, NOON), "temperature_c": 10, "humidity_pct": 70}
    ztd = f"time,ztd_m,ztd_sigma_m\n{iso(NOON)},{epochs[0].zhd_m + epochs[0].zwd_m},0.001\n"
    site = f"--site={place.lat_deg},{place.lon_deg},{place.height_m}"
    files = {"gnss": b"".join(stream(epochs)), "met": json.dumps({"time": iso(NOON), **weather}), "ztd": ztd}
    for mapping, share in ("niell", 0.0005), ("gmf", 0.001):
        messages = replay(site, "--geoid=0", "--mapping", mapping, **files)
        assert messages[0]["zhd_m"] == pytest.approx(epochs[0].zhd_m, abs=0.0002)
        found_m = np.concatenate([message["slant_m"] for message in messages])
        assert np.abs(errors(messages, epochs, "slant_m") / found_m).max() < share


@pytest.mark.parametrize(("make", "expected_deg"), [(round, 20), (math.floor, 20.5)])
def test_truncation_is_learnt_from_ephemerides_and_undone_where_there_is_none(
    replay, tmp_path, make, expected_deg
):
    epochs = Receiver(HERE).observe(NOON + np.arange(0, 600, 60))
    _, nav = convert(tmp_path / "base", b"".join(stream(epochs)), NOON)
    first, *_, last = replay("--nav", nav, gnss=whole_degrees(epochs, make, S23=20))
    assert [m["elevation_deg"][m["sat"].index("S23")] for m in (first, last)] == [20, expected_deg]


def turning(time):
    """An aircraft that circles at 150 m/s, once in ten minutes."""
    angle = math.tau * (time - NOON) / 600
    return HERE.moved(east_m=14_300 * math.cos(angle), north_m=14_300 * math.sin(angle))


@pytest.mark.parametrize(
    ("path", "make", "rounding"),
    [(HERE, math.floor, "truncate"), (turning, round, "round")],
    ids=["truncating at rest", "rounding in a turn"],
)
def test_tracking_recovers_the_elevation_from_whole_degrees(replay, path, make, rounding):
    epochs = Receiver(path).observe(NOON + np.arange(0, 1200, 4))
    messages = replay("--rounding", rounding, gnss=whole_degrees(epochs, make))
    errors_deg = np.abs(errors(messages[-100:], epochs[-100:], "elevation_deg"))
    assert np.median(errors_deg) < 0.025  # a tenth of what rounding leaves


def southwards(time):
    return HERE.moved(north_m=-230 * (time - NOON))


def test_an_aircrafts_travel_reaches_the_satellites_that_were_hidden_meanwhile(replay):
    epochs = Receiver(southwards).observe(NOON + np.arange(0, 1300, 4))
    skies = [json.loads(line) for line in whole_degrees(epochs).splitlines()]
    for sky in skies[285:300]:
        sky |= {name: sky[name][:1] for name in ("sat", "elevation_deg", "azimuth_deg")}
    in_view, hidden = (
        replay("--rounding", "round", gnss=text)[300]
        for text in (whole_degrees(epochs), "\n".join(map(json.dumps, skies)))
    )
    apart_deg = np.abs(np.subtract(hidden["elevation_deg"], in_view["elevation_deg"]))
    assert np.median(apart_deg) < 0.01  # the minute's travel tilts the horizon by 0.12°
