"""Weather as keys and values: our own JSON, WeeWX, Tasmota, Zigbee2MQTT and Ecowitt."""

import re
from collections.abc import Mapping
from urllib.parse import parse_qsl

from tropostream.formats.common.timestamps import parse_time
from tropostream.formats.common.units import (
    HUMIDITY,
    PRESSURE,
    TEMPERATURE,
    UNITS,
    Decoded,
    Gathered,
    is_sea_level_key,
    to_number,
)
from tropostream.formats.records import Fault
from tropostream.formats.weather import senml

FORM = re.compile(r"(?<![^\s?])\w++=[^&\s?]*+(?: [\d:]++)?&\w++=")

# Keys that carry their unit, in lower case, best first.
_KEYS = {
    **{f"pressure_{unit.lower()}": (PRESSURE, unit) for unit in UNITS[PRESSURE]},
    **{f"{name}_{unit}": (TEMPERATURE, unit) for name in ("temperature", "outtemp") for unit in "cfk"},
    **dict.fromkeys(("baromabsin", "absbaromin"), (PRESSURE, "inHg")),
    "tempf": (TEMPERATURE, "F"),
    "tempc": (TEMPERATURE, "C"),
    **dict.fromkeys(("humidity_pct", "outhumidity", "outhumidity_percent", "humidity"), (HUMIDITY, "%")),
}
_WEEWX_UNITS: dict[float | None, tuple[str, str]] = {1: ("inHg", "F"), 16: ("mbar", "C"), 17: ("mbar", "C")}
_SENDER_KEYS = frozenset(("usunits", "datetime", "linkquality", "passkey", "dateutc", "stationtype"))
_TIME_KEYS = ("time", "datetime", "dateutc", "timestamp", "last_seen")
_TASMOTA_KEYS = frozenset(("Pressure", "SeaPressure", "Temperature", "Humidity"))
_TASMOTA_INTERNAL = ("ESP32", "ENERGY", "ANALOG")
_INHG_LIMIT = 40.0
_HPA_LIMIT = 20000.0


def parse_form(text: str) -> dict[str, object]:
    return dict(parse_qsl(text.strip(), keep_blank_values=True))


def decode_value(value: object, now: float | None) -> Decoded:
    """The weather in parsed JSON or a form. `now` is None for a file, where a time with no zone is UTC."""
    if senml.is_pack(value):
        return senml.decode_pack(value, now)
    members = value if isinstance(value, list) and value else [value]
    objects = [member for member in members if isinstance(member, dict)]
    if len(objects) < len(members):
        return [Fault("unrecognised", "JSON that is neither an object nor an array of objects")]
    return [item for each in objects for item in _decode_object(each, now)]


def _decode_object(message: dict[str, object], now: float | None) -> Decoded:
    if isinstance(status := message.get("StatusSNS"), dict):
        message = status
    fields = {key.strip().lower(): value for key, value in message.items()}
    found = Gathered()
    _add_flat(found, fields)
    if not found.values:
        _add_tasmota(found, message)
    time = _time(fields, zoneless_utc=now is None)
    items = found.decoded(None if isinstance(time, Fault) else time)
    if items:
        return [time] if isinstance(time, Fault) else items
    if "Time" in message or fields.keys() & _SENDER_KEYS:
        return []
    if now is None and fields.keys() == {"time"} and isinstance(time, float):
        found.add(PRESSURE, None, "hPa")
        return found.decoded(time)
    return [Fault("unrecognised", "no known weather key: send pressure_hpa, temperature_c or humidity_pct")]


def _add_flat(found: Gathered, fields: Mapping[str, object]) -> None:
    for key, (quantity, unit) in _KEYS.items():
        if key in fields:
            found.add(quantity, fields[key], unit)
    for key, quantity, unit in _keys_without_units(fields):
        if key in fields and not isinstance(fields[key], dict):
            found.add(quantity, fields[key], unit)
    found.saw_sea_level = PRESSURE not in found.values and any(map(is_sea_level_key, fields))


def _keys_without_units(fields: Mapping[str, object]) -> list[tuple[str, str, str]]:
    """The key, quantity and unit of values whose keys name no unit, judging by which program sent them."""
    if "usunits" in fields or "outtemp" in fields:
        pressure, temperature = _WEEWX_UNITS.get(_number(fields.get("usunits")), ("", ""))
        return [("pressure", PRESSURE, pressure), ("outtemp", TEMPERATURE, temperature)]
    # ecowitt2mqtt does not say which unit system it converted to; the size of the pressure does.
    if size := _number(fields.get("baromabs")) or _number(fields.get("baromrel")):
        pressure, temperature = ("inHg", "F") if size < _INHG_LIMIT else ("hPa", "C")
        return [("baromabs", PRESSURE, pressure), ("temp", TEMPERATURE, temperature)]
    pressure = "Pa" if (_number(fields.get("pressure")) or 0.0) > _HPA_LIMIT else "hPa"
    return [("pressure", PRESSURE, pressure), ("temperature", TEMPERATURE, "C")]


def _add_tasmota(found: Gathered, message: Mapping[str, object]) -> None:
    chips = [
        chip
        for name, chip in message.items()
        if isinstance(chip, dict) and chip.keys() & _TASMOTA_KEYS and not name.startswith(_TASMOTA_INTERNAL)
    ]
    # Relative humidity means something only with the temperature of the same chip.
    chips.sort(key=lambda chip: (chip.get("Humidity") is None, chip.get("Pressure") is None))
    for chip in chips:
        found.saw_sea_level |= "SeaPressure" in chip
        for key, quantity, unit in (
            ("Pressure", PRESSURE, message.get("PressureUnit", "hPa")),
            ("Temperature", TEMPERATURE, message.get("TempUnit", "C")),
            ("Humidity", HUMIDITY, "%"),
        ):
            if key in chip:
                found.add(quantity, chip[key], str(unit))


def _time(fields: Mapping[str, object], zoneless_utc: bool) -> float | Fault | None:
    """The message's own time. None if it has none, or a live message has one with no zone."""
    key = next((key for key in _TIME_KEYS if fields.get(key) not in (None, "", "now")), None)
    if key is None:
        return None
    raw = fields[key]
    if isinstance(raw, str):
        raw = re.sub(r"^(\d{4})\.(\d\d)\.(\d\d) ", r"\1-\2-\3 ", raw)  # early Tasmota
    time = parse_time(raw, zoneless_utc=zoneless_utc or key == "dateutc")
    if time is not None or parse_time(raw, zoneless_utc=True) is not None:
        return time
    if key in ("timestamp", "last_seen"):
        milliseconds = _number(raw)
        return None if milliseconds is None else parse_time(milliseconds / 1000)
    return Fault("bad_time", f"{key} is neither RFC 3339 nor Unix seconds between 1970 and 2200")


def _number(raw: object) -> float | None:
    try:
        return to_number(raw)
    except ValueError:
        return None
