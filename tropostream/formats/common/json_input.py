"""JSON from a peer, within stated limits."""

import json
import math
import re
from itertools import accumulate

import msgspec

from tropostream.formats.records import Fault

MAX_BYTES = 1 << 20
MAX_DEPTH = 16
MAX_CONTAINERS = 1_000_000  # objects and arrays, each of which takes far more memory than text

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def load_json(payload: bytes, *, max_bytes: int = MAX_BYTES) -> object | Fault:
    """Decodes JSON, with NaN and infinities as None. A failure is a Fault that never quotes the payload."""
    if len(payload) > max_bytes:
        return Fault("too_long", f"JSON of more than {max_bytes} bytes")
    containers = payload.count(b"[") + payload.count(b"{")
    if containers > MAX_CONTAINERS:
        return Fault("too_long", f"JSON of more than {MAX_CONTAINERS} objects and arrays")
    if containers > MAX_DEPTH and _too_deep(payload):
        return Fault("bad_json", f"JSON nested more than {MAX_DEPTH} deep")
    try:
        value: object = msgspec.json.decode(payload)
    except (msgspec.DecodeError, ValueError):
        return _load_leniently(payload)
    return value


def _too_deep(payload: bytes) -> bool:
    brackets = _STRING.sub(b"", payload).translate(None, _NOT_BRACKETS)
    return any(depth > MAX_DEPTH for depth in accumulate(1 if byte in b"[{" else -1 for byte in brackets))


def _load_leniently(payload: bytes) -> object | Fault:
    """Accepts near-JSON: Python's NaN, the byte-order mark of Windows tools, and C firmware's final NUL."""
    text = payload.decode("utf-8-sig", "replace").rstrip("\0")
    try:
        value: object = json.loads(text, parse_constant=lambda _: None, parse_float=_finite)
        if "\\ud" in text.lower():
            json.dumps(value, ensure_ascii=False).encode()
    except UnicodeEncodeError:  # such text could not be logged, stored or sent on
        return Fault("bad_json", "a JSON string holds half of a surrogate pair")
    except json.JSONDecodeError as error:
        return Fault("bad_json", f"not valid JSON at character {error.pos + 1}")
    except ValueError:
        return Fault("bad_json", "a JSON number has too many digits")
    return value


def _finite(text: str) -> float | None:
    value = float(text)
    return value if math.isfinite(value) else None
