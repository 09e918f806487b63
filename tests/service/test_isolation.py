"""Hostile senders beside healthy ones, through a real broker, with the timers running."""

import json
import math
import os
import signal
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.support.builders import JOZ2_TOML, WEATHER, gga, gsv, iso, program, rmc, sky_json
from tests.support.processes import Client, Mosquitto, Service, get, until

CASES = Path(__file__).parents[1] / "cases" / "files"
SKY = gsv((5, 40, 120), (7, 12, 251))
HEALTHY = [f"H{n}" for n in range(6)]
STATIONS = "".join(
    JOZ2_TOML.replace("JOZ2", name).replace("52.0978", f"52.{n}") for n, name in enumerate(HEALTHY)
)
# A configured station is its neighbours' witness, so the hostile one is out of their reach.
BAD = '[[station]]\nid = "BAD"\n'

extreme = st.sampled_from(
    [0, -1, 1e-160, 1e-9, 1e9, 1e160, 1e308, -237.3, -273.15, 29_999, None, "nan", "\ud800"]
)


def near(low, high):
    """Mostly in range, or hardly a message would get past its parser."""
    return st.integers(0, 7).flatmap(lambda die: extreme if die == 7 else st.floats(low, high))


offsets_s = st.sampled_from([0, 0, 0, 60, 299, -1, -3600, -4 * 86400, -4e8, 4e8])
places = st.fixed_dictionaries(
    {"lat_deg": near(-90, -40), "lon_deg": near(-180, 360), "height_m": near(-600, 30_000)}
)
sats = st.sampled_from([*["G05", "G07", "E11", "C01"] * 5, "G0\uff15", "G99", "X01", "", "G\ud800"])
skies = st.lists(st.tuples(sats, near(-5, 90), near(0, 360)), min_size=1, max_size=4).map(
    lambda rows: dict(zip(("sat", "elevation_deg", "azimuth_deg"), zip(*rows, strict=True), strict=True))
)
bases = st.sampled_from(["H0", "H0", "BAD", "nobody", "\ud800"])
messages = st.one_of(
    st.tuples(
        st.just("gnss"),
        st.builds(
            lambda a, b, c: a | b | c, places, skies, st.fixed_dictionaries({}, optional={"base": bases})
        ),
    ),
    st.tuples(
        st.just("met"),
        st.fixed_dictionaries(
            {},
            optional={
                "pressure_hpa": near(250, 1100),
                "temperature_c": near(-90, 60),
                "humidity_pct": near(0, 105),
            },
        ),
    ),
    st.tuples(st.just("ztd"), st.fixed_dictionaries({"ztd_m": near(2.2, 2.5), "ztd_sigma_m": near(0, 0.05)})),
    st.tuples(st.sampled_from(["gnss", "met", "ztd", "base"]), st.binary(min_size=1, max_size=200)),
    st.tuples(st.just("gnss"), st.sampled_from([0, 8000, 29_000]).map(lambda up: ("nmea", up))),
)
attacks = st.lists(
    st.tuples(st.sampled_from(["BAD", "van", "kite"]), offsets_s, messages), min_size=5, max_size=25
)


