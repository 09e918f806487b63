"""Compares a configured position with what its receiver says."""

import math

from msgspec import Struct

from tropostream.atmosphere.climatology.unb3m import HIGHEST_M, Unb3m
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.settings import LOWEST_M
from tropostream.engine.site_checks import mistakes
from tropostream.engine.site_checks.doubts import Doubt, other_weather_m
from tropostream.formats.records import Position
from tropostream.geodesy.site import Site

# Within these the two agree. A kilometre tilts the sky by 0.01°, and 10 m is 3 mm of zenith delay.
_ACROSS_M = 1000.0
_SURVEYED_UP_M, _FIX_UP_M = 10.0, 25.0
# Beyond these the sky is tilted by 5°, or the zenith delay is out by 0.3 m. Only the angles that the receiver
# itself reports are then used.
_HOPELESS_ACROSS_M, _HOPELESS_UP_M = 500e3, 1000.0

# How many fixes in a row change the verdict. Multipath can hold a height tens of metres out for a while.
_RUN, _RUN_FOR_A_SMALL_RISE, _SMALL_RISE_M = 3, 10, 100.0
_LINGERS = 0.6  # a difference that has been found stands until it is under this share of the tolerance
_SAME_SHARE = 0.2  # and is stated anew once it has changed by this share of itself
_SOURCE_LIFE_S = 120.0

# With d the distance, and Δ the difference between UNB3m's delays at the two places, the sigmas gain
#     hydrostatic: Δ        wet: Δ, and the other place's weather        elevation: 1.3 · d / 111 km
_PARALLAX = 1.3
_MOST_ZHD_M = 0.9  # a message whose sigma reaches 1 m is taken for corrupt


class _Claim(Struct, frozen=True):
    """A receiver's position, and how far it is from the configured one."""

    own: Site
    across_m: float
    up_m: float


