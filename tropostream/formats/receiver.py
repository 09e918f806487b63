"""Everything a receiver may send, in any mixture, to records."""

import struct
from collections.abc import Iterator

from tropostream.formats import ubx
from tropostream.formats.cycles import Cycles, fix_at
from tropostream.formats.framing import RTCM, SBF, UBX, Framer
from tropostream.formats.nmea_fix import FIX_PARSERS
from tropostream.formats.nmea_sky import GsvReader
from tropostream.formats.records import Epoch, Fault, Fix
from tropostream.formats.sky_json import decode_sky, is_json
from tropostream.geodesy.times import WEEK_S, gps_from_utc, nearest, utc_from_gps

SILENCE_S = 0.3  # longer than one sentence takes at 4800 baud
SILENCE_MID_MESSAGE_S = 2.0  # the rest is evidently on its way

_NMEA = 0
_BINARY = frozenset([RTCM, UBX, SBF])
_PROPRIETARY = ord("P")  # Garmin's $PGRMC is no RMC

Record = Epoch | Fault


class Receiver:
    """One receiver's stream. `near` is a time close to the first epoch, for streams with no date."""

    __slots__ = ("_cycles", "_framer", "_gsv", "_out", "_own_gps_s", "heard_at")

    def __init__(self, max_sky_age_s: float, near: float | None = None) -> None:
        self._out: list[Record] = []
        self._framer = Framer()
        self._cycles = Cycles(self._out.append, max_sky_age_s, near)
        self._gsv = GsvReader(self._cycles.sky, self._out.append)
        self.heard_at = 0.0
        self._own_gps_s: float | None = None  # the last time that the stream itself dated

    def message(self, payload: bytes, now: float | None = None) -> Iterator[Record]:
        """Take one MQTT message: a JSON sky, or any piece of the stream."""
        return iter([decode_sky(payload)]) if is_json(payload) else self.feed(payload, now)

    def feed(self, chunk: bytes, now: float | None = None) -> Iterator[Record]:
        """Take bytes cut anywhere. `now` is their arrival, and None for a file."""
        frames = self._framer.feed(chunk)
        if now is not None:
            self.heard_at = now
            if frames:
                self._cycles.arrived(now)
        return self._records(frames)

    @property
    def deadline(self) -> float | None:
        """When silence should close the cycle that is waiting, if one is."""
        if not self._cycles.waiting:
            return None
        unfinished = self._framer.mid_frame or self._gsv.blocks or self._cycles.sky.mid_round
        return self.heard_at + (SILENCE_MID_MESSAGE_S if unfinished else SILENCE_S)

    def close(self, *, ended: bool = False) -> Iterator[Record]:
        """End the waiting cycle, because the stream fell silent or has `ended`."""
        if ended:
            yield from self._records(self._framer.feed(b"", last=True))
        self._gsv.flush()
        self._cycles.close()
        yield from self._out
        self._out.clear()

    def _records(self, frames: list[bytes | Fault]) -> Iterator[Record]:
        out = self._out
        for frame in frames:
            if not isinstance(frame, bytes):
                yield frame
                continue
            try:
                if frame[2:6] == b"GSV," and frame[0] not in _BINARY:
                    if group := self._gsv.add(frame.split(b",")):
                        self._cycles.passed(group)
                elif frame[0] == UBX:
                    self._ubx(frame)
                elif frame[0] not in _BINARY:
                    self._nmea(frame)
            except (ValueError, IndexError, struct.error):
                name = f"${frame[:5].decode()}" if frame[:1].isalpha() else "a binary message"
                out.append(Fault("bad_field", f"{name} has a good checksum but a malformed field"))
            if out:
                yield from out
                out.clear()

    def _nmea(self, sentence: bytes) -> None:
        cycles, kind = self._cycles, sentence[2:6]
        if kind in FIX_PARSERS and sentence[0] != _PROPRIETARY:
            self._gsv.flush()
            fix = FIX_PARSERS[kind](sentence.split(b","))
            if fix.valid and fix.midnight is not None and fix.second_of_day is not None:
                self._own_gps_s = gps_from_utc(fix.midnight) + fix.second_of_day
            if cycles.add_fix(fix, _NMEA):
                cycles.passed(sentence[:5])

    def _ubx(self, frame: bytes) -> None:
        cycles = self._cycles
        self._gsv.flush()
        if frame[2:4] == ubx.NAV_SAT:
            fix = Fix(None, None)
            if self._own_gps_s is not None:
                fix = fix_at(*utc_from_gps(nearest(ubx.time_of_week_s(frame), WEEK_S, self._own_gps_s)), None)
            current = cycles.add_fix(fix, UBX)
            ubx.add_satellites(frame, cycles.sky.whole(b"UBX", 1.0, fix.second_of_day))
        elif (solution := ubx.solution(frame)) is None:
            return
        elif solution.gps_s is None:
            current = cycles.add_fix(Fix(None, False), UBX)
        else:
            self._own_gps_s = solution.gps_s
            fix = fix_at(*utc_from_gps(solution.gps_s), solution.valid, solution.position)
            current = cycles.add_fix(fix, UBX)
        if current:
            cycles.passed(frame[:4])
