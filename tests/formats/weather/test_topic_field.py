import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tropostream.errors import ConfigError
from tropostream.formats.records import Reading
from tropostream.formats.weather.topic_field import check_field, decode_field


@pytest.mark.parametrize(
    ("payload", "field", "unit"),
    [
        (b"990.1\n", None, "hPa"),
        (b'"99.01"', None, "KPA"),
        (b'{"BME280":{"Pressure":990.1}}', "BME280.Pressure", "mbar"),
        (b'{"a.b":[1,{"p":"99010"}]}', "a.b.1.p", "Pa"),
        (b'[{"bn":"roof/","n":"t","v":3},{"n":"p","v":99010}]', "roof/p", "Pa"),
        (b"PASSKEY=x&p=0.9901", "p", "bar"),
    ],
)
def test_fields(payload, field, unit):
    check_field("pressure", field, unit)
    assert decode_field(payload, "pressure", field, unit) == Reading(None, 990.1)


def test_other_quantities():
    assert decode_field(b"68", "temperature", None, "°F") == Reading(temperature_c=20)
    assert decode_field(b"0", "temperature", None, "C") == Reading(temperature_c=0)
    assert decode_field(b"0.5", "humidity", None, "fraction") == Reading(humidity_pct=50)


@pytest.mark.parametrize("payload", [b"nan", b"None", b"unavailable", b"", b"-999.9"])
def test_missing_values(payload):
    assert decode_field(payload, "pressure", None, "hPa") is None
    assert decode_field(b'{"p":"%s"}' % payload, "pressure", "p", "hPa") is None


def test_time_field():
    payload = b'{"p":990,"at":"2024-05-26T16:00:00Z","local":"2024-05-26T18:00:00"}'
    assert decode_field(payload, "pressure", "p", "hPa", "at") == Reading(1716739200, 990)
    assert decode_field(payload, "pressure", "p", "hPa", "local").reason == "bad_time"


@pytest.mark.parametrize(
    ("payload", "field", "reason"),
    [(b"inf", None, "bad_value"), (b'{"q":1}', "p", "missing_field"), (b'{"p":', "p", "bad_json")],
)
def test_faults(payload, field, reason):
    assert decode_field(payload, "pressure", field, "hPa").reason == reason


@pytest.mark.parametrize(
    "field", ["BME280.SeaPressure", "barometer_mbar", "altimeter_inHg", "baromrelin", "qnh"]
)
def test_sea_level_fields_are_refused(field):
    with pytest.raises(ConfigError, match="sea level"):
        check_field("pressure", field, "hPa")


def test_unknown_unit_lists_the_known():
    with pytest.raises(ConfigError, match=r"'furlong'.*hPa.*inHg"):
        check_field("pressure", None, "furlong")


@given(st.binary() | st.floats().map(lambda x: b'{"p":%r}' % x), st.sampled_from([None, "p", "p.0"]))
def test_any_payload_is_finite_or_refused(payload, field):
    result = decode_field(payload, "pressure", field, "bar")
    assert not isinstance(result, Reading) or math.isfinite(result.pressure_hpa)
