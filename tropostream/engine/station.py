"""A configured station or a rover, and the epochs that wait to be answered."""

from collections import deque

from msgspec import Struct

from tropostream.engine.network.network import Network
from tropostream.engine.settings import Settings, site_at
from tropostream.engine.site_delays import Delays, SiteDelays
from tropostream.engine.sky.ephemerides import Orbits
from tropostream.engine.sky.receiver_habits import ReceiverHabits
from tropostream.engine.zenith.chain import Chain
from tropostream.formats.messages import Zenith
from tropostream.formats.records import Epoch, Position, Reading
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.site import Site

POSITION_LIFE_S = 60.0  # a rover is served for this long after its last fix

# A rover is placed anew once it has moved enough to change a 5° slant by about a millimetre.
_MOVED_UP_M = 0.5
_MOVED_DEG = 0.001


class Station:
    """A configured station or a rover. `place` is None until its position is known."""

    __slots__ = (
        "_located_at",
        "_network",
        "_position",
        "base",
        "complaints",
        "configured",
        "early",
        "epoch_at",
        "epochs",
        "id",
        "place",
        "reporting",
        "settings",
        "slant_json",
        "zenith",
        "zenith_at",
        "zenith_time",
    )

    def __init__(self, station_id: str, settings: Settings, network: Network, *, configured: bool) -> None:
        self.id = station_id
        self.settings = settings
        self.configured = configured
        self.base = settings.base
        self._network = network
        self.place = None if settings.site is None else self._place(settings.site)
        self.reporting = ReceiverHabits(settings.sky.rounding)
        self.early: deque[Reading | GnssDelay] | None = None  # input that came before the position
        self.epoch_at: float | None = None  # when the last epoch arrived
        self.zenith: Zenith | None = None  # the last one published,
        self.zenith_at = self.zenith_time = 0.0  # when it left, and its own time
        self.epochs = 0  # answered
        self.slant_json = b""  # the last slant message, as published
        self.complaints: dict[str, tuple[float, str]] = {}  # what last went wrong of each kind: when, and why
        self._position: Position | None = None
        self._located_at: float | None = None

    def _place(self, site: Site) -> SiteDelays:
        return SiteDelays(site, self.settings, self.new_estimator(site))

    def new_estimator(self, site: Site) -> Chain:
        return Chain(self.id, site, self.settings, self._network, judged=self.configured)

    @property
    def has_input(self) -> bool:
        """Whether it has taken any weather or GNSS delay."""
        state = self.place and self.place.estimator
        return bool(state and (state.weather.last_time is not None or state.fusion.steps))

    def locate(self, position: Position, time: float | None) -> None:
        """Follow the receiver, unless the position is configured. A surveyed position has no `time`.

        Raises ValueError for a place that we cannot serve.
        """
        if self.settings.site is not None:
            return
        if self._position is None or _moved(self._position, position):
            site = site_at(position)
            if self.place is None:
                self.place = self._place(site)
            else:
                self.place.move(site)
            self._position = position
        self._located_at = time

    def place_at(self, time: float) -> SiteDelays | None:
        """None if the position is unknown or too old."""
        if self._located_at is None or abs(time - self._located_at) <= POSITION_LIFE_S:
            return self.place
        return None


class Job(Struct, frozen=True):
    """An epoch, with its station's delays and the orbits as they stood when it arrived."""

    station: Station
    epoch: Epoch
    delays: Delays
    orbits: Orbits | None
    weather_time: float
    arrived: float
    base: tuple[str, Delays] | None = None


def _moved(before: Position, after: Position) -> bool:
    if before.altitude_m is not None and after.altitude_m is not None:
        rise_m = after.altitude_m - before.altitude_m
    elif before.height_m is not None and after.height_m is not None:
        rise_m = after.height_m - before.height_m
    else:
        return True
    across_deg = abs(after.lat_deg - before.lat_deg) + abs(after.lon_deg - before.lon_deg)
    return not (abs(rise_m) < _MOVED_UP_M and across_deg < _MOVED_DEG)
