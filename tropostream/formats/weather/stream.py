"""Live weather: whole messages, and streams that are cut anywhere."""

import re

from msgspec.structs import replace

from tropostream.formats.common.json_input import MAX_BYTES, load_json
from tropostream.formats.common.timestamps import parse_time
from tropostream.formats.common.units import MISSING_WORDS, Decoded
from tropostream.formats.records import Fault, Reading
from tropostream.formats.weather import key_value, vaisala
from tropostream.formats.weather.line import JSON_START, MAX_LINE, TEXT_START, decode_line, to_text

FAULT_REASONS = (
    "bad_json",
    "bad_time",
    "bad_unit",
    "bad_value",
    "checksum",
    "incomplete",
    "malformed",
    "missing_field",
    "sea_level_pressure",
    "too_long",
    "unrecognised",
)
JOIN_WITHIN_S = 5.0
MAX_JOINED_CHARS = 4096

_LINE_END = re.compile(rb"[\r\n]+")
_ZONED_PREFIX = re.compile(r"\[?(\d{4}-\d\d-\d\d[T ][\d:.]++(?:Z|[+-]\d\d:?\d\d))")
_QUANTITIES = ("pressure_hpa", "temperature_c", "humidity_pct")
_FIRST_LETTERS = re.compile(r"[>\s]*+(?:[$!][A-Z0-9]*|\w(?:[Rr][0-5]?)?|(?:P[12]?|Ta?|RH|HCP?)\s*)")
_CHECKSUMMED = re.compile(r"[$!][^$!*]*+\*[0-9A-Fa-f]{2}\s*$")
_INSIDE_LABEL = ("HC", "d", "D")  # with what follows: HCP=, dT=, DP=
_BEFORE_CHIP = re.compile(r'"[A-Z][\w-]*+"\s*+:\s*+$')


def decode_weather(payload: bytes, now: float) -> list[Reading | Fault]:
    """Everything in one whole message. `now` is used only for SenML's relative times."""
    if len(payload) > MAX_BYTES:
        return [Fault("too_long", f"a message of more than {MAX_BYTES} bytes")]
    document = _decode_document(payload, now)
    if document is not None:
        return document
    return [item for line in _LINE_END.split(payload) for item in _decode(line, now, ended=True)]


