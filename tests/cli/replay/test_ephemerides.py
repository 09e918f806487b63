"""Directions from broadcast orbits, against RTKLIB's and against real receivers'."""

import csv
import json
import math
from collections import defaultdict

import pytest
from pynmeagps import ecef2llh

from tests.figures.tracking import NAVIGATION
from tests.support.builders import sky_json, unix

ESBC = "--site={},{},{}".format(*ecef2llh(3582104.7657, 532590.1784, 5232755.1390))


@pytest.fixture(scope="module")
def rtklib(data):
    """Satellite: (elevation, azimuth), by UTC."""
    skies = defaultdict(dict)
    for row in csv.DictReader(
        (data / "positioning" / "ESBC_2020_177" / "azel_12h.csv").read_text().splitlines()
    ):
        skies[unix(row["gpst"] + "Z") - 18][row["sat"]] = (
            float(row["elevation_deg"]),
            float(row["azimuth_deg"]),
        )
    return skies


@pytest.fixture
def replay(cli, data, tmp_path):
    def run(skies, *words):
        lines = [sky_json(time, list(sky), *zip(*sky.values(), strict=True)) for time, sky in skies.items()]
        (tmp_path / "sky").write_text("\n".join(lines))
        return cli("replay", ESBC, "--gnss", tmp_path / "sky", "--nav", data / NAVIGATION, *words)

    return run


def whole(skies, make=round):
    return {t: {sat: (make(e), round(a)) for sat, (e, a) in sky.items()} for t, sky in skies.items()}


def rows(message):
    return zip(
        *(message[key] for key in ("sat", "elevation_deg", "azimuth_deg", "sat_geometry")), strict=True
    )


def test_angles_agree_with_rtklib_within_a_thousandth_of_a_degree(rtklib, replay):
    messages = replay(whole(rtklib)).messages
    systems, left = set(), set()
    for message in messages:
        for sat, elevation_deg, azimuth_deg, how in rows(message):
            if how == "ephemeris":
                assert (elevation_deg, azimuth_deg) == pytest.approx(
                    rtklib[unix(message["time"])][sat], abs=0.001
                )
                systems.add(sat if sat == "C05" else sat[0])
            else:
                left.add(sat)
    assert (len(messages), systems) == (len(rtklib), {"G", "R", "E", "C", "C05", "J"})
    assert left <= {"E14", "E18"}  # flagged unhealthy


def test_an_ephemeris_that_cannot_be_used_is_counted_and_the_report_stands(rtklib, replay):
    time, sky = next(iter(whole(rtklib).items()))
    sat = max(sky, key=lambda sat: sky[sat][0])
    result = replay({time: sky | {sat: (sky[sat][0] - 5, sky[sat][1]), "S23": (20, 150), "E14": (30, 30)}})
    [message] = result.messages
    assert {each for each, *_, how in rows(message) if how == "reported"} >= {sat, "S23", "E14"}
    assert message["geometry"] == "ephemeris"
    assert "1 × ephemeris disagrees" in result.err
    assert "1 × ephemeris missing" in result.err
    late = replay({time + 2 * 86400: sky})
    assert set(late.messages[0]["sat_geometry"]) == {"reported"}
    assert f"{len(sky)} × ephemeris stale" in late.err


@pytest.mark.parametrize(("make", "expected_deg"), [(round, 20), (math.floor, 20.5)])
def test_truncation_is_detected_and_applied_to_satellites_without_an_ephemeris(
    rtklib, replay, make, expected_deg
):
    skies = {t: sky | {"S23": (20, 150)} for t, sky in list(whole(rtklib, make).items())[:10]}
    first, *_, last = replay(skies).messages
    assert (first["elevation_deg"][-1], last["elevation_deg"][-1]) == (20, expected_deg)
    assert last["sigma_m"][-1] < first["sigma_m"][-1]


def test_a_json_sky_may_name_satellites_only(cli, data, rtklib, tmp_path):
    time, sky = next(iter(rtklib.items()))
    (tmp_path / "sky").write_text(json.dumps({"time": time, "sat": ["C12"]}))
    [message] = cli("replay", ESBC, "--gnss", tmp_path / "sky", "--nav", data / NAVIGATION).messages
    assert message["elevation_deg"] == pytest.approx([sky["C12"][0]], abs=0.001)


def test_a_receivers_own_ephemerides_agree_with_its_gsv(cli, data):
    expected = (data / "receivers" / "expected" / "ublox-zed-f9r.csv").read_text().splitlines()
    last = cli("replay", "--gnss", data / "receivers" / "ublox-zed-f9r.log").messages[-1]
    gpsd = {row["sat"]: row for row in csv.DictReader(expected) if row["utc"][:19] == last["time"][:19]}
    assert last["sat_geometry"].count("ephemeris") >= 35
    apart = [abs(deg - float(gpsd[sat]["elevation_deg"])) for sat, deg, *_ in rows(last) if sat in gpsd]
    assert len(apart) >= 35
    assert (
        max(apart) < 1.1
    )  # half a degree of rounding, and it renews each satellite only once a minute or so


@pytest.mark.parametrize(
    ("name", "words", "count", "last", "systems"),
    [  # The last times are convbin's, less the leap seconds. It skips USCL's final 1002, a second later,
        # and takes GMSD's BeiDou, which is stamped with GPS time, for an epoch 14 s later.
        ("ntrip-msm7-eph-1006.bin", [], 32, "2024-08-18T21:14:39Z", "CEGR"),
        ("ntrip-chunked.bin", [], 32, "2024-08-18T21:14:39Z", "CEGR"),
        ("testglo.rtcm3", [], 186, "2009-12-18T23:09:50Z", "GR"),
        ("USCL00CHL0-one-of-each.rtcm3", [], 2, "2024-03-13T16:35:28Z", "G"),
        ("GMSD7_20121014.rtcm3", ["--site=30.556,131.016,140"], 226, "2012-10-14T00:03:44Z", "GR"),
    ],
)
def test_rtcm_alone(cli, data, name, words, count, last, systems):
    messages = cli("replay", "--gnss", data / "rtcm" / name, *words).messages
    times = [unix(message["time"]) for message in messages]
    assert times == [unix(last) - seconds for seconds in reversed(range(count))]
    assert {message["geometry"] for message in messages} == {"ephemeris"}
    assert {sat[0] for sat in messages[-1]["sat"]} == set(systems)
