"""What to take off one base's observations, epoch by epoch, for each of the RTK rovers that use it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

from msgspec import Struct

from tropostream.engine.network.offers import Network
from tropostream.engine.rtk import slew
from tropostream.engine.rtk.positioning_engines import PositioningEngine
from tropostream.engine.rtk.unmodelled import Antenna, AntennaCache
from tropostream.engine.settings import Settings
from tropostream.engine.sky.ephemerides import EphemerisStore
from tropostream.engine.station import Station
from tropostream.errors import DomainError
from tropostream.formats.records import Position
from tropostream.geodesy.times import utc_from_gps

FURTHEST_M = 200_000.0  # further off, a satellite at the base's mask is at the rover's horizon


class RtkRover:
    """One rover, as its relay knows it. Only the relay changes it."""

    __slots__ = ("antenna", "cache", "slew", "station")

    def __init__(self, station: Station, cache: AntennaCache) -> None:
        self.station = station
        self.cache = cache
        self.antenna: Antenna | None = None  # until its position is known
        self.slew = slew.NEWCOMER

    @property
    def corrected(self) -> bool:
        return self.slew.aim is not None

    def aim(self, base: Antenna | None) -> slew.Aim | None:
        """None until both positions are known, and while it is out of the base's reach."""
        here, before = self.antenna, self.slew.aim
        if base is None or here is None:
            return None
        if before and before.base is base and before.rover is here:
            return before
        near = math.dist(base.horizon.position_m, here.horizon.position_m) <= FURTHEST_M
        return slew.Aim(base, here) if near else None


class _Prepared(Struct, frozen=True):
    gps_s: float
    rovers: Sequence[RtkRover]
    step: slew.Step


class Relay:
    """The base is looked up by its id each time, so the rovers carry on when it is reconfigured.

    `epoch_s` is the GPS time of the base's latest observations, or None if they could not be dated.
    """

    def __init__(
        self,
        base_id: str,
        stations: Mapping[str, Station],
        network: Network,
        ephemerides: EphemerisStore,
        reader: PositioningEngine,
        slew_m_per_s: float,
    ) -> None:
        self.reader = reader
        self.epoch_s: float | None = None
        self._base_id = base_id
        self._stations = stations
        self._network = network
        self._ephemerides = ephemerides
        self._slew_m_per_s = slew_m_per_s
        self._base_cache = AntennaCache(reader)
        self._prepared: _Prepared | None = None

    @property
    def base(self) -> Station:
        return self._stations[self._base_id]

    def new_rover(self) -> RtkRover:
        """It gets the base's models, so that their own errors cancel in the difference."""
        station = Station("", Settings(model=self.base.settings.model), self._network, configured=False)
        return RtkRover(station, AntennaCache(self.reader))

    def refresh(self, rover: RtkRover, position: Position | None, now: float) -> None:
        """Take up a rover's new position, if any, and its delays. This may mean kriging, and so be slow."""
        if position is not None:
            with suppress(ValueError):
                rover.station.locate(position, None)
        rover.antenna = _antenna(rover.station, rover.cache, self.epoch_s, now)

    def prepare(self, rovers: Sequence[RtkRover], gps_s: float, now: float) -> None:
        """The delays do not depend on the observations, so the next epoch's can be worked out beforehand."""
        self._prepared = _Prepared(gps_s, rovers, self._step(rovers, gps_s, now))

    def advance(self, rovers: Sequence[RtkRover], gps_s: float | None, now: float) -> slew.Step:
        """Move the rovers on to a new epoch. The step has a row for each."""
        prepared, self._prepared = self._prepared, None
        if prepared and prepared.gps_s == gps_s and prepared.rovers == rovers:
            step = prepared.step
        else:
            step = self._step(rovers, gps_s, now)
        for rover, after in zip(rovers, step.slews, strict=True):
            rover.slew = after
        self.epoch_s = gps_s
        return step

    def skip(self, gps_s: float) -> None:
        """An epoch that no rover is there to take."""
        self.epoch_s = gps_s

    def _step(self, rovers: Sequence[RtkRover], gps_s: float | None, now: float) -> slew.Step:
        elapsed_s = abs(gps_s - self.epoch_s) if gps_s and self.epoch_s else 0.0
        base = _antenna(self.base, self._base_cache, gps_s, now)
        orbits = None if gps_s is None else self._ephemerides.at(gps_s, self._base_id)
        sats = slew.correctable(base, orbits, gps_s or 0.0, self.base.settings.sky.elevation_mask_deg)
        slews, aims = [rover.slew for rover in rovers], [rover.aim(base) for rover in rovers]
        return slew.step(slews, aims, orbits, gps_s or 0.0, sats, elapsed_s, self._slew_m_per_s)


def _antenna(station: Station, cache: AntennaCache, gps_s: float | None, now: float) -> Antenna | None:
    """None without a position, while its position or its sky is in doubt, or outside either model."""
    if station.delays is None:
        return None
    time = now if gps_s is None else utc_from_gps(gps_s)[0]
    try:
        delays = station.delays.for_epoch(time, now)
        in_doubt = delays.doubts.position or delays.doubts.sky
        return None if in_doubt else cache.antenna(delays, time, on_baseline=True)
    except DomainError:
        return None
