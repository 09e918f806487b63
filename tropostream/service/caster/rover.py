"""One rover's connection: the position that it reports, and the frames that wait to go to it."""

import asyncio
import contextlib

from tropostream.engine.rtk.relay import RtkRover
from tropostream.formats.receiver.framing import Framer
from tropostream.formats.receiver.nmea_fix import FIX_PARSERS
from tropostream.formats.records import Position

MAX_BEHIND_BYTES = 128 << 10  # about a minute of MSM7


class Rover:
    __slots__ = ("_chunked", "_framer", "_reported", "_transport", "_waiting", "rtk")

    def __init__(self, transport: asyncio.WriteTransport, rtk: RtkRover, *, chunked: bool) -> None:
        self.rtk = rtk
        self._transport = transport
        self._chunked = chunked
        self._framer = Framer()
        self._reported: Position | None = None
        self._waiting: list[bytes] = []

    def hear(self, data: bytes) -> None:
        for frame in self._framer.feed(data):
            if isinstance(frame, bytes) and frame[:1].isalpha() and frame[2:6] == b"GGA,":
                with contextlib.suppress(ValueError, IndexError):
                    self._reported = FIX_PARSERS[b"GGA,"](frame.split(b",")).position or self._reported

    def take_position(self) -> Position | None:
        """The last one that it has reported since this was last asked."""
        position, self._reported = self._reported, None
        return position

    @property
    def just_placed(self) -> bool:
        return self.rtk.antenna is None and self._reported is not None

    def queue(self, frame: bytes) -> None:
        self._waiting.append(frame)

    def flush(self) -> bool:
        """False if it is not taking what it is sent."""
        data = b"".join(self._waiting)
        self._waiting.clear()
        if data and not self._transport.is_closing():
            self._transport.write(b"%x\r\n%b\r\n" % (len(data), data) if self._chunked else data)
        return self._transport.get_write_buffer_size() <= MAX_BEHIND_BYTES

    def drop(self) -> None:
        self._transport.abort()
