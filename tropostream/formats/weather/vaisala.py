"""Vaisala's text lines: the WXT's ASCII protocol, and the labelled output of the PTU300 and its kin."""

import re

from tropostream.formats.common.units import HUMIDITY, PRESSURE, TEMPERATURE, Decoded, Gathered
from tropostream.formats.records import Fault
from tropostream.formats.weather.nmea import PRESSURE_UNITS

WXT_START = re.compile(r"[0-9A-Za-z](?:[Rr][0-5]|TX|tX),")
LABEL = re.compile(r"(?<![A-Za-z])(P[12]?|Ta?|RH|HCP|QNH)\s*+=")

_WXT_FIELDS = {
    "Pa": (PRESSURE, PRESSURE_UNITS),
    "Ta": (TEMPERATURE, {"C": "C", "F": "F"}),
    "Ua": (HUMIDITY, {"P": "%"}),
}
_WXT_VALUE = re.compile(r"(-?\d++(?:\.\d++)?)([A-Z#])", re.ASCII)
_LABELLED = re.compile(
    r"([A-Z][A-Z0-9]{0,7}+)\s*+=\s*+([+-]?\s*+\d++(?:\.\d++)?|\*[*.]*+)\s*+"
    r"(hPa|kPa|Pa|mbar|mb|bar|mmHg|inHg|torr|psi|mmH2O|inH2O|['°]?[CF]|%RH|%)?",
    re.IGNORECASE | re.ASCII,
)
_LABELS = {"P": PRESSURE, "P1": PRESSURE, "P2": PRESSURE, "T": TEMPERATURE, "Ta": TEMPERATURE, "RH": HUMIDITY}


def wxt_crc(text: str) -> str:
    """CRC-16 (reflected 0xA001, from 0) as the three characters that a WXT appends."""
    crc = 0
    for byte in text.encode("latin-1", "replace"):
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return "".join(chr(0x40 | part) for part in (crc >> 12, (crc >> 6) & 0x3F, crc & 0x3F))


def decode_wxt(message: str) -> Decoded:
    """One message from its address. A value counts only with its unit letter, so a cut one is never read."""
    if message[1].islower():
        message, crc = message[:-3], message[-3:]
        if crc != wxt_crc(message):
            return [Fault("checksum", "a WXT message fails its CRC")]
    found = Gathered()
    for field in message.split(",")[1:]:
        label, _, text = field.strip().partition("=")
        if label not in _WXT_FIELDS:
            continue
        quantity, units = _WXT_FIELDS[label]
        match = _WXT_VALUE.fullmatch(text)
        if match is None:
            found.faults.append(Fault("malformed", f"WXT field {label} is not a number and a unit"))
        else:
            found.add(quantity, None if match[2] == "#" else match[1], units.get(match[2], ""))
    return found.decoded()


def decode_labelled(line: str, *, ended: bool) -> Decoded:
    """`P= 1013.2 hPa T= 31.1 'C RH= 38.3 %RH`, in any order and among other fields."""
    fields = {label: (value, unit) for label, value, unit in _LABELLED.findall(line)}
    found = Gathered()
    found.saw_sea_level = "QNH" in fields or "HCP" in fields
    # P is the mean of the modules P1 and P2, and is printed after them.
    mean_may_follow = not ended and not fields.keys() & {"T", "RH"}
    for label, quantity in _LABELS.items():
        if label in fields and not (label in ("P1", "P2") and ("P" in fields or mean_may_follow)):
            value, unit = fields[label]
            found.add(quantity, value.replace(" ", ""), unit)
    return found.decoded() or [Fault("malformed", "a labelled line holds no value with a unit")]
