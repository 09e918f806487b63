"""SenML packs in JSON (RFC 8428)."""

from typing import NamedTuple, TypeGuard

from tropostream.formats.common.timestamps import parse_time
from tropostream.formats.common.units import (
    HUMIDITY,
    PRESSURE,
    TEMPERATURE,
    Decoded,
    Gathered,
    conversion,
    is_not_air,
    is_sea_level,
    to_number,
)
from tropostream.formats.records import Fault

_RELATIVE_BELOW_S = 2**28


class Record(NamedTuple):
    """A record with its base fields applied. `name` is its own part of `full_name`."""

    full_name: str
    name: str
    unit: str
    value: float | None
    time: float | None


def is_pack(value: object) -> TypeGuard[list[dict[str, object]]]:
    return (
        isinstance(value, list)
        and all(isinstance(record, dict) for record in value)
        and any("n" in record or "bn" in record for record in value)
    )


def resolve(pack: list[dict[str, object]], now: float | None) -> list[Record] | Fault:
    """The pack's numeric records, with the base fields applied.

    A record's time is None if it gives none, or gives a relative one and `now` is unknown.
    """
    base: dict[str, object] = {}
    records = []
    for record in pack:
        base.update({key: record[key] for key in ("bn", "bt", "bu", "bv") if key in record})
        if "v" not in record:
            continue
        try:
            value = to_number(record["v"])
            if value is not None:
                value += to_number(base.get("bv")) or 0.0
            seconds = (to_number(base.get("bt")) or 0.0) + (to_number(record.get("t")) or 0.0)
        except ValueError:
            return Fault("bad_value", "a SenML value or time is not a number")
        time = (
            seconds
            if seconds >= _RELATIVE_BELOW_S
            else now + seconds
            if seconds and now is not None
            else None
        )
        if time is not None and parse_time(time) is None:
            return Fault("bad_time", "a SenML time is out of range")
        name = str(record.get("n", ""))
        full_name = f"{base.get('bn', '')}{name}"
        records.append(
            Record(full_name, name or full_name, str(record.get("u", base.get("bu", ""))), value, time)
        )
    return records


def decode_pack(pack: list[dict[str, object]], now: float | None) -> Decoded:
    """One reading for each time, oldest first. The unit tells the quantity."""
    records = resolve(pack, now)
    if isinstance(records, Fault):
        return [records]
    by_time: dict[float | None, Gathered] = {}
    for record in records:
        name = record.name.rstrip("/:").rpartition("/")[2].rpartition(":")[2]
        quantity = _quantity(name.lower(), record.unit)
        if quantity is None:
            continue
        found = by_time.setdefault(record.time, Gathered())
        if quantity == PRESSURE and is_sea_level(name):
            found.saw_sea_level = True
        elif not is_not_air(name):
            found.add(quantity, record.value, "fraction" if record.unit == "/" else record.unit)
    times = sorted(by_time, key=lambda time: (time is None, time or 0.0))
    return [item for time in times for item in by_time[time].decoded(time)]


def _quantity(name: str, unit: str) -> str | None:
    if unit == "%RH" or (unit in ("%", "/") and "hum" in name):
        return HUMIDITY
    if unit in ("Cel", "K") or ("temp" in name and conversion(TEMPERATURE, unit)):
        return TEMPERATURE
    return PRESSURE if conversion(PRESSURE, unit) else None
