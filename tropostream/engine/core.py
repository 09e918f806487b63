"""Records in, messages out. The live service, `replay` and the tests all drive this one class."""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress

from msgspec import Struct
from msgspec.structs import replace

from tropostream.engine.ephemerides import EphemerisStore
from tropostream.engine.geometry import Geometry
from tropostream.engine.qc import Verdict
from tropostream.engine.settings import Settings
from tropostream.engine.slant import slant_messages
from tropostream.engine.station import Job, Place, Station, zenith_message
from tropostream.errors import DomainError
from tropostream.formats.messages import Slant, Zenith
from tropostream.formats.records import Epoch, Fault, Position, Reading, Record, unplaced
from tropostream.geodesy.times import gps_from_utc, rfc3339

FUTURE_S = 300.0  # how far a sensor's clock may run ahead of ours
ZENITH_REFRESH_S = 600.0  # the longest that a retained zenith message stands without a reading
_EARLY_READINGS = 8


class Observer:
    """Told of everything that does not become a message."""

    def fault(self, station: Station, feed: str, fault: Fault) -> None:
        """Input from `feed` could not be read."""

    def dropped(self, station: Station, reason: str, detail: str) -> None:
        """Input was read, and could not be answered."""

    def verdict(self, station: Station, verdict: Verdict) -> None:
        """A weather value was checked."""

    def ignored(self, reason: str, count: int) -> None:
        """So many times, a satellite in an epoch had no ephemeris that could be used."""


class Output(Struct, frozen=True):
    station: Station
    message: Slant | Zenith
    time: float  # the message's own
    arrived: float  # when the input behind it came


class Engine:
    """`now` is the host's time when live, and the data's own in a replay."""

    def __init__(self, observer: Observer, ephemerides: EphemerisStore | None = None) -> None:
        self.stations: dict[str, Station] = {}
        self._observer = observer
        self.ephemerides = ephemerides or EphemerisStore()
        self._geometry = Geometry()
        self._jobs: dict[Station, Job] = {}
        self._ready: list[Output] = []

    def add(self, station_id: str, settings: Settings, *, configured: bool = True) -> Station:
        station = self.stations[station_id] = Station(station_id, settings, configured=configured)
        return station

    def remove(self, station: Station) -> None:
        del self.stations[station.id]
        self._jobs.pop(station, None)
        self._geometry.forget(station)

    def weather(self, station: Station, record: Reading | Fault, now: float) -> None:
        """A reading without a time is aged from `now`."""
        if isinstance(record, Fault):
            self._observer.fault(station, "met", record)
            return
        time = now if record.time is None else record.time
        if time > now + FUTURE_S:
            detail = f"weather stamped {rfc3339(time)} lies in the future: check the sensor's clock and zone"
            self._observer.dropped(station, "future_time", detail)
        elif station.place is None:
            station.early = station.early or deque(maxlen=_EARLY_READINGS)
            station.early.append(replace(record, time=time))
        else:
            for verdict in station.place.observe(record, time):
                self._observer.verdict(station, verdict)
            # A late reading must not put an older message in the place of the retained one.
            self._publish_zenith(
                station, station.place, max(time, station.place.weather.last_time or time), now
            )

    def receiver(self, station: Station, record: Record, now: float) -> None:
        if isinstance(record, Epoch):
            station.epoch_at = now
            if record.position is None or self._locate(station, record.position, record.time):
                self._epoch(station, record, now)
        elif isinstance(record, Fault):
            self._observer.fault(station, "gnss", record)
        elif isinstance(record, Position):
            self._locate(station, record, None)
        elif station.configured:
            self.ephemerides.add(record)

    def timer(self, station: Station, time: float, now: float) -> None:
        """An epoch with every satellite that has a usable ephemeris, for a station with no receiver."""
        orbits = self.ephemerides.at(gps_from_utc(time))
        self._epoch(station, Epoch(time, unplaced(orbits.usable if orbits else ())), now)

    def _locate(self, station: Station, position: Position, time: float | None) -> bool:
        try:
            station.locate(position, time)
        except DomainError as error:
            self._outside(station, str(error))
            return False
        except ValueError as error:
            self._observer.dropped(station, "bad_position", f"the receiver's {error}")
            return False
        return True

    def _epoch(self, station: Station, epoch: Epoch, now: float) -> None:
        place = station.place_at(epoch.time)
        if place is None:
            detail = "no position with a height: enable GGA, GNS or RTCM 1005, or give the site"
            self._observer.dropped(station, "no_position", detail)
            return
        while station.early:
            self.weather(station, station.early.popleft(), now)
        if station.zenith is None:
            self._publish_zenith(station, place, now, now)
        weather_time = place.weather_clock(epoch.time, now)
        try:
            delays = place.for_epoch(epoch.time, weather_time)
        except DomainError as error:
            self._outside(station, str(error))
            return
        orbits = self.ephemerides.at(gps_from_utc(epoch.time, epoch.leap))
        if station in self._jobs:  # its arcs must take its epochs in turn
            self._compute()
        self._jobs[station] = Job(station, epoch, delays, orbits, weather_time, now)

    def review(self, stations: Iterable[Station], now: float) -> None:
        """Publish the zenith delay of each station whose source or verdicts time alone has changed."""
        for station in stations:
            if (place := station.place) is None:
                continue
            last = station.zenith
            if last is not None and abs(now - station.zenith_at) < ZENITH_REFRESH_S:
                with suppress(DomainError):  # counted below
                    estimate = place.weather.estimate(now)
                    if (estimate.source, estimate.qc) == (last.source, last.qc):
                        continue
            self._publish_zenith(station, place, now, now)

    def drain(self) -> list[Output]:
        """Compute the waiting epochs as one batch, and hand over every message that is due."""
        if self._jobs:
            self._compute()
        outputs, self._ready = self._ready, []
        return outputs

    def _compute(self) -> None:
        jobs, self._jobs = list(self._jobs.values()), {}
        directions = self._geometry.directions(jobs)
        for reason, count in directions.ignored.items():
            self._observer.ignored(reason, count)
        for job, message in zip(jobs, slant_messages(jobs, directions, self._too_low), strict=True):
            if message is None:
                detail = "no satellite above the mask has a fresh direction or an ephemeris"
                self._observer.dropped(job.station, "no_sky", detail)
            else:
                self._ready.append(Output(job.station, message, job.epoch.time, job.arrived))

    def _too_low(self, job: Job, elevation_deg: float) -> None:
        self._outside(job.station, job.station.settings.model.mapping.too_low(elevation_deg))

    def _outside(self, station: Station, detail: str) -> None:
        self._observer.dropped(station, "outside_model", detail)

    def _publish_zenith(self, station: Station, place: Place, time: float, now: float) -> None:
        try:
            station.zenith = zenith_message(station.id, place, time)
        except DomainError as error:
            self._outside(station, str(error))
            return
        station.zenith_at, station.zenith_time = now, time
        self._ready.append(Output(station, station.zenith, time, now))
