"""NMEA satellite numbers to RINEX ids. The talker decides first, the number second."""

from functools import lru_cache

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
