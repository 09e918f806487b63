"""Records in, messages out. The live service, `replay` and the tests all drive this one class."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from tropostream.atmosphere.model import MappingFunction
from tropostream.engine.network.network import Network, NetworkSettings
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.settings import Settings
from tropostream.engine.site_delays import Delays, SiteDelays, delays_of, zenith_message
from tropostream.engine.sky.ephemerides import EphemerisStore
from tropostream.engine.slant.batch import slant_messages
from tropostream.engine.slant.directions import DirectionFinder
from tropostream.engine.station import Job, Station
from tropostream.engine.zenith.gnss import GNSS_LIFE_S
from tropostream.engine.zenith.profile import TracedProfile
from tropostream.errors import DomainError
from tropostream.formats.messages import Slant, Zenith, encode
from tropostream.formats.records import Epoch, Fault, Position, Reading, Record, unplaced
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.orbits import Ephemeris
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import gps_from_utc, rfc3339

FUTURE_S = 300.0  # how far a sensor's clock may run ahead of ours
ZENITH_REFRESH_S = 600.0  # the longest that a retained zenith message stands without a reading
_NEWS_M = 0.002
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
    """A slant message, or a zenith message if `zenith` is set."""

    station: Station
    payload: bytes
    time: float  # the message's own
    arrived: float  # when the input behind it came
    zenith: Zenith | None = None

    @property
    def message(self) -> Slant | Zenith:
        return self.zenith or msgspec.json.decode(self.payload, type=Slant)


class Engine:
    """`now` is the host's time when live, and the data's own in a replay."""

    def __init__(
        self,
        observer: Observer,
        ephemerides: EphemerisStore | None = None,
        network: NetworkSettings | None = None,
    ) -> None:
        self.stations: dict[str, Station] = {}
        self._observer = observer
        self.ephemerides = ephemerides or EphemerisStore()
        self.network = Network(network or NetworkSettings())
        self.on_ephemeris: Callable[[Ephemeris], None] = lambda _: None  # told of each new one from a stream
        self._elsewhere: dict[str, tuple[float, Delays]] = {}
        self._geometry = DirectionFinder()
        self._jobs: dict[Station, Job] = {}
        self._ready: list[Output] = []

    def add(self, station_id: str, settings: Settings, *, configured: bool = True) -> Station:
        station = self.stations[station_id] = Station(
            station_id, settings, self.network, configured=configured
        )
        return station

    def remove(self, station: Station) -> None:
        del self.stations[station.id]
        self._jobs.pop(station, None)
        self._geometry.forget(station)
        if station.configured:
            self.network.withdraw(station.id)

    def take_reading(self, station: Station, record: Reading | Fault, now: float) -> None:
        """A reading without a time is aged from `now`."""
        if isinstance(record, Fault):
            self._observer.fault(station, "met", record)
        else:
            self._take(station, replace(record, time=now) if record.time is None else record, now)

    def take_ztd(self, station: Station, record: GnssDelay | Fault, now: float) -> None:
        """A zenith delay estimated from GNSS."""
        if isinstance(record, Fault):
            self._observer.fault(station, "ztd", record)
        else:
            self._take(station, record, now)

    def take_ztds(self, station: Station, records: Sequence[GnssDelay], now: float) -> None:
        """Several that come together, for which one zenith message is enough."""
        for record in records:
            self._take(station, record, now, publish=record is records[-1])

    def _take(self, station: Station, record: Reading | GnssDelay, now: float, publish: bool = True) -> None:
        place, time = station.place, now if record.time is None else record.time
        if time > now + FUTURE_S:
            detail = f"input stamped {rfc3339(time)} lies in the future: check the sender's clock and zone"
            self._observer.dropped(station, "future_time", detail)
            return
        if place is None:
            station.early = station.early or deque(maxlen=_EARLY_READINGS)
            station.early.append(record)
            return
        try:
            if isinstance(record, Reading):
                verdicts = place.observe(record, time)
            else:
                verdicts = [place.add_delay(record)]
                time = now if now - time < GNSS_LIFE_S else time  # it is the present that it improves
        except DomainError as error:
            self._outside(station, str(error))
            return
        for verdict in verdicts:
            self._observer.verdict(station, verdict)
        if publish:  # late input must not put an older message in the place of the retained one
            self._publish_zenith(station, place, max(time, place.estimator.weather.last_time or time), now)

    def take_profiles(self, station: Station, traced: list[TracedProfile], site: Site, now: float) -> None:
        """Profiles of the air, just traced for `site`."""
        if station.place is not None:
            station.place.add_profiles(traced, site, now)
            self._publish_zenith(station, station.place, now, now)

    def take_record(self, station: Station, record: Record, now: float) -> None:
        if isinstance(record, Epoch):
            station.epoch_at = now
            if record.position is None or self._locate(station, record.position, record.time):
                self._epoch(station, record, now)
        elif isinstance(record, Fault):
            self._observer.fault(station, "gnss", record)
        elif isinstance(record, Position):
            self._locate(station, record, None)
        elif station.configured and self.ephemerides.add(record):
            self.on_ephemeris(record)

    def take_remote(self, message: Zenith, time: float, mapping: MappingFunction) -> None:
        """Learn of a configured station that another worker serves."""
        self.network.hear(message, time)
        self._elsewhere[message.station] = time, delays_of(message, mapping, time)

    def forget_remote(self, station_id: str) -> None:
        self.network.withdraw(station_id)
        self._elsewhere.pop(station_id, None)

    def resume(self, station: Station, now: float) -> None:
        """Its state has just been restored."""
        if station.place is not None:
            station.place.forget_after(now + FUTURE_S)
            self._publish_zenith(station, station.place, now, now)

    def forget_after(self, now: float) -> None:
        """The host's clock has jumped: what it stamped before may now lie in the future."""
        for station in self.stations.values():
            if station.place is not None:
                station.place.forget_after(now)
            if station.zenith_time > now:
                self.network.withdraw(station.id)

    def make_epoch(self, station: Station, time: float, now: float) -> None:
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
            self._take(station, station.early.popleft(), now)
        if station.zenith is None:
            self._publish_zenith(station, place, now, now)
        weather_time = place.weather_clock(epoch.time, now)
        try:
            delays = place.for_epoch(epoch.time, weather_time)
            base = (
                self._base(station, name, epoch.time, now) if (name := epoch.base or station.base) else None
            )
        except DomainError as error:
            self._outside(station, str(error))
            return
        orbits = self.ephemerides.at(gps_from_utc(epoch.time, epoch.leap))
        if station in self._jobs:  # its arcs must take its epochs in turn
            self._compute()
        self._jobs[station] = Job(station, epoch, delays, orbits, weather_time, now, base)

    def _base(self, rover: Station, name: str, time: float, now: float) -> tuple[str, Delays] | None:
        if name in self._elsewhere and abs(now - self._elsewhere[name][0]) < 3 * ZENITH_REFRESH_S:
            return name, self._elsewhere[name][1]
        base = self.stations.get(name)
        if base is None or not base.configured or base.place is None:
            self._observer.dropped(
                rover, "unknown_base", f"{name!r} is no configured station with a position"
            )
            return None
        return name, base.place.for_epoch(time, base.place.weather_clock(time, now)).for_differences

    def review(self, stations: Iterable[Station], now: float) -> None:
        """Publish the zenith delay of each station that time or its neighbours have changed."""
        for station in stations:
            if (place := station.place) is None:
                continue
            last = station.zenith
            if last is not None and abs(now - station.zenith_at) < ZENITH_REFRESH_S:
                if station.zenith_time <= now <= place.estimator.steady_until:
                    continue
                with suppress(DomainError):  # counted below
                    estimate = place.estimator.estimate(now, now)
                    moved = abs(estimate.zhd_m + estimate.zwd_m - last.ztd_m) > _NEWS_M
                    if (estimate.source, estimate.qc) == (last.source, last.qc) and not moved:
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

    def _publish_zenith(self, station: Station, place: SiteDelays, time: float, now: float) -> None:
        try:
            station.zenith = zenith_message(station.id, place, time)
        except DomainError as error:
            self._outside(station, str(error))
            return
        station.zenith_at, station.zenith_time = now, time
        if station.configured:
            self.network.hear(station.zenith, time)
        self._ready.append(Output(station, encode(station.zenith), time, now, station.zenith))
