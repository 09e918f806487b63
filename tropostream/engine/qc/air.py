"""Temperature and humidity against the site and season, and the wrong units that they are often sent in."""

import math

from tropostream.atmosphere.common.vapour import ZERO_C_K, saturation_hpa, vapour_hpa
from tropostream.engine.qc.allowed import RARE_SIGMAS, Allowed
from tropostream.engine.qc.channel import Case, Channel, Held
from tropostream.engine.qc.dew_point import DryDays
from tropostream.engine.qc.limits import HUMIDITY, TEMPERATURE
from tropostream.engine.qc.norm import Expected, Norm
from tropostream.engine.qc.verdict import Doubt, graver
from tropostream.geodesy.times import DAY_S, HOUR_S

# A wrong unit outlives its proof: a frost in °F looks like a mild day. The finding stands for 6 h, plus ten
# times as long as it has been proved, and for 30 days at most. The jump that a repair makes ends it.
_UNIT_KEPT_S, _UNIT_KEPT_FACTOR, _UNIT_KEPT_MOST_S = 6 * HOUR_S, 10.0, 30 * DAY_S
_TRUSTED_AFTER_S = DAY_S  # a thermometer followed for this long is not blamed for impossible vapour

_MOST_FRACTION = 1.05
_DESERT_PCT = 5.0  # from here a hygrometer may truly sink to 1 %
_DEW_POINT_SLACK_C, _DEEPEST_DEW_POINT_C = 1.0, 40.0  # above and below the temperature
_SWITCH_PCT, _SWITCH_C = 25.0, 2.0  # a fall this large that lands this near the dew point is a changed field
_WARMED_C = 1.6  # but one that comes with this much warmth is a föhn, or a dry line
_UNMOVED_DAYS = 2
_LIKELY_PCT = 55.0  # a new sensor's value may be a dew point if that makes the air at least this moist

# The hygrometer's norm is of ln(humidity). Its gap opens from 1.5σ below the norm, and is the whole way back
# to it at 3σ. Beyond 4σ the value is suspect. Any site is taken to have 45 %, within a factor of e^0.8.
_USUAL_LN, _USUAL_SIGMA_LN, _LEAST_SIGMA_LN = math.log(45.0), 0.8, 0.2
_DRY_FROM_SIGMAS, _DRY_TO_SIGMAS = 1.5, 3.0
_LEARNT_TO_SIGMAS = 2.5  # drier values teach nothing, or the norm would follow a hygrometer as it dies
_VAPOUR_MEMORY_S = 2 * DAY_S


def doubt_temperature(
    channel: Channel, value_c: float, humidity_pct: float | None, time: float, allowed: Allowed
) -> Doubt | None:
    """`humidity_pct` is from the same record. A föhn is dry, which tells it from a frost in °F."""
    from_f = (value_c - 32) / 1.8
    in_range = TEMPERATURE.low <= value_c <= TEMPERATURE.high
    proved = False
    if abs(from_f - allowed.usual_c) < value_c - allowed.usual_c and from_f <= allowed.hottest_c:
        proved = value_c > min(allowed.hottest_c, TEMPERATURE.high) or (
            in_range
            and humidity_pct is not None
            and humidity_pct <= HUMIDITY.high
            and vapour_hpa(value_c, humidity_pct) > allowed.most_vapour_hpa
            and not _trusted(channel, value_c, time)
        )
    if (proved or channel.wrong_unit_until is not None) and time >= channel.time:
        persists = from_f >= allowed.rare_cold_c and channel.resembles_last(value_c, time, TEMPERATURE)
        channel.wrong_unit_until = _wrong_unit_until(channel, time, proved=proved, persists=persists)
    fahrenheit = channel.wrong_unit_until is not None
    if not in_range:
        return TEMPERATURE.out_of_range(value_c, _temperature_unit(value_c, allowed))
    if not fahrenheit and allowed.rare_cold_c <= value_c <= allowed.rare_heat_c:
        return None
    detail = f"{value_c:g} °C where about {allowed.usual_c:.0f} °C is usual for the height and season"
    if fahrenheit:
        return Doubt("rejected", "unit", f"{detail}: it looks like °F (Fahrenheit)")
    possible = allowed.coldest_c <= value_c <= allowed.hottest_c
    return Doubt("suspect" if possible else "rejected", "height", detail, abs(value_c - allowed.usual_c))


def expect_humidity(channel: Channel, time: float, allowed: Allowed) -> Expected:
    if not channel.norm.holds_at(allowed.site):
        channel.norm, channel.recent_vapour_hpa = Norm(), 0.0
    return channel.norm.expect(time, _USUAL_LN, _USUAL_SIGMA_LN, _LEAST_SIGMA_LN)


