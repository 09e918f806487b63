"""One id's inputs: the decoders that turn its bytes into the engine's records."""

from collections.abc import Iterable
from functools import partial
from typing import Protocol

from msgspec.structs import asdict

from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.station import Station
from tropostream.formats.receiver.stream import Receiver
from tropostream.formats.records import Epoch, Fault, Position, Reading, Record
from tropostream.formats.rtcm.headers import Observed
from tropostream.formats.weather.stream import SensorStream
from tropostream.formats.weather.topic_field import decode_field
from tropostream.formats.ztd.message import decode_ztd
from tropostream.geodesy.times import DAY_S, WEEK_S
from tropostream.service.config.tables import Field
from tropostream.service.pipeline.inbox import Lane

_ROLLOVER_S = 1024 * WEEK_S
_DROP_DETAILS = {
    "rate_limit": "messages are coming faster than the limit for one id",
    "overload": "the service cannot keep up, and is dropping the oldest input",
}
_RETAINED = "a retained value with no time of its own could be of any age, and is not used"


class RtcmOutlet(Protocol):
    """Where a station's RTCM frames go besides the engine: the caster's mountpoint."""

    def take(
        self, frame: bytes, kind: int, observed: Observed | None, gps_s: float | None, now: float
    ) -> None: ...

    def flush(self, arrived: float) -> None: ...


class Decoders:
    """`unfinished` holds every `Decoders` whose receiver is in the middle of a cycle."""

    __slots__ = (
        "_engine",
        "_observer",
        "_outlet",
        "_sensor",
        "_streamed",
        "_unfinished",
        "lane",
        "receiver",
        "station",
    )

    def __init__(
        self,
        station: Station,
        engine: Engine,
        observer: Observer,
        unfinished: set["Decoders"],
        outlet: RtcmOutlet | None = None,
    ) -> None:
        self.station = station
        self.receiver = Receiver(
            station.settings.sky.max_age_s,
            weeks=engine.ephemerides.weeks,
            ephemerides=station.configured,
            on_rtcm=outlet.take if outlet else None,
        )
        self.lane = Lane(partial(_dropped, observer, station), rover=not station.configured)
        self._engine = engine
        self._observer = observer
        self._sensor: SensorStream | None = None
        self._streamed: SensorStream | None = None
        self._unfinished = unfinished
        self._outlet = outlet

    def close(self) -> None:
        """Its station is gone. What still waits in its lane comes to nothing."""
        self._unfinished.discard(self)
        self.lane.closed = True

    def gnss(self, payload: bytes, now: float) -> None:
        self._from_receiver(self.receiver.message(payload, now), now)

    def gnss_stream(self, data: bytes, now: float, after_gap: bool) -> None:
        if after_gap:
            self._from_receiver(self.receiver.close(ended=True), self.receiver.heard_at)
        self._from_receiver(self.receiver.feed(data, now), now)

    def met_stream(self, data: bytes, now: float, after_gap: bool) -> None:
        if after_gap or self._streamed is None:
            self._streamed = SensorStream(messages=False)
        self._from_sensor(self._streamed.feed(data, now), now, retained=False)

    def fell_silent(self) -> None:
        self._from_receiver(self.receiver.close(), self.receiver.heard_at)

    def met(self, payload: bytes, now: float, *, retained: bool = False) -> None:
        self._sensor = self._sensor or SensorStream(messages=True)
        stream = SensorStream(messages=True) if retained else self._sensor
        self._from_sensor(stream.feed(payload, now), now, retained)

    def ztd(self, payload: bytes, now: float) -> None:
        for record in decode_ztd(payload):
            self._engine.take_ztd(self.station, record, now)

    def base(self, payload: bytes, _now: float) -> None:
        """A station's id, bare or in quotes. `null` goes back to the configured base, if there is one."""
        name = payload.decode(errors="replace").strip().strip('"')
        self._engine.set_base(self.station, self.station.settings.base if name == "null" else name)

    def fields(self, fields: dict[str, Field], payload: bytes, now: float, *, retained: bool = False) -> None:
        """The quantities that share a topic and a time make one reading."""
        records: list[Reading | Fault] = []
        by_time: dict[float | None, dict[str, float]] = {}
        for quantity, where in fields.items():
            found = decode_field(payload, quantity, where.field, where.unit, where.time_field)
            if isinstance(found, Reading):
                values = {name: value for name, value in asdict(found).items() if value is not None}
                by_time.setdefault(found.time, {}).update(values)
            elif found is not None:
                records.append(found)
        self._from_sensor([*records, *(Reading(**values) for values in by_time.values())], now, retained)

    def _from_sensor(self, records: Iterable[Reading | Fault], now: float, retained: bool) -> None:
        for record in records:
            if retained and isinstance(record, Reading) and record.time is None:
                self._observer.dropped(self.station, "retained", _RETAINED)
            else:
                self._engine.take_reading(self.station, record, now)

    def _from_receiver(self, records: Iterable[Record], now: float) -> None:
        for record in records:
            if isinstance(record, Epoch) and abs(now - record.time - _ROLLOVER_S) < DAY_S:
                detail = "the receiver's date is 1024 weeks behind this host's: its firmware needs an update"
                self._observer.fault(self.station, "gnss", Fault("week_rollover", detail))
            self._engine.take_record(self.station, record, now)
        if self._outlet is not None:
            self._outlet.flush(now)
        if self.receiver.deadline is None:
            self._unfinished.discard(self)
        else:
            self._unfinished.add(self)


class EphemerisDecoder(Decoders):
    """The shared feed. It may be any station's stream: only its ephemerides are used."""

    __slots__ = ()

    def _from_receiver(self, records: Iterable[Record], now: float) -> None:
        for record in records:
            if not isinstance(record, Epoch | Position):
                self._engine.take_record(self.station, record, now)


def _dropped(observer: Observer, station: Station, reason: str) -> None:
    observer.dropped(station, reason, _DROP_DETAILS[reason])
