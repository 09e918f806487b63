from pathlib import Path

import pytest

from tests.support import JOZ2_TOML
from tropostream.service.config_load import load_config

ROOT = Path(__file__).parents[2]
FIELD = JOZ2_TOML + '[station.pressure]\ntopic = "a/b"\n'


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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(check, encoding):
    assert "JOZ2: 52.0978°" in check("# Józefosaw\n" + JOZ2_TOML, encoding).out


def test_a_station_overrides_single_keys(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text("[qc]\nwindow_s = 100\nstale_s = 50\n" + JOZ2_TOML + "qc.stale_s = 70")
    config = load_config(path)
    qc = config.stations["JOZ2"].settings.qc
    assert (qc.window_s, qc.stale_s, config.rover_settings.qc.stale_s) == (100, 70, 50)