class _Source:
    """One kind of position from a receiver. `claim` is the difference that stands, if any."""

    __slots__ = ("_confirmed", "_run", "claim", "heard_at", "up_m")

    def __init__(self, up_m: float) -> None:
        self.up_m = up_m
        self.claim: _Claim | None = None
        self.heard_at = -math.inf
        self._run: list[_Claim] = []
        self._confirmed = False  # whether two positions have borne out what stands

    def agrees(self) -> None:
        """A short way for the usual case, while no claim stands."""
        self._confirmed = True
        self._run.clear()

    def take(self, new: _Claim, *, surveyed: bool) -> None:
        if self._bears_out(new):
            self.agrees()
            return
        self._run.append(new)
        small = self._differs(new, 1) and new.across_m < _ACROSS_M and abs(new.up_m) < _SMALL_RISE_M
        needed = _RUN_FOR_A_SMALL_RISE if small else _RUN
        if not self._confirmed:  # the first word is all that there is, and may be all that a short log has
            needed = _RUN if small else 1
        if surveyed or len(self._run) >= needed:
            middle = sorted(self._run, key=lambda each: each.across_m + abs(each.up_m))[len(self._run) // 2]
            self.claim = middle if self._differs(middle, 1) else None
            self._confirmed, self._run = len(self._run) > 1 or self.claim is None, []

    def _differs(self, claim: _Claim, share: float) -> bool:
        return claim.across_m > share * _ACROSS_M or abs(claim.up_m) > share * self.up_m

    def _bears_out(self, new: _Claim) -> bool:
        if (held := self.claim) is None:
            return not self._differs(new, 1)
        moved_m = mistakes.across_m(held.own, new.own.lat_deg, new.own.lon_deg)
        return (
            self._differs(new, _LINGERS if self.up_m == _FIX_UP_M else 1)
            and moved_m <= _ACROSS_M + _SAME_SHARE * held.across_m
            and abs(new.up_m - held.up_m) <= self.up_m + _SAME_SHARE * abs(held.up_m)
        )


class PositionCheck:
    """`doubt` is None while the two agree, and is the same object until there is something new to say."""

    __slots__ = ("_fixes", "_site", "_stated", "_survey", "doubt")

    def __init__(self, site: Site) -> None:
        self.doubt: Doubt | None = None
        self._site = site
        self._survey, self._fixes = _Source(_SURVEYED_UP_M), _Source(_FIX_UP_M)
        self._stated: _Claim | None = None

    def take(self, position: Position, time: float | None, now: float) -> None:
        """`time` is that of a fix's epoch. A surveyed position has none."""
        if position.height_assumed:
            return
        surveyed = time is None
        site, source = self._site, self._survey if surveyed else self._fixes
        height_m, geoid_m = _height_m(position, site)
        across_deg = abs(position.lat_deg - site.lat_deg) + abs(position.lon_deg - site.lon_deg)
        near = across_deg * mistakes.METRES_PER_DEG < _ACROSS_M
        if source.claim is None and near and abs(height_m - site.height_m) <= source.up_m:
            source.agrees()
        elif (
            abs(position.lat_deg) <= 90 and abs(position.lon_deg) <= 360 and math.isfinite(height_m + geoid_m)
        ):
            own = Site(position.lat_deg, position.lon_deg, height_m, geoid_m)
            across_m = mistakes.across_m(site, own.lat_deg, own.lon_deg)
            source.take(_Claim(own, across_m, height_m - site.height_m), surveyed=surveyed)
        else:
            return
        source.heard_at = now
        if not (self._stated or self._survey.claim or self._fixes.claim):
            return
        if (source := self._deciding(now)).claim is not self._stated:
            self._stated = source.claim
            self.doubt = _doubt(site, source.claim, source.up_m, time or now) if source.claim else None

    def _deciding(self, now: float) -> _Source:
        """The surveyed position, unless fixes bear out the site and it is far off: it is then a base's."""
        survey, fixes = self._survey, self._fixes
        if abs(now - survey.heard_at) > _SOURCE_LIFE_S:
            return fixes
        if abs(now - fixes.heard_at) > _SOURCE_LIFE_S:
            return survey
        survey_far, fixes_far = (
            bool(each.claim and each.claim.across_m > _ACROSS_M) for each in (survey, fixes)
        )
        return fixes if survey_far != fixes_far else survey


def _height_m(position: Position, site: Site) -> tuple[float, float]:
    """Its height above the ellipsoid, and the geoid's.

    A receiver that gives no geoid, or zero, may mean either datum by its altitude. It gets whichever height
    between the two is nearest to the site's.
    """
    height_m, altitude_m = position.height_m, position.altitude_m
    if altitude_m is None:
        return math.nan if height_m is None else height_m, site.geoid_m
    if height_m is not None and height_m != altitude_m:
        return height_m, height_m - altitude_m
    low_m, high_m = sorted([altitude_m, altitude_m + site.geoid_m])
    return min(max(site.height_m, low_m), high_m), site.geoid_m


def _doubt(site: Site, claim: _Claim, noise_m: float, time: float) -> Doubt:
    own = claim.own
    if claim.across_m > _ACROSS_M:
        apart, (reason, slip) = f"{claim.across_m / 1000:,.1f} km from", mistakes.of_place(site, own)
    else:
        apart = f"{abs(claim.up_m):,.0f} m {'above' if claim.up_m > 0 else 'below'}"
        reason, slip = mistakes.of_height(site, own, noise_m)
    where = f"{own.lat_deg:.5f},{own.lon_deg:.5f},{own.height_m:.1f}"
    detail = f"the receiver is at {where}, {apart} the configured position: {slip}"
    hopeless = claim.across_m > _HOPELESS_ACROSS_M or abs(claim.up_m) > _HOPELESS_UP_M
    altitude_m = min(max(own.height_m - site.geoid_m, LOWEST_M), HIGHEST_M)
    here, there = (Unb3m.at(each)(time) for each in (site, Site(own.lat_deg, own.lon_deg, altitude_m, 0.0)))
    return Doubt(
        Verdict("position", "rejected" if hopeless else "suspect", reason, detail),
        zhd_m=min(abs(here.zhd_m - there.zhd_m), _MOST_ZHD_M),
        zwd_m=math.hypot(here.zwd_m - there.zwd_m, other_weather_m(claim.across_m)),
        tilt_deg=0.0 if hopeless else _PARALLAX * claim.across_m / mistakes.METRES_PER_DEG,
    )
