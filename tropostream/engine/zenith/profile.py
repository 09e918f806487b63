"""A station's ray-traced profiles in time, and what they add to its delays."""

import math
from bisect import bisect_right
from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import astuple, replace

from tropostream.atmosphere.raytrace.fit import Fitted
from tropostream.atmosphere.zenith.saastamoinen import DELAY_M_PER_HPA
from tropostream.engine.zenith.surface import ZenithEstimate, with_total

HOUR_S = 3600.0
FRESH_S, STALE_S = 6 * HOUR_S, 12 * HOUR_S  # from the nearest profile: it has full weight, and none
SWAP_S = 300.0
_GRADIENT_S = 3 * HOUR_S  # a gradient fades sooner
_ASCENT_S = 1800.0  # a sounding comes in over this long before its time
_KEPT = 64

# Against GNSS, weather models' and radiosondes' wet delays are usually within 10 to 20 mm. These sizes
# are assumed from that. Time and distance from the profile add a random walk.
_WET_FLOOR_M, _WET_SHARE = 0.007, 0.05
_WET_M2_PER_S, _WET_M2_PER_KM = 0.007**2 / HOUR_S, 0.002**2
_HYDROSTATIC_M = 0.004


class TracedProfile(Struct, frozen=True):
    """`time` is None for a profile that is meant for any time. `away_km` is None for a weather model."""

    time: float | None
    fitted: Fitted
    away_km: float | None


class ProfileAtTime(Struct, frozen=True):
    """The profiles' word at one moment, and the weight that it has."""

    weight: float
    fitted: Fitted
    gap_s: float
    away_km: float
    time: float


def _between(a: ProfileAtTime | None, b: ProfileAtTime | None, towards_b: float) -> ProfileAtTime | None:
    weights = (1 - towards_b) * a.weight if a else 0.0, towards_b * b.weight if b else 0.0
    if not (total := sum(weights)):
        return None
    if a is None or b is None:
        return (only := a or b) and replace(only, weight=total)
    part = weights[1] / total
    fitted = Fitted(*(x + part * (y - x) for x, y in zip(astuple(a.fitted), astuple(b.fitted), strict=True)))
    gap_s, away_km = a.gap_s + part * (b.gap_s - a.gap_s), a.away_km + part * (b.away_km - a.away_km)
    return ProfileAtTime(total, fitted, gap_s, away_km, b.time if part > 0.5 else a.time)


def _alone(traced: TracedProfile, time: float, *, fades: bool = True) -> ProfileAtTime:
    own_time, fitted = time if traced.time is None else traced.time, traced.fitted
    gap_s = abs(time - own_time)
    if not fades:
        return ProfileAtTime(1.0, fitted, gap_s, 0.0, own_time)
    kept = math.exp(-((gap_s / _GRADIENT_S) ** 2))
    fitted = Fitted(*astuple(fitted)[:8], *(kept * tilt_m for tilt_m in astuple(fitted)[8:]))
    weight = min(max((STALE_S - gap_s) / (STALE_S - FRESH_S), 0.0), 1.0)
    return ProfileAtTime(weight, fitted, gap_s, traced.away_km or 0.0, own_time)


def _at(track: list[TracedProfile], time: float) -> ProfileAtTime | None:
    """A model is interpolated between its times. A sounding was not known before its own, and only ages."""
    at = bisect_right(track, time, key=lambda traced: traced.time or 0.0)
    before, after = track[at - 1] if at else None, track[at] if at < len(track) else None
    earlier = _alone(before, time) if before else None
    if after is None or after.time is None:
        return _between(earlier, None, 0.0)
    if after.away_km is not None:
        return _between(earlier, _alone(after, time), max(1 - (after.time - time) / _ASCENT_S, 0.0))
    if before is None or before.time is None:
        return _between(None, _alone(after, time), 1.0)
    span_s = after.time - before.time
    if span_s <= FRESH_S and before.away_km is None:
        ends = _alone(before, time, fades=False), _alone(after, time, fades=False)
        return _between(*ends, (time - before.time) / span_s)
    crossing_s = min(span_s, FRESH_S)  # further apart, each holds its own ground and they hand over midway
    towards = 0.5 + (time - (before.time + after.time) / 2) / crossing_s
    return _between(earlier, _alone(after, time), min(max(towards, 0.0), 1.0))


