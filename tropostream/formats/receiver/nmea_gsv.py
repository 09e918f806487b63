"""NMEA's GSV sentences, which list the satellites in view with their elevations and azimuths.

Satellite numbers depend on the talker, the NMEA version and the maker, so the tables here turn them into
RINEX ids. A talker sends its satellites as a group of sentences, which `GsvReader` collects and decodes.
"""

from collections.abc import Callable
from functools import lru_cache

from tropostream.formats.receiver.sky_reports import Report, SkyReports
from tropostream.formats.records import Fault

# (first number, last number, RINEX system, what to subtract). A later row overrides an earlier one.
_Range = tuple[int, int, str, int]

_ANY_TALKER: list[_Range] = [(120, 158, "S", 100), (401, 463, "C", 400)]
_NEVER_AMBIGUOUS: list[_Range] = [(65, 96, "R", 64), (193, 200, "J", 192), (301, 336, "E", 300)]
_GPS: list[_Range] = [(1, 32, "G", 0), (33, 64, "S", 13), *_NEVER_AMBIGUOUS]
_BEIDOU: list[_Range] = [(1, 63, "C", 0), (101, 163, "C", 100), (201, 263, "C", 200)]
_QZSS: list[_Range] = [(1, 10, "J", 0), (193, 202, "J", 192)]
_BY_TALKER: dict[bytes, list[_Range]] = {
    b"GP": _GPS,
    b"GL": [(1, 32, "R", 0), (65, 96, "R", 64)],
    b"GA": [(1, 36, "E", 0), (101, 136, "E", 100), (301, 336, "E", 300)],
    b"GB": _BEIDOU,
    b"BD": _BEIDOU,
    b"GQ": _QZSS,
    b"QZ": _QZSS,
    b"GI": [(1, 14, "I", 0)],
    b"GN": _NEVER_AMBIGUOUS,
}
_TALKER_OF_SYSTEM = {b"1": b"GP", b"2": b"GL", b"3": b"GA", b"4": b"GB", b"5": b"GQ", b"6": b"GI"}
SHARED_TALKERS = frozenset([b"GN", b"PQ"])  # these speak for more than one system

# Every spelling of a whole angle, since looking one up is quicker than parsing and checking it.
_AZIMUTHS = {b"%0*d" % (width, n): float(n) for n in range(361) for width in (1, 2, 3)}
_ELEVATIONS = {text: value for text, value in _AZIMUTHS.items() if 0 < value <= 90}
_NO_SIGNAL = frozenset([b"", b"0", b"00"])
_FOLLOWING = {index: b"%d" % (index + 1) for index in range(1, 10)}
_MOST_FIELDS = 400
_SENTENCE_FIELDS = 16  # those of four satellites
# What may follow the last satellite: the id of a signal or a system, in hexadecimal or decimal.
_TRAILING = frozenset([b"", *(form % n for n in range(16) for form in (b"%X", b"%d", b"%02d"))])


def numbering(talker: bytes, trailing: list[bytes]) -> bytes:
    """The talker whose numbering a GSV sentence follows, given its fields after the last satellite."""
    if len(trailing) == 2:  # Quectel's PQ: signal id, system id
        return _TALKER_OF_SYSTEM.get(trailing[1], talker)
    if talker == b"GN" and not trailing:  # before NMEA 4.10 the numbers alone are unique
        return b"GP"
    return talker


@lru_cache(maxsize=32)
def satellite_ids(talker: bytes) -> dict[bytes, str]:
    """Every spelling of every number that the talker may use, with its RINEX id."""
    return {
        b"%0*d" % (width, number): f"{system}{number - offset:02d}"
        for first, last, system, offset in _ANY_TALKER + _BY_TALKER.get(talker, [])
        for number in range(first, last + 1)
        for width in (1, 2, 3)
    }


def _check_alignment(fields: list[bytes]) -> None:
    """Raises ValueError unless the fields left over from whole satellites have an innocent reason.

    They may be a signal's and a system's id, or a last satellite without its empty SNR. Otherwise a field is
    missing somewhere, and those after it would be read as something else.
    """
    end = len(fields) & ~3
    present = (len(fields) - 3) // 4
    if len(fields) & 3 == 3:
        widths = [len(text.lstrip(b"-").partition(b".")[0]) for text in fields]
        fits = present > 0 and max(widths[5::2]) <= 2 and set(widths[6::4]) <= {0, 3}  # only azimuths take 3
    else:
        fits = _TRAILING.issuperset(fields[end:])
    if fits and fields[0][:2] != b"PQ":
        fits = present >= min(4, int(fields[3]) - 4 * (int(fields[2]) - 1))
    if not fits:
        raise ValueError("a field is missing")


