"""A site's own wet delay, from its recent weather and a fit to its past weather and GNSS delays.

    wet = w·fitted + (1 − w)·fallback,   w = exp(−max(age − 1 h, 0) / 36 h) · season

The age is that of the last sound weather. `season` falls from 1 to 0 between 30 and 120 days beyond the days
of the year that the fit has seen. The fallback is the site's seasonal mean if a whole year was fitted, and
otherwise the earlier stages' wet delay.
"""

import math
from collections.abc import Sequence

from msgspec import Struct, field
from msgspec.structs import replace

from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.zenith.estimate import Clocks, ZenithEstimate
from tropostream.engine.zenith.gnss.checks import SAME_HEIGHT_M, SAME_SITE_M, across_m
from tropostream.engine.zenith.stage import Context, Earlier, Stage
from tropostream.errors import ConfigError
from tropostream.formats.calibration import Calibration, Fit
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import DAY_S, HOUR_S

YEAR_S = 365.2425 * DAY_S
WEATHER_TERMS = ("wet", "wet_3h", "wet_12h", "wet_48h", "temperature_24h", "humidity_24h", "pressure_anomaly")
DAILY_TERMS = ("day_cos", "day_sin")
ANNUAL_TERMS = tuple(f"year{n}_{part}" for n in (1, 2, 3) for part in ("cos", "sin"))
TERMS = ("constant", *WEATHER_TERMS, "wet_12h_by_temperature", *DAILY_TERMS, *ANNUAL_TERMS)

_MEMORY_S = 36 * HOUR_S
_SEASON_KEPT_S, _SEASON_LOST_S = 30 * DAY_S, 120 * DAY_S
_LEAST_WEIGHT = 0.01
_MEAN_HOURS = 3, 12, 48, 24, 24  # of the wet delay three times over, the temperature and the humidity
_PRESSURE_MEAN_HOURS = 240


class Mean(Struct):
    """An exponential running mean in time, which is unbiased at the start and after a gap."""

    value: float = 0.0
    weight: float = 0.0

    def add(self, value: float, elapsed_s: float, hours: float) -> None:
        share = -math.expm1(-min(elapsed_s, HOUR_S) / (hours * HOUR_S))
        self.weight = self.weight * math.exp(-elapsed_s / (hours * HOUR_S)) + share
        self.value += (value - self.value) * share / self.weight


class RecentWeather(Struct):
    """Running means of the values that passed their checks."""

    time: float | None = None
    wet_m: float = 0.0
    means: list[Mean] = field(default_factory=lambda: [Mean() for _ in _MEAN_HOURS])
    pressure_time: float | None = None
    pressure: Mean = field(default_factory=Mean)

    def add(self, estimate: ZenithEstimate, time: float) -> None:
        origin, wet_m = estimate.origin, estimate.zwd_m
        if origin["temperature"] == origin["humidity"] == "measured":
            values = wet_m, wet_m, wet_m, estimate.temperature_c, min(estimate.humidity_pct, 100.0)
            if elapsed_s := _elapsed_s(self.time, time):
                for mean, value, hours in zip(self.means, values, _MEAN_HOURS, strict=True):
                    mean.add(value, elapsed_s, hours)
            self.time, self.wet_m = time, wet_m
        if origin["pressure"] == "measured" and (elapsed_s := _elapsed_s(self.pressure_time, time)):
            self.pressure.add(estimate.pressure_hpa, elapsed_s, _PRESSURE_MEAN_HOURS)
            self.pressure_time = time

    def inputs(self, estimate: ZenithEstimate, time: float) -> dict[str, float]:
        """The value of each of `TERMS`."""
        wet_3h, wet_12h, wet_48h, temperature_c, humidity_pct = (mean.value for mean in self.means)
        measured = self.pressure.weight and estimate.origin["pressure"] != "climatology"
        anomaly_hpa = estimate.pressure_hpa - self.pressure.value if measured else 0.0
        angles = math.tau * time / DAY_S, *(n * math.tau * time / YEAR_S for n in (1, 2, 3))
        waves = (wave(angle) for angle in angles for wave in (math.cos, math.sin))
        weather = self.wet_m, wet_3h, wet_12h, wet_48h, temperature_c, humidity_pct, anomaly_hpa
        return dict(zip(TERMS, (1.0, *weather, wet_12h * temperature_c, *waves), strict=True))


