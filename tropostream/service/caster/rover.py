"""One connected rover: where it says it is, and the delays there."""

import asyncio
import contextlib
import math

from tropostream.engine.rtk.positioning_engines import PositioningEngine
from tropostream.engine.rtk.slew import NEWCOMER, Aim
from tropostream.engine.rtk.unmodelled import Antenna
from tropostream.engine.station import Station
from tropostream.engine.zenith.climatology import SEASON_STEP_S
from tropostream.errors import DomainError
from tropostream.formats.receiver.framing import Framer
from tropostream.formats.receiver.nmea_fix import FIX_PARSERS
from tropostream.formats.records import Position

MAX_BEHIND_BYTES = 128 << 10  # about a minute of MSM7
FURTHEST_M = 200_000.0  # further off, a satellite at the base's mask is at the rover's horizon


class Viewpoint:
    """A station's `Antenna`, which stays the same object for as long as nothing about it changes."""

    __slots__ = ("_antenna", "_key", "consumer", "station")

    def __init__(self, station: Station, consumer: PositioningEngine) -> None:
        self.station, self.consumer = station, consumer
        self._antenna: Antenna | None = None
        self._key: object = None

    def antenna(self, time: float, now: float) -> Antenna | None:
        if (place := self.station.place) is None:
            return None
        key, before = (place.site, time // SEASON_STEP_S), self._antenna
        try:
            ours = place.for_epoch(time, place.weather_clock(time, now)).for_differences
            if before is None or key != self._key:
                self._antenna, self._key = (
                    Antenna(ours, self.consumer.at(place.site, time - time % SEASON_STEP_S)),
                    key,
                )
            elif ours is not before.ours:
                self._antenna = Antenna(ours, before.engines)
        except DomainError:
            return None
        return self._antenna


class Rover:
    __slots__ = (
        "_chunked",
        "_framer",
        "_here",
        "_reported",
        "_transport",
        "_viewpoint",
        "slew",
        "waiting",
    )

    def __init__(self, transport: asyncio.WriteTransport, viewpoint: Viewpoint, *, chunked: bool) -> None:
        self._transport = transport
        self._viewpoint = viewpoint
        self._chunked = chunked
        self._framer = Framer()
        self._reported: Position | None = None
        self._here: Antenna | None = None
        self.slew = NEWCOMER
        self.waiting: list[bytes] = []

    def hear(self, data: bytes) -> None:
        for frame in self._framer.feed(data):
            if isinstance(frame, bytes) and frame[:1].isalpha() and frame[2:6] == b"GGA,":
                with contextlib.suppress(ValueError, IndexError):
                    self._reported = FIX_PARSERS[b"GGA,"](frame.split(b",")).position or self._reported

    def refresh(self, time: float, now: float) -> None:
        """Take up its position, and the delays there. It is done between epochs, as it may mean kriging."""
        if self._reported is not None:
            with contextlib.suppress(ValueError, DomainError):
                self._viewpoint.station.locate(self._reported, None)
            self._reported = None
        self._here = self._viewpoint.antenna(time, now)

    @property
    def just_placed(self) -> bool:
        return self._here is None and self._reported is not None

    def aim(self, base: Antenna | None) -> Aim | None:
        """None until its position is known, and while it is out of reach."""
        here, before = self._here, self.slew.aim
        if base is None or here is None:
            return None
        if before and before.base is base and before.rover is here:
            return before
        near = math.dist(base.ours.horizon[:3], here.ours.horizon[:3]) <= FURTHEST_M
        return Aim(base, here) if near else None

    def flush(self) -> bool:
        """False if it is not taking what it is sent."""
        data = b"".join(self.waiting)
        self.waiting.clear()
        if data and not self._transport.is_closing():
            self._transport.write(b"%x\r\n%b\r\n" % (len(data), data) if self._chunked else data)
        return self._transport.get_write_buffer_size() <= MAX_BEHIND_BYTES

    def drop(self) -> None:
        self._transport.abort()