def doubt_humidity(
    channel: Channel,
    value_pct: float,
    time: float,
    thermometer: Channel,
    allowed: Allowed,
    expected: Expected,
) -> Doubt | None:
    air = thermometer.fresh(time)
    warmed = air is not None and max(thermometer.value - air.value, _last_change(thermometer)) > _WARMED_C
    fraction = 0 <= value_pct <= _MOST_FRACTION
    dew_point = air is not None and not fraction and _is_dew_point(channel, value_pct, time, air, warmed)
    if not HUMIDITY.low <= value_pct <= HUMIDITY.high:
        return HUMIDITY.out_of_range(value_pct, _humidity_unit(value_pct))
    if fraction and not ((held := channel.fresh(time)) and held.value <= _DESERT_PCT):
        detail = f"{value_pct:g} % is drier than a desert: it looks like a fraction, so send per cent"
        return Doubt("rejected", "unit", detail)
    if dew_point:
        detail = f"{value_pct:g} % behaves like a dew point in °C: send relative humidity, or check the probe"
        return Doubt("rejected", "unit", detail)
    if air and (found_hpa := vapour_hpa(air.value, value_pct)) > allowed.rare_vapour_hpa:
        # Unless the thermometer has earned trust, it may be the one at fault.
        impossible = found_hpa > allowed.most_vapour_hpa and _trusted(thermometer, air.value, time)
        detail = f"{found_hpa:.0f} hPa of vapour is rare for the site and season: check both probes"
        gap_pct = value_pct * (1 - allowed.rare_vapour_hpa / 2 / found_hpa)  # down to half of what is rare
        return Doubt("rejected" if impossible else "suspect", "height", detail, gap_pct)
    doubt = _too_dry(value_pct, expected)
    if air is None or channel.dry_days is None or channel.relative:
        return doubt
    if (other_pct := 100 * saturation_hpa(value_pct) / saturation_hpa(air.value)) <= _LIKELY_PCT:
        return doubt
    detail = f"{value_pct:g} % could also be a dew point in °C, until a day's readings tell which"
    return graver(Doubt("good", "unit", detail, abs(other_pct - value_pct)), doubt)


def learn_humidity(channel: Channel, case: Case, air: Held | None, expected: Expected) -> None:
    """From a humidity that passed its checks."""
    if (ln := math.log(case.value)) < expected.centre - _LEARNT_TO_SIGMAS * expected.sigma:
        return
    counted_s = channel.norm.learn(ln, case.time, expected, case.site)
    if counted_s and air:
        share = counted_s / min(channel.norm.learnt_s, _VAPOUR_MEMORY_S)
        channel.recent_vapour_hpa += share * (vapour_hpa(air.value, case.value) - channel.recent_vapour_hpa)


def _too_dry(value_pct: float, expected: Expected) -> Doubt | None:
    ln = math.log(value_pct)
    if ln >= expected.centre - _DRY_FROM_SIGMAS * expected.sigma:
        return None
    usual_pct, share = math.exp(expected.centre), expected.share(ln, _DRY_FROM_SIGMAS, _DRY_TO_SIGMAS)
    if expected.sigmas(ln) <= RARE_SIGMAS:
        return Doubt("good", gap=share * (usual_pct - value_pct))
    detail = f"{value_pct:g} % where about {usual_pct:.0f} % is expected: the hygrometer may be failing"
    return Doubt("suspect", "dry", detail, usual_pct - value_pct)


def _last_change(channel: Channel) -> float:
    return channel.track.change if channel.track else 0.0


def _trusted(thermometer: Channel, value_c: float, time: float) -> bool:
    track = thermometer.track
    if track is None or track.lasted_s < _TRUSTED_AFTER_S:
        return False
    return thermometer.continues(value_c, time, TEMPERATURE)


def _wrong_unit_until(channel: Channel, time: float, *, proved: bool, persists: bool) -> float | None:
    until = channel.wrong_unit_until if persists else None
    if proved:
        earned_s = _UNIT_KEPT_FACTOR * min(time - channel.time, HOUR_S) if until is not None else 0.0
        until = min(max(until or time, time + _UNIT_KEPT_S) + earned_s, time + _UNIT_KEPT_MOST_S)
    return until if until is not None and time <= until else None


def _is_dew_point(channel: Channel, value: float, time: float, air: Held, warmed: bool) -> bool:
    if not air.value - _DEEPEST_DEW_POINT_C <= value <= air.value + _DEW_POINT_SLACK_C:
        channel.dry_days = None
        channel.relative |= max(air.value, 0.0) < value <= HUMIDITY.high
        return False
    days = channel.dry_days = (channel.dry_days or DryDays(time)).with_reading(air.value, value, time)
    channel.relative |= days.responded
    proved = value < -_DEW_POINT_SLACK_C or days.unmoved >= _UNMOVED_DAYS
    held = None if proved or warmed or channel.rival else channel.fresh(time)
    if held and held.value - value > _SWITCH_PCT:
        was_hpa = vapour_hpa(air.value, held.value)
        proved = saturation_hpa(value - _SWITCH_C) <= was_hpa <= saturation_hpa(value + _SWITCH_C)
    if proved:
        days.unmoved = max(days.unmoved, _UNMOVED_DAYS)
    return proved


def _temperature_unit(value: float, allowed: Allowed) -> str:
    readings = {
        "°F (Fahrenheit)": (value - 32) / 1.8,
        "kelvin": value - ZERO_C_K,
        "tenths of a degree": value / 10,
        "hundredths of a degree": value / 100,
    }
    fitting = [
        unit for unit, value_c in readings.items() if allowed.rare_cold_c <= value_c <= allowed.rare_heat_c
    ]
    return f"it looks like {', or '.join(fitting[:2])}" if fitting else ""


def _humidity_unit(value: float) -> str:
    if value == 0:
        return "the probe is probably dead"
    if 0 < value < HUMIDITY.low:
        return "it looks like a fraction, so send per cent"
    if -_DEEPEST_DEW_POINT_C < value < 0:
        return "it looks like a dew point in °C"
    return "it looks like tenths of a per cent" if HUMIDITY.high < value <= 10 * HUMIDITY.high else ""