def _elapsed_s(last: float | None, time: float) -> float:
    return 60.0 if last is None else abs(time - last)  # abs: the sensor's clock may have stepped back


def check_calibration(calibration: Calibration, site: Site | None, zenith_model: str) -> None:
    """Raises ConfigError unless it was fitted here, and to this model."""
    there = calibration.site
    if site is None:
        raise ConfigError("a calibration needs the station's position")
    if not (across_m(site, there) <= SAME_SITE_M and abs(site.height_m - there.height_m) <= SAME_HEIGHT_M):
        raise ConfigError(
            f"it was fitted at {there.lat_deg}°, {there.lon_deg}°, {there.height_m} m, not here"
        )
    if calibration.zenith_model != zenith_model:
        raise ConfigError(
            f"it was fitted to {calibration.zenith_model!r}, and this station uses {zenith_model}"
        )
    fits = [calibration.wet, calibration.seasonal or calibration.wet]
    if unknown := {term.name for fit in fits for term in fit.terms}.difference(TERMS):
        raise ConfigError(f"it has the unknown term {min(unknown)!r}")


class Calibrated(Stage):
    """The fit is to total delays from GNSS, so its weight is a share of the total."""

    __slots__ = ("_calibration", "recent")

    source = "calibrated"

    def __init__(self, context: Context) -> None:
        settings = context.settings
        self._calibration = settings.calibration if settings.model.uses_sensors else None
        self.recent = RecentWeather() if self._calibration else None

    @property
    def steady_until(self) -> float:
        return -math.inf if self._calibration else math.inf

    def forget_after(self, time: float) -> None:
        if self.recent is not None and (self.recent.time or time) > time:
            self.recent = RecentWeather()

    def restore(self, state: object) -> None:
        if self.recent is not None and isinstance(state, RecentWeather):
            self.recent = state

    def take(self, record: object, time: float, earlier: Earlier) -> Sequence[Verdict]:
        if self.recent is not None and isinstance(record, Reading) and time == earlier.last_time:
            self.recent.add(earlier.estimate(time), time)
        return ()

    def improve(self, estimate: ZenithEstimate, at: Clocks) -> ZenithEstimate:
        calibration, recent = self._calibration, self.recent
        if calibration is None or recent is None:
            return estimate
        weight = 0.0
        if recent.time is not None:
            age_s = max(at.weather - recent.time - HOUR_S, 0)
            weight = math.exp(-age_s / _MEMORY_S) * _in_season(calibration, at.epoch)
        inputs = recent.inputs(estimate, at.epoch)
        if calibration.seasonal:
            (wet_m, sigma_m), share = _evaluate(calibration.seasonal, inputs, 0.0), 1.0
        elif weight < _LEAST_WEIGHT:
            return estimate
        else:
            wet_m, sigma_m, share = estimate.zwd_m, estimate.zwd_sigma_m, weight
        fitted_m, fitted_sigma_m = _evaluate(calibration.wet, inputs, recent.wet_m)
        return replace(
            estimate,
            zwd_m=wet_m + weight * (fitted_m - wet_m),
            zwd_sigma_m=math.sqrt(sigma_m**2 + weight**2 * (fitted_sigma_m**2 - sigma_m**2)),
            weights=estimate.weights.giving(self.source, hydrostatic=share, wet=share),
        )


def _evaluate(fit: Fit, inputs: dict[str, float], base_m: float) -> tuple[float, float]:
    added_m = sum(t.coefficient * min(max(inputs[t.name], t.low), t.high) for t in fit.terms)
    wet_m = max(base_m + added_m, 0.0)  # a straight line may pass below zero in the driest air
    return wet_m, fit.sigma_floor_m + fit.sigma_share * wet_m


def _in_season(calibration: Calibration, time: float) -> float:
    """A bias fitted in winter says little of summer."""
    after_first_s = (time - calibration.first_time) % YEAR_S
    beyond_s = min(after_first_s - (calibration.last_time - calibration.first_time), YEAR_S - after_first_s)
    return min(max((_SEASON_LOST_S - beyond_s) / (_SEASON_LOST_S - _SEASON_KEPT_S), 0.0), 1.0)
