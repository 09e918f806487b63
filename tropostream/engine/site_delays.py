"""A known position: its estimator and mapping, and the delays and zenith message that they give."""

import math

from msgspec import Struct
from msgspec.structs import astuple, replace

from tropostream.atmosphere.common.vapour import precipitable_water_mm
from tropostream.atmosphere.model import MappingFunction
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.settings import Settings
from tropostream.engine.zenith.chain import Chain
from tropostream.engine.zenith.climatology import SEASON_STEP_S
from tropostream.engine.zenith.profile import SWAP_S, ProfileAtTime, Profiles, TracedProfile
from tropostream.engine.zenith.surface import ZenithEstimate
from tropostream.formats.messages import Gradient, Mapping, ModelNames, Zenith
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.look_angles import horizon
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import rfc3339

# Between readings the zenith delay moves by micrometres a second, so epochs share one estimate.
_REFRESH_S = 10.0
_SWAP_REFRESH_S = 1.0
_PROFILE_DEG, _PROFILE_M = 0.1, 30.0  # how far a station may move and keep what was traced for it

RAYTRACE = "raytrace"


class Delays(Struct, frozen=True):
    """Everything that an epoch takes from its station."""

    estimate: ZenithEstimate
    model: ModelNames
    mapping: Mapping
    row: tuple[float, ...]  # in the order that `slant.py` unpacks
    zhd_m: float  # these three are rounded for the message
    zwd_m: float
    ztd_sigma_m: float
    site: Site
    horizon: tuple[float, ...]
    function: MappingFunction
    north_m: float = 0.0  # the horizontal gradient
    east_m: float = 0.0
    cos2_m: float = 0.0
    sin2_m: float = 0.0
    untraced: "Delays | None" = None

    @property
    def for_differences(self) -> "Delays":
        """With the ordinary mapping. Today's departure from it is the same nearby, and so must cancel."""
        return self.untraced or self

    @property
    def gradient(self) -> Gradient | None:
        if not (self.north_m or self.east_m or self.cos2_m):
            return None
        return Gradient(
            *(round(1e6 * m) / 1e6 for m in (self.north_m, self.east_m, self.cos2_m, self.sin2_m))
        )


class SiteDelays:
    """The state that exists once a station's position is known. Raises DomainError outside its models."""

    __slots__ = (
        "_cached",
        "_cached_for",
        "_fraction",
        "_horizon",
        "_mapping",
        "_names",
        "_shape",
        "_shape_for",
        "_traced_at",
        "estimator",
        "site",
    )

    def __init__(self, site: Site, settings: Settings, estimator: Chain) -> None:
        self.site = site
        self.estimator = estimator
        names, self._mapping = settings.model.settings, settings.model.mapping
        self._names = ModelNames(names.zenith, names.weather, names.fallback)
        self._fraction, self._horizon = self._mapping.at(site), horizon(site)
        self._shape_for = math.nan
        self._cached: Delays | None = None
        self._cached_for = (0.0, 0.0)
        self._traced_at = site

    def move(self, site: Site) -> None:
        fraction = self._mapping.at(site)
        self.estimator.move(site)
        self.site, self._fraction, self._horizon = site, fraction, horizon(site)
        self._cached, self._shape_for = None, math.nan
        if self.estimator.profiles and not self._near(self._traced_at):
            self.estimator.profiles = None

    def _near(self, there: Site) -> bool:
        across_deg = abs(self.site.lat_deg - there.lat_deg) + abs(self.site.lon_deg - there.lon_deg)
        return across_deg < _PROFILE_DEG and abs(self.site.height_m - there.height_m) < _PROFILE_M

    def adopt(self, estimator: Chain) -> None:
        estimator.profiles = self.estimator.profiles
        self.estimator, self._cached = estimator, None

    def keep_profiles(self, before: "SiteDelays") -> None:
        if self._near(before._traced_at):
            self.estimator.profiles, self._traced_at = before.estimator.profiles, before._traced_at

    def add_profiles(self, traced: list[TracedProfile], site: Site, now: float | None) -> None:
        """Traced for `site`. With `now` they are eased in, unless they come first, before any epoch."""
        if not self._near(site):
            return
        profiles, last = self.estimator.profiles, self._cached_for[0]
        clock = now if profiles or last else None
        if clock is not None and last and clock - last > SWAP_S:  # an old log may be playing
            clock = self.weather_clock(last, clock)
        self.estimator.profiles = (profiles or Profiles([])).with_more(traced, clock)
        self._cached, self._traced_at = None, site

    def forget_after(self, time: float) -> None:
        self.estimator.forget_after(time)
        self._cached = None

    def observe(self, reading: Reading, time: float) -> list[Verdict]:
        self._cached = None
        return self.estimator.observe(reading, time)

    def add_delay(self, delay: GnssDelay) -> Verdict:
        self._cached = None
        return self.estimator.add_delay(delay)

    def weather_clock(self, epoch_time: float, now: float) -> float:
        """The time at which to age the weather for an epoch.

        An old log played into the service meets weather that was stamped on arrival, or weather as old as
        itself. So the weather is aged on whichever clock it was evidently taken by.
        """
        last = self.estimator.last_time
        return epoch_time if last is not None and abs(epoch_time - last) < abs(now - last) else now

    def for_epoch(self, epoch_time: float, weather_time: float) -> Delays:
        refresh_s, season_s = _REFRESH_S, SEASON_STEP_S
        if profiles := self.estimator.profiles:
            swapping = profiles.swapping(weather_time - weather_time % _REFRESH_S)
            refresh_s = season_s = _SWAP_REFRESH_S if swapping else _REFRESH_S
        key = weather_time - weather_time % refresh_s, epoch_time - epoch_time % season_s
        before, self._cached_for = self._cached_for, key
        steady = key == before or (key[1] == before[1] and before[0] < key[0] <= self.estimator.steady_until)
        if self._cached is None or not steady or self.estimator.neighbours.outdated:
            self._cached = None  # should what follows raise
            self._cached = self.delays(*key)
        return self._cached

    def delays(self, time: float, season_time: float, *, remember: bool = False) -> Delays:
        estimate = self.estimator.estimate(time, season_time, remember=remember)
        if season_time != self._shape_for:
            self._shape, self._shape_for = self._shape_at(season_time), season_time
        mapping, shape = self._shape
        delays = Delays(
            estimate,
            self._names,
            mapping,
            (*shape, estimate.zhd_m, estimate.zwd_m, estimate.zhd_sigma_m, estimate.zwd_sigma_m),
            round(estimate.zhd_m, 4),
            round(estimate.zwd_m, 4),
            round(estimate.ztd_sigma_m, 4),
            self.site,
            self._horizon,
            self._mapping,
            estimate.north_m,
            estimate.east_m,
        )
        profiles = self.estimator.profiles
        share = profiles.at(season_time, time) if profiles and self._fraction else None
        return _with_rays(delays, share) if share else delays

    def _shape_at(self, time: float) -> tuple[Mapping, tuple[float, ...]]:
        """The mapping as it is published, and as it is used."""
        if self._fraction is None:
            return Mapping(self._mapping.name), (0.0,) * 6 + (self.site.altitude_m / 1000,)
        shape = astuple(self._fraction.coefficients(time))
        return Mapping(self._mapping.name, *(round(value, 10) for value in shape)), shape


