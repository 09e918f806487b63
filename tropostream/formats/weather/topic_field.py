"""One quantity from a topic that the user already has, by a configured field and unit."""

from tropostream.errors import ConfigError
from tropostream.formats.common.json_input import MAX_BYTES, load_json
from tropostream.formats.common.timestamps import parse_time
from tropostream.formats.common.units import (
    MISSING_WORDS,
    PRESSURE,
    UNITS,
    Gathered,
    conversion,
    is_sea_level_key,
)
from tropostream.formats.records import Fault, Reading
from tropostream.formats.weather import senml
from tropostream.formats.weather.key_value import parse_form
from tropostream.formats.weather.line import to_text

_ABSENT = object()


def check_field(quantity: str, field: str | None, unit: str) -> None:
    """Raise ConfigError unless `decode_field` can use these settings."""
    if quantity not in UNITS:
        raise ConfigError(f"unknown quantity {quantity!r}: use one of {', '.join(UNITS)}")
    if conversion(quantity, unit) is None:
        raise ConfigError(f"unknown {quantity} unit {unit!r}: use one of {', '.join(UNITS[quantity])}")
    if quantity == PRESSURE and field and is_sea_level_key(field.rpartition(".")[2].rpartition("/")[2]):
        raise ConfigError(
            f"field {field!r} is pressure reduced to sea level: name the station pressure instead "
            "(WeeWX: pressure_mbar, Tasmota: Pressure, Ecowitt: baromabsin)"
        )


def decode_field(
    payload: bytes, quantity: str, field: str | None, unit: str, time_field: str | None = None
) -> Reading | Fault | None:
    """A reading of one quantity, or None if the sender marks it as missing.

    `field` is a dotted path into JSON, a SenML name or a form key; None means a bare number.
    """
    if len(payload) > MAX_BYTES:
        return Fault("too_long", f"a message of more than {MAX_BYTES} bytes")
    text = to_text(payload).strip("\ufeff\0 \t\r\n")
    if field is None or text.lower() in MISSING_WORDS:
        return _reading(quantity, text.strip('"'), unit, None)
    document = parse_form(text) if "=" in text and not text.startswith(("{", "[")) else load_json(payload)
    if isinstance(document, Fault):
        return document
    if senml.is_pack(document):
        records = senml.resolve(document, None)
        if isinstance(records, Fault):
            return records
        if named := [record for record in records if field in (record.name, record.full_name)]:
            newest = max(reversed(named), key=lambda record: record.time or 0.0)
            return _reading(quantity, newest.value, unit, newest.time)
    raw = _follow(document, field)
    if raw is _ABSENT:
        return Fault("missing_field", f"the message has no field {field!r}")
    time = None
    if time_field is not None:
        time = parse_time(_follow(document, time_field), zoneless_utc="utc" in time_field.lower())
        if time is None:
            return Fault("bad_time", f"field {time_field!r} is not RFC 3339 with a zone, nor Unix seconds")
    return _reading(quantity, raw, unit, time)


def _follow(value: object, path: str) -> object:
    """The value at a dotted path, or _ABSENT. A key may itself hold dots, and a number indexes an array."""
    if isinstance(value, list):
        value = {str(index): each for index, each in enumerate(value)}
    if not isinstance(value, dict):
        return _ABSENT
    if path in value:
        return value[path]
    for at, character in enumerate(path):
        if character == "." and path[:at] in value:
            return _follow(value[path[:at]], path[at + 1 :])
    return _ABSENT


def _reading(quantity: str, raw: object, unit: str, time: float | None) -> Reading | Fault | None:
    found = Gathered()
    found.add(quantity, raw, unit)
    return found.decoded(time)[0] if found.faults or found.values[quantity] is not None else None
