"""Records in, messages out. The live service, `replay` and the tests all drive this one class."""

from collections import deque
from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from tropostream.engine.qc import Verdict
from tropostream.engine.settings import Settings
from tropostream.engine.slant import Job, slant_messages
from tropostream.engine.station import Place, Station, zenith_message
from tropostream.formats.messages import Slant, Zenith
from tropostream.formats.records import Epoch, Fault, Reading
from tropostream.geodesy.times import rfc3339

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


class Output(Struct, frozen=True):
    station: Station
    message: Slant | Zenith
    time: float  # the message's own
    arrived: float  # when the input behind it came


class Engine:
    """`now` is the host's time when live, and the data's own in a replay."""

    def __init__(self, observer: Observer) -> None:
        self.stations: dict[str, Station] = {}
        self._observer = observer
        self._jobs: list[Job] = []
        self._ready: list[Output] = []

    def add(self, station_id: str, settings: Settings, *, configured: bool = True) -> Station:
        station = self.stations[station_id] = Station(station_id, settings, configured=configured)
        return station

    def remove(self, station: Station) -> None:
        del self.stations[station.id]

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

    def receiver(self, station: Station, record: Epoch | Fault, now: float) -> None:
        if isinstance(record, Fault):
            self._observer.fault(station, "gnss", record)
            return
        station.epoch_at = now
        if record.position is not None:
            try:
                station.locate(record.position, record.time)
            except ValueError as error:
                self._observer.dropped(station, "bad_position", f"the receiver's {error}")
                return
        place = station.place_at(record.time)
        if place is None:
            detail = "no position with a height: enable GGA or GNS, or give the site"
            self._observer.dropped(station, "no_position", detail)
            return
        while station.early:
            self.weather(station, station.early.popleft(), now)
        if station.zenith is None:
            self._publish_zenith(station, place, now, now)
        weather_time = place.weather_clock(record.time, now)
        self._jobs.append(Job(station, record, place.for_epoch(record.time, weather_time), weather_time, now))

    def review(self, stations: Iterable[Station], now: float) -> None:
        """Publish the zenith delay of each station whose source or verdicts time alone has changed."""
        for station in stations:
            if (place := station.place) is None:
                continue
            last = station.zenith
            if last is not None and abs(now - station.zenith_at) < ZENITH_REFRESH_S:
                estimate = place.weather.estimate(now)
                if (estimate.source, estimate.qc) == (last.source, last.qc):
                    continue
            self._publish_zenith(station, place, now, now)

    def drain(self) -> list[Output]:
        """Compute the waiting epochs as one batch, and hand over every message that is due."""
        jobs, outputs = self._jobs, self._ready
        self._jobs, self._ready = [], []
        for job, message in zip(jobs, slant_messages(jobs) if jobs else (), strict=True):
            if message is None:
                detail = "no satellite with a fresh direction is above the mask"
                self._observer.dropped(job.station, "no_sky", detail)
            else:
                outputs.append(Output(job.station, message, job.epoch.time, job.arrived))
        return outputs

    def _publish_zenith(self, station: Station, place: Place, time: float, now: float) -> None:
        station.zenith = zenith_message(station.id, place, time)
        station.zenith_at, station.zenith_time = now, time
        self._ready.append(Output(station, station.zenith, time, now))