def _decode_document(payload: bytes, now: float) -> Decoded | None:
    """The payload as one JSON document, which may span lines; None if it is not one."""
    if not payload.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[")):
        return None
    value = load_json(payload)
    return None if isinstance(value, Fault) else key_value.decode_value(value, now)


def _decode(line: bytes, now: float, *, ended: bool) -> Decoded:
    prefix, items = decode_line(to_text(line), now, ended=ended)
    stamp = _ZONED_PREFIX.match(prefix)
    if stamp is None:
        return items
    time = parse_time(stamp[1])
    return [
        replace(item, time=time) if isinstance(item, Reading) and item.time is None else item
        for item in items
    ]


class SensorStream:
    """Decodes one sensor's bytes, which may arrive in pieces.

    With `messages=False` the bytes are a serial or TCP stream, and a line ends only at CR or LF.

    With `messages=True` each chunk is an MQTT message, which may be a whole line with no line end, or only
    part of one. Values that are certainly whole are returned at once, and the text is kept in case the next
    message continues it. No value is returned twice. Once a line has been joined in that way, the sender is
    known to cut lines, and later ones are not decoded until they end.
    """

    def __init__(self, *, messages: bool) -> None:
        self._messages = messages
        self._cuts_lines = False
        self._overflowed = False
        self._pending = bytearray()
        self._pending_at = 0.0
        self._given: set[str | Fault] = set()

    def feed(self, chunk: bytes, now: float) -> list[Reading | Fault]:
        items: Decoded = []
        if self._messages and chunk:
            if self._pending and (now - self._pending_at > JOIN_WITHIN_S or self._starts_anew(chunk, now)):
                items += self._abandon(now)
            if len(chunk) > MAX_BYTES:
                return items + decode_weather(chunk, now)
            if not self._pending and (document := _decode_document(chunk, now)) is not None:
                return items + document
            self._pending_at = now
        *lines, tail = _LINE_END.split(chunk)
        for line in lines:
            joined = bool(self._pending)
            items += self._extend(line)
            ended = [] if self._overflowed else _decode(bytes(self._pending), now, ended=True)
            self._cuts_lines |= joined and any(isinstance(item, Reading) for item in ended)
            items += self._not_yet_given(ended)
            self._clear()
        items += self._extend(tail)
        if self._messages and self._overflowed:
            self._clear()
        elif self._messages and tail:
            items += self._answer_early(now)
        return items

    def _extend(self, piece: bytes) -> Decoded:
        if self._overflowed:
            return []
        if len(self._pending) + len(piece) > MAX_LINE:
            self._clear()
            self._overflowed = True
            return [Fault("too_long", f"no line end within {MAX_LINE} bytes")]
        self._pending += piece
        return []

    def _clear(self) -> None:
        self._pending.clear()
        self._given.clear()
        self._overflowed = False

    def _answer_early(self, now: float) -> Decoded:
        """What can already be taken from pending text that has no line end yet."""
        text = to_text(bytes(self._pending))
        items = _decode(bytes(self._pending), now, ended=False)
        if len(text) > MAX_JOINED_CHARS or _is_sealed(text, items):
            items = self._not_yet_given(items)
            self._clear()
            return items
        if self._cuts_lines:
            return []
        may_go_on = TEXT_START.search(text) or vaisala.LABEL.search(text) or _FIRST_LETTERS.fullmatch(text)
        if may_go_on and not JSON_START.match(text):
            items = [item for item in items if isinstance(item, Reading)]
        else:
            self._given = {each for each in self._given if not isinstance(each, Fault)}
        return self._not_yet_given(items)

    def _abandon(self, now: float) -> Decoded:
        """Give up waiting for the rest of the pending text."""
        items = self._not_yet_given(_decode(bytes(self._pending), now, ended=False))
        if now - self._pending_at > JOIN_WITHIN_S:
            items = [
                Fault("incomplete", "a line never ended") if isinstance(i, Reading) else i for i in items
            ]
        self._cuts_lines = False
        self._clear()
        return items

    def _starts_anew(self, chunk: bytes, now: float) -> bool:
        """Whether the chunk begins a message, rather than continuing the pending text."""
        before, after = to_text(bytes(self._pending)), to_text(_LINE_END.split(chunk, maxsplit=1)[0])
        in_json = JSON_START.match(before) is not None
        if in_json and _BEFORE_CHIP.search(before):
            return False
        if after.lstrip().startswith(("{", "[")):
            alone = _decode_document(chunk, now) or decode_line(after, now)[1]
            if any(isinstance(item, Reading) for item in alone):
                return True
            ends_crc = len(after) <= 3 and vaisala.WXT_START.search(before)
            return not (ends_crc or (in_json and before.rstrip().endswith((":", ",", "["))))
        if in_json:
            return bool(
                TEXT_START.match(after)
                or vaisala.LABEL.match(after.lstrip("> "))
                or key_value.FORM.match(after)
            )
        if TEXT_START.search(after) or key_value.FORM.search(after) or after.startswith("$"):
            is_prefix = self._cuts_lines and not (TEXT_START.search(before) or vaisala.LABEL.search(before))
            return not is_prefix
        label = vaisala.LABEL.search(after)
        if label is None or before.endswith(_INSIDE_LABEL):
            return False
        if TEXT_START.search(before):
            return label[1] != "Ta"
        repeated = set(vaisala.LABEL.findall(before)) & set(vaisala.LABEL.findall(after))
        return bool(repeated) or (label.start() == 0 and _is_other_text(before))

    def _not_yet_given(self, items: Decoded) -> Decoded:
        """Leaves out what was already returned for this line, which is decoded again as it grows."""
        fresh: Decoded = []
        given = self._given.copy()
        for item in items:
            if isinstance(item, Fault):
                self._given.add(item)
                if not any(isinstance(each, Fault) for each in given):
                    fresh.append(item)
                continue
            sent = {name for name in _QUANTITIES if getattr(item, name) is not None}
            self._given.update(sent, ["reading"])
            if sent - given or "reading" not in given:
                fresh.append(replace(item, **dict.fromkeys(sent & given)))
        return fresh


def _is_sealed(text: str, items: Decoded) -> bool:
    """Whether the text shows its own end: a checksum, a good CRC or closed JSON. Forms are never cut."""
    if text.strip().lower() in MISSING_WORDS:
        return True
    reasons = {item.reason for item in items if isinstance(item, Fault)}
    if wxt := vaisala.WXT_START.search(text):
        if wxt[0][1].islower() and "checksum" not in reasons:
            return True
    elif JSON_START.search(text):
        return "bad_json" not in reasons
    return bool(_CHECKSUMMED.search(text) or key_value.FORM.search(text))


def _is_other_text(text: str) -> bool:
    return "=" not in text and text[-1].isalnum()
