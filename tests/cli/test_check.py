from pathlib import Path

import pytest

from tests.support.builders import JOZ2_TOML
from tropostream.service.config.load import load_config

ROOT = Path(__file__).parents[2]
FIELD = JOZ2_TOML + '[station.pressure]\ntopic = "a/b"\n'
GNSS = JOZ2_TOML + "gnss = "
CASTER = GNSS + '{ url = "ntrip://localhost/M", %s }'


@pytest.fixture
def check(cli, tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "c.toml").write_text(text, encoding)
        return cli("check", "--config", tmp_path / "c.toml")

    return run


@pytest.mark.parametrize(
    "path", [*ROOT.glob("configs/*.toml"), *ROOT.glob("tests/stored/*.toml")], ids=lambda p: p.name
)
def test_examples_and_every_released_version_load(cli, path):
    assert "is valid" in cli("check", "--config", path).out


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("[mqtt]\nprot = 1", "mqtt: unknown key 'prot': did you mean 'port'?"),
        ("[mqqt]", "did you mean 'mqtt'?"),
        (
            JOZ2_TOML.replace("lat_deg", "latitude"),
            "station 'JOZ2': unknown key 'latitude': did you mean 'lat_deg'?",
        ),
        (JOZ2_TOML + "[station.qc]\nwindow = 5", "did you mean 'window_s'?"),
        ("[mqtt]\nelevation_mask_deg = 5", "belongs in [sky]"),
        ('[mqtt]\nport = "1883"', "mqtt.port: expected a whole number, got text"),
        ("[mqtt]\nport = 0", "mqtt.port"),
        ('[mqtt]\nhost = "mqtt://me:hunter2@broker"', "host name alone"),
        ('[mqtt]\npassword = "hunter2"', "use password_env or password_file"),
        ('[mqtt]\nusername = "me"\npassword_env = "hunter2"', "is not set"),
        ('[mqtt]\ntls = true\nca_file = "absent.pem"', "absent.pem"),
        ('[qc]\nspike_test = "median"', "use one of 'mad', 'stddev'"),
        ('[http]\nlisten = "localhost"', "http.listen"),
        (JOZ2_TOML * 2, "configured twice"),
        (JOZ2_TOML.replace("[[station]]", "[station]"), "double brackets"),
        (JOZ2_TOML.replace("JOZ2", "a/#"), "without / + or #"),
        (JOZ2_TOML.replace("52.0978", "nan"), "latitude"),
        (JOZ2_TOML.replace("height_m = 152.52", ""), "missing height_m"),
        (FIELD + 'unit = "furlong"', "unknown pressure unit"),
        (FIELD + 'unit = "hPa"\nfield = "BME280.SeaPressure"', "sea level"),
        (FIELD.replace("a/b", "a/#") + 'unit = "hPa"', "wildcards"),
        (CASTER % 'usrname = "me"', "station 'JOZ2'.gnss: unknown key 'usrname': did you mean 'username'?"),
        (CASTER % "port = 2101", "part of the url"),
        (CASTER % 'password = "hunter2"', "use password_env or password_file"),
        (CASTER % 'username = "me", password_env = "hunter2"', "station 'JOZ2': gnss.password_env: "),
        (CASTER % 'password_file = "p"', "needs a username"),
        (CASTER % 'username = "me:hunter2"', "colon"),
        (CASTER % 'poll = "?"', "poll applies only to tcp:// or serial://"),
        (CASTER % 'ca_file = "ca.pem"', "only to ntrips://"),
        (CASTER % "ntrip_version = 3", "use one of 1, 2"),
        (
            CASTER.replace(JOZ2_TOML, '[[station]]\nid = "A"\n') % "send_gga = true",
            "needs the station's lat_deg",
        ),
        (JOZ2_TOML + 'username = "me"', "belongs in [station.gnss] or in [station.met]"),
        (GNSS + "5", "expected text in quotes or a [table]"),
        (GNSS + '"http://me:hunter2@localhost/M"', "write the URL as ntrip://"),
        (GNSS + '"me:hunter2@localhost/M"', "write the URL as ntrip://"),
        (GNSS + '"ntrip://me:hunter2@localhost"', "mountpoint"),
        (GNSS + '"ntrip://me:hunter2/M"', "a port from 1"),
        (GNSS + '"ntrip://me:12/hunter2@localhost/M"', "stray # or @"),
        (GNSS + '"ntrip://me:[hunter2]@localhost/M"', "write the URL as"),
        (GNSS + '"tcp://localhost"', "a port from 1"),
        (GNSS + '{ url = "tcp://localhost:1", poll = "?", silence_s = 5 }', "longer than poll_interval_s"),
        (GNSS + '"serial://dev/ttyUSB0"', "three slashes"),
        (GNSS + '"serial:///dev/ttyUSB0?baudrate=9600"', "are baud, bytesize"),
        (GNSS + '"serial:///dev/ttyUSB0?parity=X"', "N, E, O"),
        (GNSS + '"serial:///dev/ttyS0"\nmet = "serial:///dev/ttyS0"', "one reader"),
        ("version = 2", "upgrade"),
        ("[mqtt\nport = 1", "line 1"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is(check, text, problem):
    result = check(text)
    assert result.status == 1
    assert problem in result.err
    assert "hunter2" not in result.err


def test_sources_are_shown_without_their_passwords(check):
    out = check(
        GNSS + '"ntrip://me:hunter2@localhost/M"\nmet = "serial:///dev/ttyS0?parity=e&bytesize=7"'
    ).out
    assert "ntrip://localhost:2101/M, reopened after 30 s" in out
    assert "serial:///dev/ttyS0 (9600 7E1), reopened after 900 s" in out
    assert "in the URL of JOZ2 gnss: use password_env" in out
    assert "hunter2" not in out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(check, encoding):
    assert "JOZ2: 52.0978°" in check("# Józefosaw\n" + JOZ2_TOML, encoding).out


def test_a_station_overrides_single_keys(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text("[qc]\nwindow_s = 100\nstale_s = 50\n" + JOZ2_TOML + "qc.stale_s = 70")
    config = load_config(path)
    qc = config.stations["JOZ2"].settings.qc
    assert (qc.window_s, qc.stale_s, config.rover_settings.qc.stale_s) == (100, 70, 50)
