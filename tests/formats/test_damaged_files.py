"""Whatever is done to a file or message, its reader gives a result, a Fault or one of our errors."""

import json
from contextlib import closing, suppress
from pathlib import Path

import hatanaka
import pytest

from tests.formats.damage import CASES, damaged
from tests.support.builders import COST, JOZ2_TOML, NOON, gga, gsv, nmea, rmc, sky_json
from tropostream.errors import InputError, TropostreamError
from tropostream.formats.calibration import read_calibration
from tropostream.formats.receiver.stream import Receiver
from tropostream.formats.rinex.nav import read_navigation
from tropostream.formats.rinex.obs import ObservationFile
from tropostream.formats.rinex.obs_lines import Lines
from tropostream.formats.weather.file import read_weather
from tropostream.formats.weather.stream import decode_weather
from tropostream.formats.ztd.file import read_ztd
from tropostream.formats.ztd.message import decode_ztd
from tropostream.service.config.toml_file import read_toml

CALIBRATION = (Path(__file__).parents[1] / "stored" / "calibration-v1.json").read_text()
SENTENCES = rmc(NOON) + gga(NOON) + nmea("GNGSA,A,2,05,07,,,,,,,,,,,2,1,1") + gsv((5, 40, 120), (7, 9, 8))


def case(name):
    return (CASES / name).read_bytes()


def observations(path, _):
    with closing(Lines(path)) as lines:
        return list(ObservationFile(lines).records())


def weather(path, on_fault):
    return read_weather(path, on_fault=on_fault)


def delays(path, on_fault):
    return read_ztd(path, on_fault=on_fault)


def resealed(path, _):
    """Damaged sentences with good checksums, so that they reach the parsers."""
    bodies = (line.strip("$").partition("*")[0] for line in path.read_text("latin-1").splitlines())
    return Receiver(65).feed(nmea(*filter(None, bodies)) + rmc(NOON + 1))


READERS = {
    "calibration": (json.dumps(json.loads(CALIBRATION)).encode(), lambda path, _: [read_calibration(path)]),
    "RINEX MET": (case("gps-time.rnx"), weather),
    "weather CSV": (b"time;pressure_hpa;rh\n25.06.2026 12:00;1.000,5;46\n25.06.2026 12:01;999,5;4", weather),
    "navigation": (case("orbits.nav"), read_navigation),
    "observations": (case("last-line-missing.26o"), observations),
    "compress": (case("packed.26o.Z"), observations),
    "Hatanaka": (hatanaka.rnx2crx(case("closing-line.rnx").removesuffix(b"END OF FILE")), observations),
    "SINEX_TRO": (case("sigma-unit.tro"), delays),
    "COST-716": (COST.format("0000002A").encode(), delays),
    "delay CSV": (case("two-cases.csv"), delays),
    "TOML": (JOZ2_TOML.encode(), lambda path, _: [read_toml(path)]),
    "NMEA": (SENTENCES, resealed),
    "JSON sky": (
        sky_json(NOON, base="A", lat_deg=1, lon_deg=2, height_m=3).encode(),
        lambda path, _: Receiver(65).message(path.read_bytes()),
    ),
    "weather message": (
        b'{"time": 1782388800, "pressure": "990"}\n$WIXDR,C,9.1,C,0,P,990,H,0\n0R2,Ta=2.5C,Ua=45.0P\n',
        lambda path, _: decode_weather(path.read_bytes(), NOON),
    ),
    "delay message": (
        b'{"station": "A", "time": 1782388800, "ztd_m": "2.3"}\n$TROP,2410,100.000,6,1,2.3456,0.0125',
        lambda path, _: decode_ztd(path.read_bytes()),
    ),
}


@pytest.mark.parametrize("kind", READERS)
def test_damage(tmp_path, kind):
    whole, read = READERS[kind]
    path = tmp_path / "f"
    for copy in damaged(whole, 20 if kind == "Hatanaka" else 100):
        path.write_bytes(copy)
        found = []
        with suppress(TropostreamError):
            found += read(path, found.append)
        assert "\\ud8" not in repr(found).replace("\\\\", ""), copy


@pytest.mark.parametrize(
    ("where", "value"),
    [
        *[("wet.terms.1.coefficient", value) for value in (float("nan"), float("inf"), 1e300, 50, 10**400)],
        *[("wet.terms.1.low", value) for value in (float("-inf"), -1e300, 900)],
        ("wet.terms.0.coefficient", 3),
        ("seasonal.terms.0.high", 40),
        ("wet.sigma_floor_m", 1e-160),
        ("wet.sigma_share", -1),
        ("site.lat_deg", 1e300),
        ("site.geoid_m", 1e9),
        ("first_time", 1e300),
        ("last_time", 0),
        ("quality.variance_factor", float("nan")),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_calibration_with_an_absurd_number_is_refused(tmp_path, where, value):
    document = inner = json.loads(CALIBRATION)
    *steps, last = where.split(".")
    for step in steps:
        inner = inner[int(step) if step.isdigit() else step]
    inner[last] = value
    (tmp_path / "f").write_text(json.dumps(document))
    with pytest.raises(InputError, match="is damaged"):
        read_calibration(tmp_path / "f")