class GsvReader:
    """Gathers a group's satellites and decodes them together, which is far quicker than one by one.

    Call `flush` before anything else looks at the sky.
    """

    __slots__ = ("_address", "_first", "_last", "_next", "_on_fault", "_sky", "_source", "blocks")

    def __init__(self, sky: SkyReports, on_fault: Callable[[Fault], None]) -> None:
        self._sky = sky
        self._on_fault = on_fault
        self._source = b"", b""  # the talker, and the one whose numbering it follows
        self._first = self._last = 0
        self._address = b""
        self._next: bytes | None = None  # the index that would continue the group
        self.blocks: list[bytes] = []  # number, elevation, azimuth and SNR of each satellite

    def add(self, fields: list[bytes]) -> bytes | None:
        """Take one sentence. If it ends a group, return a name for that group.

        Raises ValueError or IndexError if the sentence is malformed.
        """
        end = len(fields) & ~3
        if (odd := len(fields) & 3) and (odd > 1 or fields[-1] not in _TRAILING):
            _check_alignment(fields)
        if fields[0] == self._address and fields[2] == self._next and odd < 2:
            self._last += 1  # the usual case: the group goes on
            self._next = _FOLLOWING.get(self._last)
            self.blocks += fields[4:end]
            return self._end_group(fields, end) if fields[1] == fields[2] else None
        index, count = int(fields[2]), int(fields[1])
        if odd == 3:  # a last satellite with its empty SNR left off
            fields.append(b"")
            end += 4
        talker = fields[0][:2]
        source = talker, numbering(talker, fields[end:]) if talker in SHARED_TALKERS else talker
        if source != self._source or index <= self._last or len(self.blocks) > _MOST_FIELDS:
            self.flush()
        self._next = None
        if not self.blocks:
            self._source, self._first = source, index
        self._last = index
        self.blocks += fields[4:end]
        if index >= count:
            return self._end_group(fields, end)
        if self.blocks and talker not in SHARED_TALKERS and count in _FOLLOWING:
            self._address, self._next = fields[0], _FOLLOWING.get(index)
        return None

    def _end_group(self, fields: list[bytes], end: int) -> bytes:
        self._decode(ends_round=True)
        return fields[0] + b"".join(fields[end:])

    def flush(self) -> None:
        """Add the satellites of a group that has not ended."""
        if self.blocks:
            self._decode(ends_round=False)

    def _decode(self, *, ends_round: bool) -> None:
        blocks, self.blocks, self._next = self.blocks, [], None
        talker, numbered_as = self._source
        report = self._sky.part(talker + numbered_as, self._first, self._last, ends_round=ends_round)
        ids = satellite_ids(numbered_as)
        try:
            sats = list(map(ids.__getitem__, blocks[0::4]))
            elevations = list(map(_ELEVATIONS.__getitem__, blocks[1::4]))
            azimuths = list(map(_AZIMUTHS.__getitem__, blocks[2::4]))
        except KeyError:
            if not self._decode_unusual(blocks, ids, report):
                # An impossible direction suggests that fields have slipped, so it costs its whole sentence.
                self._on_fault(Fault("bad_field", "a GSV sentence gives an impossible direction"))
                for at in range(0, len(blocks), _SENTENCE_FIELDS):
                    self._decode_unusual(blocks[at : at + _SENTENCE_FIELDS], ids, report)
            return
        report.sat += sats
        report.elevation_deg += elevations
        report.azimuth_deg += azimuths
        if not _NO_SIGNAL.isdisjoint(snrs := blocks[3::4]):
            sats = [sat for sat, snr in zip(sats, snrs, strict=True) if snr not in _NO_SIGNAL]
        report.heard += sats

    def _decode_unusual(self, blocks: list[bytes], ids: dict[bytes, str], report: Report) -> bool:
        """The slow path, for blank, fractional or unknown values.

        If a direction is impossible, it adds none of the satellites and returns False.
        """
        count, heard = len(report.sat), len(report.heard)
        fields = iter(blocks)
        for number, elevation, azimuth, snr in zip(fields, fields, fields, fields, strict=True):
            sat = ids.get(number)
            if sat is None and number.strip(b"0"):
                name = f"{self._source[0].decode()} {number[:8].decode()}"
                self._on_fault(Fault("unknown_satellite", f"GSV number {name} names no one satellite"))
            if sat and snr not in _NO_SIGNAL:
                report.heard.append(sat)
            if not (elevation and azimuth):
                continue
            try:
                elevation_deg, azimuth_deg = float(elevation), float(azimuth)
                possible = abs(elevation_deg) <= 90 and abs(azimuth_deg) <= 360
            except ValueError:
                possible = False
            if not possible:
                del report.sat[count:], report.elevation_deg[count:], report.azimuth_deg[count:]
                del report.heard[heard:]
                return False
            if sat and (elevation_deg or azimuth_deg):  # 00,000 means unknown
                report.add(sat, elevation_deg, azimuth_deg + 360 * (azimuth_deg < 0))
                if not elevation_deg.is_integer():
                    report.step_deg = 0.1 if len(elevation.partition(b".")[2]) == 1 else 0.01
        return True
