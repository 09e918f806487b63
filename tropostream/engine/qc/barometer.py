"""A pressure against the site's height and the barometer's own past, and whose record it came in."""

import math

from tropostream.engine.qc.allowed import RARE_SIGMAS, Allowed
from tropostream.engine.qc.channel import Case, Channel
from tropostream.engine.qc.limits import PRESSURE
from tropostream.engine.qc.norm import Expected, Norm
from tropostream.engine.qc.verdict import Doubt, graver
from tropostream.geodesy.times import DAY_S

_LEAST_SIGMA_HPA = 2.0
_NOTABLE_SIGMAS = 3.0
_WILD_SIGMAS = 6.0
_DEEPEST_LOW = 0.85  # of the usual pressure: typhoon Tip reached 870 hPa
_SEA_LEVEL_HPA = 1013.25
_LONGEST_STORM_S = 2 * DAY_S  # a rare pressure that arrived smoothly is believed for this long

# With σ the latitude's sigma, a five-day mean that has drifted by d has a gap of √(d² − σ²), and is suspect
# beyond 3σ. Seasons move the mean by up to 2σ, in the middle of Asia.
_DRIFT_SIGMAS = 3.0

_HPA_PER_UNIT = {
    "Pa": 0.01,
    "tenths of a hPa": 0.1,
    "mmHg": 1.33322,
    "kPa": 10.0,
    "inHg": 33.8639,
    "psi": 68.9476,
    "bar": 1000.0,
}
_NO_VALUE = frozenset({655.35, 6553.5, 65535.0, 9999.0, 9999.9, 99999.0, 99999.9})  # as loggers write it


def case_of(channel: Channel, value_hpa: float, time: float, allowed: Allowed, proven: bool) -> Case:
    """`proven` says that the sensor is known to report station pressure, so a strong high is believed."""
    if not channel.norm.holds_at(allowed.site):
        channel.norm = Norm()
    sigma_hpa = allowed.spread.pressure_sigma_hpa
    expected = channel.norm.expect(time, allowed.usual_hpa, sigma_hpa, _LEAST_SIGMA_HPA)
    doubt = None
    if not PRESSURE.low <= value_hpa <= PRESSURE.high:
        doubt = PRESSURE.out_of_range(value_hpa, _likely_mistake(value_hpa, allowed))
    elif abs(value_hpa - allowed.usual_hpa) > _NOTABLE_SIGMAS * sigma_hpa:
        doubt = _against_height(value_hpa, allowed, expected, proven, _in_storm(channel, time))
    if expected.sigmas(value_hpa) > RARE_SIGMAS:
        share = expected.share(value_hpa, RARE_SIGMAS, 2 * RARE_SIGMAS)
        doubt = graver(Doubt("good", gap=share * abs(value_hpa - expected.centre)), doubt)
    if (drift_hpa := channel.norm.drift) > sigma_hpa:
        doubt = graver(doubt, _drifted(drift_hpa, sigma_hpa)) if doubt else _drifted(drift_hpa, sigma_hpa)
    return Case(value_hpa, time, allowed.site, PRESSURE, doubt, expected)


def learn(channel: Channel, case: Case) -> None:
    """From a pressure that was used. One that does not suit the site's height must not come to seem usual."""
    doubt = case.doubt
    if doubt and doubt.reason in ("height", "sea_level"):
        return
    if channel.track and case.expected:
        channel.track.ordinary_at = case.time
        channel.norm.learn(case.value, case.time, case.expected, case.site)


def rules_out_sea_level(value_hpa: float, allowed: Allowed) -> bool:
    """Whether a pressure is nearer the site's usual one than sea level's."""
    return abs(value_hpa - allowed.usual_hpa) < abs(value_hpa - _SEA_LEVEL_HPA)


def is_wild(case: Case) -> bool:
    """Whether a rejected pressure is so far out that its whole record may be from somewhere else."""
    impossible = case.doubt is not None and case.doubt.status == "rejected"
    return impossible or (case.expected is not None and case.expected.sigmas(case.value) > _WILD_SIGMAS)


def is_explained(case: Case, allowed: Allowed) -> bool:
    """Whether the station's own barometer could have sent a wild pressure, by a common mistake."""
    reduced = case.doubt is not None and case.doubt.reason == "sea_level"
    return reduced or bool(_likely_mistake(case.value, allowed))


def _in_storm(channel: Channel, time: float) -> bool:
    since = channel.track.ordinary_at if channel.track else None
    return since is not None and time - since <= _LONGEST_STORM_S


def _against_height(
    value_hpa: float, allowed: Allowed, expected: Expected, proven: bool, in_storm: bool
) -> Doubt | None:
    usual_hpa, spread = allowed.usual_hpa, allowed.spread
    gap_hpa = abs(value_hpa - usual_hpa)
    impossible = not _DEEPEST_LOW * usual_hpa <= value_hpa <= usual_hpa + spread.pressure_excess_hpa
    rare = gap_hpa > RARE_SIGMAS * spread.pressure_sigma_hpa
    detail = f"{value_hpa:g} hPa where about {usual_hpa:.0f} hPa is usual for the height"
    reduced = (
        (value_hpa > usual_hpa) == (usual_hpa < _SEA_LEVEL_HPA)
        and abs(_SEA_LEVEL_HPA - usual_hpa) > spread.pressure_sigma_hpa
        and abs(value_hpa - _SEA_LEVEL_HPA) < min(gap_hpa, spread.pressure_excess_hpa)
        and (
            value_hpa > usual_hpa or usual_hpa - _SEA_LEVEL_HPA > _NOTABLE_SIGMAS * spread.pressure_sigma_hpa
        )
    )
    if reduced and (impossible or not proven):
        advice = "it looks like sea-level pressure; send station pressure, or correct the site's height"
        return Doubt(
            "rejected" if impossible or rare else "suspect", "sea_level", f"{detail}: {advice}", gap_hpa
        )
    if impossible:
        hint = _likely_mistake(value_hpa, allowed) or "check the site's height, and whose barometer this is"
        return Doubt("rejected", "height", f"{detail}: {hint}")
    if not rare or expected.sigmas(value_hpa) <= RARE_SIGMAS:
        return None
    if in_storm:
        return Doubt("good", "height", f"{detail}: it arrived smoothly, as a storm's does", gap_hpa)
    return Doubt("suspect", "height", f"{detail}: check the barometer and the site's height", gap_hpa)


def _drifted(drift_hpa: float, sigma_hpa: float) -> Doubt:
    gap_hpa = math.sqrt(drift_hpa**2 - sigma_hpa**2)
    if drift_hpa <= _DRIFT_SIGMAS * sigma_hpa:
        return Doubt("good", gap=gap_hpa)
    detail = f"the mean pressure has moved by {drift_hpa:.0f} hPa: the barometer is probably drifting"
    return Doubt("suspect", "drift", detail, gap_hpa)


def _likely_mistake(value: float, allowed: Allowed) -> str:
    if value <= 0 or value in _NO_VALUE:
        return "it looks like the mark for a missing value"
    reach_hpa = RARE_SIGMAS * allowed.spread.pressure_sigma_hpa
    for level_hpa, kind in ((allowed.usual_hpa, ""), (_SEA_LEVEL_HPA, "sea-level pressure in ")):
        for unit, factor in _HPA_PER_UNIT.items():
            if abs(value * factor - level_hpa) <= reach_hpa:
                return f"it looks like {kind}{unit}"
    return ""