class Profiles(Struct, frozen=True):
    """New profiles take over from `before` in the `SWAP_S` after `since`, by the station's clock."""

    track: list[TracedProfile]
    before: "Profiles | None" = None
    since: float = -math.inf

    def with_more(self, traced: Iterable[TracedProfile], now: float | None) -> "Profiles":
        """With `now`, they are eased in and only the nearest are kept. One replaces another of its time."""
        by_time = {each.time or 0.0: each for each in (*self.track, *traced)}
        kept = by_time if now is None else sorted(by_time, key=lambda time: abs(time - now))[:_KEPT]
        track = [by_time[time] for time in sorted(kept)]
        if now is None:
            return Profiles(track)
        if self.swapping(now) and now - self.since < 5:  # several files at once make one swap
            return Profiles(track, self.before, self.since)
        return Profiles(track, self._settled(now), now)

    def _settled(self, now: float) -> "Profiles":
        """Without the swaps that are over."""
        return replace(self, before=self.before._settled(now) if self.before and self.swapping(now) else None)

    def swapping(self, clock: float) -> bool:
        return self.before is not None and abs(clock - self.since) < SWAP_S

    def at(self, time: float, clock: float) -> ProfileAtTime | None:
        if self.before is None or not self.swapping(clock):
            return _at(self.track, time)
        done = max(clock - self.since, 0.001) / SWAP_S
        return _between(self.before.at(time, clock), _at(self.track, time), done)


def with_profile(own: ZenithEstimate, share: ProfileAtTime | None) -> ZenithEstimate:
    """Its delay is weighed against the station's own. Its hydrostatic part only stands in for a barometer."""
    if share is None:
        return replace(own, reasons=own.reasons | {"profile": "stale"})
    fitted = share.fitted
    drift_hpa = math.hypot(share.gap_s / HOUR_S / 2, share.away_km / 80)
    dry_sigma_m = math.hypot(_HYDROSTATIC_M, DELAY_M_PER_HPA * drift_hpa)
    dry = own.pressure_faded * own.zhd_sigma_m**2 / (own.zhd_sigma_m**2 + dry_sigma_m**2)
    zhd_m = own.zhd_m + dry * (fitted.zhd_m - own.zhd_m)
    wet_m2 = (_WET_FLOOR_M + _WET_SHARE * fitted.zwd_m) ** 2
    wet_m2 += _WET_M2_PER_S * share.gap_s + _WET_M2_PER_KM * share.away_km
    theirs_m2 = wet_m2 + (own.zhd_sigma_m + dry * (dry_sigma_m - own.zhd_sigma_m)) ** 2
    own_m, own_m2 = own.zhd_m + own.zwd_m, own.ztd_sigma_m**2
    weight = share.weight * own_m2 / (own_m2 + (1 - own.wet_faded) * theirs_m2)
    # Their errors are partly the same, so the two together are called no better than the better one.
    variance_m2 = max((1 - weight) ** 2 * own_m2 + weight**2 * theirs_m2, min(own_m2, theirs_m2))
    apart_m = zhd_m + fitted.zwd_m - own_m  # beyond two sigma, one of them is wrong
    variance_m2 += weight * (1 - weight) * max(apart_m**2 - 4 * (own_m2 + theirs_m2), 0.0)
    split_m = own.zhd_m + share.weight * (zhd_m - own.zhd_m)
    origin = own.origin | {"pressure": "profile"} if share.weight * dry > 0.5 else own.origin
    return with_total(
        replace(own, zhd_m=split_m, pressure_hpa=own.pressure_hpa * split_m / own.zhd_m, origin=origin),
        own_m + weight * apart_m,
        math.sqrt(variance_m2),
        source="gnss" if own.source == "gnss" and weight < 0.5 else "profile",
        measured_at=own.measured_at | {"profile": share.time},
        wet_faded=own.wet_faded * (1 - share.weight),
    )
