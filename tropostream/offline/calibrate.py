"""Fits a site's wet delay to its past weather and GNSS delays, by robust weighted least squares."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from tropostream.atmosphere.common.numeric import Array
from tropostream.engine.network.offers import Network, NetworkSettings
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.settings import Settings
from tropostream.engine.zenith.calibration import ANNUAL_TERMS, DAILY_TERMS, TERMS, YEAR_S, RecentWeather
from tropostream.engine.zenith.chain import Chain
from tropostream.engine.zenith.estimate import Clocks, ZenithEstimate
from tropostream.engine.zenith.gnss.checks import credible_sigma_m, misplaced
from tropostream.engine.zenith.gnss.model_history import ModelSample
from tropostream.engine.zenith.gnss.producers import GnssFilter
from tropostream.errors import InputError
from tropostream.formats.calibration import Calibration, Fit, Quality, Term
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import DAY_S

MATCH_S = 1800.0  # a delay goes with the last weather before it, if that is no older than this
SPANS = 10
LEAST_DAYS, LEAST_ROWS = 3, 50
LEAST_GAIN = 0.03

_MEANS = ("constant", "wet", "wet_3h", "wet_12h", "wet_48h")
_WEATHER = (*_MEANS, "temperature_24h", "humidity_24h", "pressure_anomaly", *DAILY_TERMS)
# Each choice of terms, and the days with data that it needs. Weather repeats itself for days, so a day is
# worth about one independent sample.
_CHOICES = [(("constant",), LEAST_DAYS), (_MEANS, 20), (_WEATHER, 60)]
_LEAST_MONTHS = 11  # of the year, before its seasons are fitted
_MODEL_SIGMA_M = 0.02  # a priori, of the wet delay from surface weather
_RIDGE = 0.01  # towards the plain formula, on standardised inputs: the running means are nearly collinear
_HUBER_SIGMAS = 2.0
_WORTH_MORE_TERMS = 0.99


class History(Struct, frozen=True):
    """One row for each GNSS delay that has sound weather beside it."""

    time: Array
    inputs: Array  # a column for each of TERMS
    wet_m: Array  # from GNSS
    weight: Array

    @property
    def plain_m(self) -> Array:
        return self.inputs[:, TERMS.index("wet")]


def history(
    site: Site,
    settings: Settings,
    readings: Sequence[tuple[float, Reading]],
    delays: Sequence[GnssDelay],
    left_out: Callable[[str, str], None],
) -> History:
    """Both are in time order. Both pass through the service's own checks, and the weather its running means.

    `left_out` is told why each delay is, and any detail.
    """
    chain = Chain("", site, replace(settings, calibration=None), Network(NetworkSettings(enabled=False)))
    recent, rows, inputs, at = RecentWeather(), [], [], 0
    checks = GnssFilter()
    # Most delays have the time of a reading.
    estimate_at = lru_cache(1)(lambda time: chain.estimate(Clocks.both(time)))
    for delay in delays:
        while at < len(readings) and readings[at][0] <= delay.time:
            time, reading = readings[at]
            chain.take(reading, time)
            estimate_at.cache_clear()
            recent.add(estimate_at(time), time)
            at += 1
        estimate = estimate_at(delay.time)
        if refusal := misplaced(delay, site):
            left_out("delay from elsewhere", refusal.detail)
        elif len(estimate.measured_at) < 3 or delay.time - min(estimate.measured_at.values()) > MATCH_S:
            left_out("delay with no sound, complete weather in the half hour before it", "")
        elif set(estimate.origin.values()) != {"measured"}:
            left_out("delay whose weather was rejected or stale", "")
        elif (verdict := _check(checks, delay, estimate)).status == "rejected":
            why = "impossible delay" if verdict.reason == "range" else f"delay rejected ({verdict.reason})"
            left_out(why, verdict.detail)
        else:
            weight = 1 / (_MODEL_SIGMA_M**2 + credible_sigma_m(delay.sigma_m) ** 2)
            rows.append((delay.time, delay.ztd_m - estimate.zhd_m, weight))
            inputs.append(list(recent.inputs(estimate, delay.time).values()))
    times, wet_m, weights = np.array(rows).reshape(-1, 3).T
    return History(time=times, inputs=np.array(inputs).reshape(-1, len(TERMS)), wet_m=wet_m, weight=weights)


def _check(checks: GnssFilter, delay: GnssDelay, model: ZenithEstimate) -> Verdict:
    sample = ModelSample(model.zhd_m, model.zwd_m, model.ztd_sigma_m)
    return checks.add(delay, sample, zhd_sigma_m=model.zhd_sigma_m, wet_faded=model.wet_faded)


def _solve(inputs: Array, target_m: Array, weight: Array) -> tuple[Array, Array, float]:
    """Coefficients, their covariance, and the variance factor. The first input is the constant."""
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    centre[0], spread[spread < 1e-9] = 0.0, 1.0
    standard, robust = (inputs - centre) / spread, weight
    ridge = _RIDGE * np.diag(np.arange(len(centre)) > 0)
    for _ in range(6):
        inverse = np.linalg.inv(standard.T @ (standard * robust[:, None]) + robust.sum() * ridge)
        solution = inverse @ standard.T @ (robust * target_m)
        misses = np.abs(target_m - standard @ solution) * np.sqrt(weight)
        limit = _HUBER_SIGMAS * 1.4826 * float(np.median(misses)) + 1e-9
        robust = weight * limit / np.maximum(misses, limit)
    residual_m = target_m - standard @ solution
    factor = float(robust @ residual_m**2) / (len(target_m) - len(centre))
    # Successive residuals are alike, so the rows are worth far fewer independent ones.
    alike = min(max(float(residual_m[1:] @ residual_m[:-1] / (residual_m @ residual_m + 1e-18)), 0.0), 0.999)
    back = np.diag(1 / spread)
    back[0] -= centre / spread
    return back @ solution, back @ inverse @ back.T * factor * (1 + alike) / (1 - alike), factor


def _columns(past: History, terms: Sequence[str]) -> Array:
    return past.inputs[:, [TERMS.index(name) for name in terms]]


def _held_out_m(past: History, terms: Sequence[str], base_m: Array) -> Array:
    """The wet delay for each span of time in turn, from a fit to the other spans."""
    inputs, predicted_m = _columns(past, terms), base_m.copy()
    for span in np.array_split(np.arange(len(base_m)), SPANS):
        rest = np.ones(len(base_m), bool)
        rest[span] = False
        coefficients, *_ = _solve(inputs[rest], (past.wet_m - base_m)[rest], past.weight[rest])
        predicted_m[span] += inputs[span] @ coefficients
    return np.maximum(predicted_m, 0.0)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _fit(past: History, terms: Sequence[str], base_m: Array, held_out_m: Array) -> tuple[Fit, Array, float]:
    """The sigma is a straight line in the wet delay, scaled to the held-out errors."""
    inputs = _columns(past, terms)
    coefficients, covariance, factor = _solve(inputs, past.wet_m - base_m, past.weight)
    miss_m = np.abs(held_out_m - past.wet_m)
    share = max(float(np.cov(held_out_m, miss_m)[0, 1] / (held_out_m.var() + 1e-12)), 0.0)
    share = min(share, 0.8 * float(miss_m.mean() / (held_out_m.mean() + 1e-9)), 1.0)
    floor_m = float(miss_m.mean() - share * held_out_m.mean()) + 1e-4
    days = _days(past)
    # A few days show only part of the weather's range.
    scale = _rms(miss_m / (floor_m + share * held_out_m)) * (1 + 10 / days) ** 0.5
    rows = zip(
        terms, coefficients.tolist(), inputs.min(axis=0).tolist(), inputs.max(axis=0).tolist(), strict=True
    )
    waves = (*DAILY_TERMS, *ANNUAL_TERMS)
    fitted = [Term(name, value, *((-1.0, 1.0) if name in waves else ends)) for name, value, *ends in rows]
    return Fit(fitted, scale * floor_m, scale * share), covariance, factor


def _days(past: History) -> int:
    return len(np.unique(past.time // DAY_S))


def calibrate(site: Site, zenith_model: str, past: History) -> Calibration:
    """Raises InputError if the history is too short, or if the fit would not help."""
    days = _days(past)
    if len(past.time) < LEAST_ROWS or past.time[-1] - past.time[0] < LEAST_DAYS * DAY_S:
        raise InputError(
            f"only {len(past.time)} GNSS delays on {days} days have sound weather, and a fit needs "
            f"{LEAST_ROWS} over {LEAST_DAYS} days; nothing was written"
        )
    choices: list[Sequence[str]] = [terms for terms, least_days in _CHOICES if days >= least_days]
    whole_year = days >= 200 and len(np.unique(past.time % YEAR_S // (YEAR_S / 12))) >= _LEAST_MONTHS
    best: tuple[float, Sequence[str], Array] | None = None
    for terms in choices:
        predicted_m = _held_out_m(past, terms, past.plain_m)
        if best is None or _rms(predicted_m - past.wet_m) < _WORTH_MORE_TERMS * best[0]:
            best = _rms(predicted_m - past.wet_m), terms, predicted_m
    if whole_year:
        # Taken without a contest: a span held out of one year has an unseen season, as no later one will.
        predicted_m = _held_out_m(past, TERMS, past.plain_m)
        best = _rms(predicted_m - past.wet_m), TERMS, predicted_m
    assert best is not None
    (after_m, terms, predicted_m), before_m = best, _rms(past.plain_m - past.wet_m)
    if after_m > (1 - LEAST_GAIN) * before_m or before_m - after_m < 0.0005:
        raise InputError(
            f"a fit would not help: on held-out spans the RMSE goes from {1000 * before_m:.1f} to "
            f"{1000 * after_m:.1f} mm; nothing was written"
        )
    wet, covariance, factor = _fit(past, terms, past.plain_m, predicted_m)
    seasonal, nothing = None, np.zeros(len(past.time))
    if whole_year:
        terms = ("constant", *ANNUAL_TERMS[:4])
        seasonal, *_ = _fit(past, terms, nothing, _held_out_m(past, terms, nothing))
    return Calibration(
        site=site,
        zenith_model=zenith_model,
        first_time=float(past.time[0]),
        last_time=float(past.time[-1]),
        wet=wet,
        seasonal=seasonal,
        quality=Quality(len(past.time), before_m, after_m, factor, covariance.tolist()),
    )
