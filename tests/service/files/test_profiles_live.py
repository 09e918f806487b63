"""Profiles dropped into a watched folder, through a real broker."""

import os
import shutil
import time

import pytest

from tests.support.builders import JOZ2_TOML, iso
from tests.support.processes import until

CONFIG = """
[profile]
path = "air"
[[station]]
id = "DARW"
lat_deg = -12.42
lon_deg = 130.89
height_m = 30
geoid_m = 0
"""


def drop(data, folder, name, age_s=0):
    shutil.copy(data / "profiles/darwin_20060121_0515.csv", part := folder / "new.part")
    os.utime(part, (time.time() - age_s,) * 2)
    part.rename(folder / name)


def test_stale_bad_and_good_files(serve, client, data, tmp_path):
    (folder := tmp_path / "air").mkdir()
    drop(data, folder, "DARW_old.csv", age_s=86400)
    (folder / "broken.nc").write_bytes(b"CDF\x01" + bytes(range(200)))
    service = serve(CONFIG + JOZ2_TOML)
    stale = client.await_one("DARW", "zenith", lambda m: m["reason"].get("profile") == "stale")
    assert stale["mapping"]["name"] == "gmf"
    until(lambda: service.metric("watched_files_total", key="profile.path", result="refused") == 1)
    assert "broken.nc" in service.log

    sky = {"sat": ["G01"], "elevation_deg": [5], "azimuth_deg": [0]}
    client.send("DARW", "gnss", {"time": iso(time.time()), **sky})
    before = client.await_one("DARW", "slant")
    drop(data, folder, "DARW_new.csv")
    easing_in = client.await_one("DARW", "zenith", lambda m: m["mapping"]["name"] == "raytrace")
    assert easing_in["source"] == "climatology"
    time.sleep(1)
    client.send("DARW", "gnss", {"time": iso(time.time()), **sky})
    after = client.await_count("DARW", "slant", 2)[-1]
    assert (before["mapping"]["name"], after["mapping"]["name"]) == ("gmf", "raytrace")
    assert before["zwd_m"] < 0.32  # the profile's is 0.383
    assert after["zwd_m"] == pytest.approx(before["zwd_m"], abs=0.02)
    client.send("JOZ2", "gnss", {"time": iso(time.time()), **sky})
    assert client.await_one("JOZ2", "slant")["source"] == "climatology"


def test_a_profile_that_is_there_at_the_start_counts_at_once(serve, client, data, tmp_path):
    (folder := tmp_path / "air").mkdir()
    drop(data, folder, "darw.csv")
    serve(CONFIG)
    message = client.await_one("DARW", "zenith", lambda m: m["source"] == "profile")
    assert message["zwd_m"] == pytest.approx(0.383, abs=0.002)
    assert message["origin"]["pressure"] == "profile"