def hostile(body, time):
    if isinstance(body, tuple):
        return rmc(time) + gga(time, altitude=body[1], place="6000.0000,S,00700.0000,E") + SKY
    return json.dumps(body | {"time": time}) if isinstance(body, dict) else body


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Two workers with the same stations. Only `beset` hears the hostile senders."""
    folder = tmp_path_factory.mktemp("twins")
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(program("mosquitto"), folder))
        beset, _ = (
            stack.enter_context(Service(folder, broker.port, f'prefix = "{prefix}"{STATIONS}{BAD}'))
            for prefix in ("beset", "calm")
        )
        client = stack.enter_context(Client(broker.port, "+/out/+/slant"))
        started = round(time.time())
        for prefix in ("beset", "calm"):
            for name in HEALTHY:
                client.publish(f"{prefix}/in/{name}/met", WEATHER | {"time": iso(started)})
        yield beset, client, iter(range(started, started + 500))


@settings(max_examples=40, phases=[Phase.generate])
@given(attacks)
def test_no_healthy_epoch_is_lost_or_changed(twins, attack):
    beset, client, seconds = twins
    second, now = next(seconds), time.time()
    del client.heard[:]
    for index, (name, offset_s, (feed, body)) in enumerate(attack):
        client.publish(f"beset/in/{name}/{feed}", hostile(body, now + offset_s))
        if index == len(attack) // 2:
            for prefix in ("beset", "calm"):
                for each in HEALTHY:
                    client.publish(f"{prefix}/in/{each}/gnss", sky_json(second))

    def answers(prefix):
        heard = [m for m in list(client.heard) if m.topic.startswith(f"{prefix}/out/H")]
        return sorted((json.loads(m.payload) | {"age_s": None} for m in heard), key=lambda m: m["station"])

    until(lambda: len(answers("beset")) == len(answers("calm")) == len(HEALTHY), "every healthy epoch")
    assert answers("beset") == answers("calm")
    assert {m["source"] for m in answers("beset")} == {"met"}
    for message in [json.loads(m.payload) for m in list(client.heard)]:
        assert 0 < message["zhd_m"] + message["zwd_m"] < 4
        assert all(math.isfinite(value) for value in message["slant_m"] + message["sigma_m"])
    time.sleep(0.2)  # so that the rounds outlast a review of every station
    assert get(beset.url + "/healthz")[0] == 200
    assert "internal_error" not in beset.log


def test_the_rovers_that_once_ended_the_process(serve, client):
    service, now = serve(JOZ2_TOML), time.time()
    for name in ("precise", "balloon"):
        client.send(name, "gnss", sky_json(now, lat_deg=45, lon_deg=7, height_m=100))
        client.send(name, "met", WEATHER)
    client.send("precise", "ztd", {"time": iso(now + 60), "ztd_m": 2.36, "ztd_sigma_m": 1e-160})
    client.send("balloon", "gnss", sky_json(now + 1, lat_deg=45, lon_deg=7, height_m=29_900))
    client.await_one("JOZ2", "zenith")  # from the first review
    client.send("precise", "gnss", sky_json(now + 2))
    assert client.await_count("precise", "slant", 2)[-1]["ztd_sigma_m"] >= 0.001
    assert 0 < client.await_count("balloon", "slant", 2)[-1]["zhd_m"] < 0.1
    assert service.metric("drops_total", reason="internal_error") == 0


def test_a_backlog_in_one_message_gives_few_retained_messages(serve, client):
    service, now = serve(JOZ2_TOML), round(time.time())
    client.send(
        "JOZ2",
        "ztd",
        json.dumps(
            [{"time": now - 60 * n, "ztd_m": 2.4 + n % 2 / 1000} for n in range(1700)], separators=(",", ":")
        ),
    )
    [zenith] = client.await_count("JOZ2", "zenith", 1)
    assert zenith["ztd_m"] == pytest.approx(2.4, abs=0.002)
    assert service.metric("drops_total", station="JOZ2", reason="too_large") == 1

    rows = [json.dumps({"time": now - n, "pressure_hpa": 998 + n / 1000}) for n in range(999, -1, -1)]
    client.send("JOZ2", "met", "\n".join(rows))
    client.await_one("JOZ2", "zenith", lambda m: m["pressure_hpa"] == 998)
    assert service.metric("qc_verdicts_total", quantity="pressure") == 1000
    assert len(client.messages("JOZ2", "zenith")) <= 13


def test_a_weather_message_of_very_many_lines_is_refused_unread(serve, client):
    service = serve(JOZ2_TOML)
    client.send("JOZ2", "met", b"x\n" * 30_000)
    until(lambda: service.metric("drops_total", station="JOZ2", reason="too_large"))
    assert service.metric("parse_errors_total") == 0


def test_a_retained_checkpoint_with_nan_in_it_is_counted_against_its_station(serve, client):
    client.publish(
        "tropostream/state/A", (CASES / "nan-checkpoint.bin").read_bytes(), retain=True
    ).wait_for_publish()
    service = serve('[[station]]\nid = "A"\nlat_deg = 48\nlon_deg = 11\nheight_m = 100\ngeoid_m = 0')
    client.send("A", "met", WEATHER)
    assert client.await_one("A", "zenith", lambda m: m["source"] == "met")["qc"]["pressure"] == "unchecked"
    assert service.metric("drops_total", station="A", reason="bad_checkpoint") == 1


def test_a_reload_of_a_file_that_is_empty_cut_short_or_mistyped_loses_no_state(serve, client, mosquitto):
    first, last = (JOZ2_TOML.replace("JOZ2", name) for name in ("FIRST", "LAST"))
    quiet = "[network]\nenabled = false"
    service, reloads = serve(quiet + first + last), {"applied": 0, "refused": 0}

    def reload(text, result):
        service.configure(quiet + text)
        service.process.send_signal(signal.SIGHUP)
        reloads[result] += 1
        until(lambda: service.metric("config_reloads_total", result=result) == reloads[result], text)

    def source(name):
        client.send(name, "gnss", sky_json(at := round(time.time()) + sum(reloads.values())))
        return client.await_one(name, "slant", lambda m: m["time"] == iso(at))["source"]

    for name in ("FIRST", "LAST"):
        client.send(name, "met", WEATHER)
        client.await_one(name, "zenith", lambda m: m["source"] == "met")
    reload("", "refused")
    reload(first + last + 'calibration = "a\\u0000b"', "refused")
    for slip in (first.replace("FIRST", "FRIST") + last, first + last.partition("2.52")[0]):
        reload(slip, "applied")
        reload(first + last, "applied")
        assert (source("FIRST"), source("LAST")) == ("met", "met")
    reload(first.replace("FIRST", "first") + last, "applied")
    reload(first.replace("FIRST", "first"), "applied")
    service.stop(signal.SIGKILL)
    service.configure(quiet + first + last)
    service.start()
    assert (source("FIRST"), source("LAST")) == ("met", "met")
    assert "Traceback" not in service.log


def test_every_station_gets_its_own_watched_file_and_no_name_forges_a_log_line(serve, client, tmp_path):
    (folder := tmp_path / "ztd").mkdir()
    now, names = time.time(), [f"S{n:03d}" for n in range(300)]
    for name in names:
        (folder / f"{name}.csv").write_text(f"time,ztd_m\n{iso(round(now))},2.38\n")
    (folder / "x\n2026-01-01T00:00:00Z INFO forged.csv").write_text("nothing\n")
    os.mkfifo(folder / "pipe.csv")
    stations = "".join(JOZ2_TOML.replace("JOZ2", name) for name in names)
    service = serve(f'[ztd]\npath = "{folder}"\n[network]\nenabled = false{stations}')
    until(lambda: service.metric("source_info", source="gnss") == 300, "every station's delay")
    until(lambda: "forged" in service.log)
    assert not [line for line in service.log.splitlines() if line.startswith("2026-01-01")]
