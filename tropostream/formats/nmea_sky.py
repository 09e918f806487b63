"""NMEA's GSV sentence."""

from collections.abc import Callable

from tropostream.formats.records import Fault
from tropostream.formats.satellites import numbering, satellite_ids
from tropostream.formats.sky_reports import Report, SkyReports

_WHOLE_DEGREES = {b"%0*d" % (width, n): float(n) for n in range(361) for width in (1, 2, 3)}
_NO_SIGNAL = frozenset([b"", b"0", b"00"])


def add_gsv(fields: list[bytes], sky: SkyReports, on_fault: Callable[[Fault], None]) -> bytes | None:
    """Add one sentence to the sky. If it ends a group, return a name for that group.

    Raises ValueError or IndexError if the sentence is malformed.
    """
    index, count = int(fields[2]), int(fields[1])
    end = len(fields) - len(fields) % 4
    trailing = fields[end:]
    if len(trailing) == 3:  # a last satellite with its empty SNR left off
        fields, end, trailing = [*fields, b""], end + 4, []
    talker = fields[0][:2]
    ids = satellite_ids(numbering(talker, trailing))
    report = sky.part(talker + trailing[1] if len(trailing) == 2 else talker, index)
    angles, heard, whole = report.angles, report.heard, _WHOLE_DEGREES
    for at in range(4, end, 4):
        number, elevation, azimuth, snr = fields[at : at + 4]
        sat = ids.get(number)
        if sat is None:
            if number.strip(b"0"):
                name = f"{talker.decode()} {number[:8].decode()}"
                on_fault(Fault("unknown_satellite", f"GSV number {name} names no one satellite"))
            continue
        if snr not in _NO_SIGNAL:
            heard.add(sat)
        if elevation and azimuth and sat not in angles:
            try:
                pair = whole[elevation], whole[azimuth]
            except KeyError:
                pair = _unusual_angles(elevation, azimuth, report)
            if pair[0] > 90:
                on_fault(Fault("bad_field", f"GSV puts {sat} above 90°"))
            elif pair[0] or pair[1]:  # 00,000 means unknown
                angles[sat] = pair
    if index < count:
        return None
    sky.end_round()
    return talker + b"".join(trailing)


def _unusual_angles(elevation: bytes, azimuth: bytes, report: Report) -> tuple[float, float]:
    elevation_deg, azimuth_deg = float(elevation), float(azimuth)
    if not (abs(elevation_deg) <= 360 and abs(azimuth_deg) <= 360):
        raise ValueError("not an angle")
    if not elevation_deg.is_integer():
        report.step_deg = 0.1 if len(elevation.partition(b".")[2]) == 1 else 0.01
    return elevation_deg, azimuth_deg % 360