def _with_rays(delays: Delays, share: ProfileAtTime) -> Delays:
    """The mapping and the gradient, moved towards the rays' as far as these have weight."""
    fitted = astuple(share.fitted)
    ours, theirs = (
        (*delays.row[:7], delays.north_m, delays.east_m, 0.0, 0.0),
        (*fitted[2:8], 0.0, *fitted[8:]),
    )
    *shape, north, east, cos2, sin2 = (a + share.weight * (b - a) for a, b in zip(ours, theirs, strict=True))
    return replace(
        delays,
        mapping=Mapping(RAYTRACE, *(round(value, 10) for value in shape)),
        row=(*shape, *delays.row[7:]),
        north_m=north,
        east_m=east,
        cos2_m=cos2,
        sin2_m=sin2,
        untraced=delays,
    )


def ages_s(estimate: ZenithEstimate, time: float) -> dict[str, float]:
    """Negative where a reading is newer than the epoch that it serves."""
    return {name: round(10 * (time - measured)) / 10 for name, measured in estimate.measured_at.items()}


def zenith_message(station_id: str, place: SiteDelays, time: float) -> Zenith:
    delays, site = place.delays(time, time, remember=True), place.site
    estimate = delays.estimate
    return Zenith(
        v=1,
        station=station_id,
        time=rfc3339(time),
        zhd_m=delays.zhd_m,
        zwd_m=delays.zwd_m,
        ztd_m=round(delays.zhd_m + delays.zwd_m, 4),
        ztd_sigma_m=delays.ztd_sigma_m,
        source=estimate.source,
        qc=estimate.qc,
        reason=estimate.reasons,
        origin=estimate.origin,
        age_s=ages_s(estimate, time),
        pressure_hpa=round(estimate.pressure_hpa, 2),
        temperature_c=round(estimate.temperature_c, 2),
        humidity_pct=round(estimate.humidity_pct, 2),
        lat_deg=round(site.lat_deg, 7),
        lon_deg=round(site.lon_deg, 7),
        height_m=round(site.height_m, 3),
        geoid_m=round(site.geoid_m, 3),
        model=delays.model,
        mapping=delays.mapping,
        gradient=delays.gradient,
        pwv_mm=round(precipitable_water_mm(estimate.zwd_m, estimate.temperature_c), 2),
    )


def delays_of(message: Zenith, function: MappingFunction, time: float) -> Delays:
    """A base that another worker serves, as far as its zenith message tells."""
    site = Site(message.lat_deg, message.lon_deg, message.height_m, message.geoid_m)
    if message.mapping.name == RAYTRACE and (fraction := function.at(site)):
        ordinary = Mapping(function.name, *astuple(fraction.coefficients(time)))
        message = replace(message, mapping=ordinary, gradient=None)
    shape = [value or 0.0 for value in astuple(message.mapping)[1:-1]]
    zenith = message.zhd_m, message.zwd_m, 0.0, message.ztd_sigma_m
    weather = message.pressure_hpa, message.temperature_c, message.humidity_pct
    return Delays(
        ZenithEstimate(*zenith, message.source, message.qc, message.reason, {}, message.origin, *weather),
        message.model,
        message.mapping,
        (
            *shape,
            site.altitude_m / 1000 if message.mapping.height_km is None else message.mapping.height_km,
            *zenith,
        ),
        message.zhd_m,
        message.zwd_m,
        message.ztd_sigma_m,
        site,
        horizon(site),
        function,
        *astuple(message.gradient or Gradient(0.0, 0.0)),
    )
