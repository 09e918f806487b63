"""A station's weather: checked readings in, zenith delays with their uncertainty out."""

import math
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from tropostream.atmosphere.catalogue import DEFAULT_MODEL, Model
from tropostream.atmosphere.common.climate import Climate
from tropostream.atmosphere.common.height import LAPSE_K_PER_M, pressure_ratio
from tropostream.atmosphere.common.vapour import saturation_hpa, vapour_hpa
from tropostream.atmosphere.zenith import sigma as weather_sigma
from tropostream.engine.qc import limits as qc_limits
from tropostream.engine.qc.channel import Channel, Held
from tropostream.engine.qc.limits import HUMIDITY, PRESSURE, TEMPERATURE
from tropostream.engine.qc.verdict import QcSettings, Verdict
from tropostream.engine.zenith.climatology import UsualAir
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site

_SUSPECT_LOSS = 0.25  # puts a suspect pressure's sigma at half the climatology's


class ZenithEstimate(Struct, frozen=True):
    """Zenith delays at the antenna, and the weather behind them. The dictionaries are keyed by quantity."""

    zhd_m: float
    zwd_m: float
    zhd_sigma_m: float
    zwd_sigma_m: float
    source: str
    qc: dict[str, str]
    reasons: dict[str, str]
    measured_at: dict[str, float]
    origin: dict[str, str]
    pressure_hpa: float
    temperature_c: float
    humidity_pct: float
    north_m: float = 0.0  # the horizontal gradient
    east_m: float = 0.0
    pressure_faded: float = 1.0  # from 0 for a fresh measurement to 1 for none
    wet_faded: float = 1.0

    @property
    def ztd_sigma_m(self) -> float:
        return math.hypot(self.zhd_sigma_m, self.zwd_sigma_m)


def with_total(estimate: ZenithEstimate, ztd_m: float, sigma_m: float, **changes: Any) -> ZenithEstimate:
    """The wet part takes up the change, unless that leaves it below zero and no barometer says otherwise."""
    zhd_m = estimate.zhd_m if estimate.origin["pressure"] == "measured" else min(estimate.zhd_m, ztd_m)
    zhd_sigma_m = min(estimate.zhd_sigma_m, sigma_m / 2)
    zwd_sigma_m = math.sqrt(sigma_m**2 - zhd_sigma_m**2)
    return replace(
        estimate,
        zhd_m=zhd_m,
        zwd_m=ztd_m - zhd_m,
        zhd_sigma_m=zhd_sigma_m,
        zwd_sigma_m=zwd_sigma_m,
        **changes,
    )


class WeatherState:
    """Quality control and fallback for one antenna. Raises DomainError where the model is not defined.

    `sensor_height_m` is the barometer's ellipsoidal height; None puts it at the antenna.
    """

    __slots__ = (
        "_humidity",
        "_model",
        "_paired",
        "_pressure",
        "_proven",
        "_rise_m",
        "_settings",
        "_site",
        "_spread",
        "_temperature",
        "_usual",
    )

    def __init__(
        self,
        site: Site,
        settings: QcSettings,
        sensor_height_m: float | None = None,
        model: Model = DEFAULT_MODEL,
    ) -> None:
        self._settings, self._model = settings, model
        self._rise_m = 0.0 if sensor_height_m is None else site.height_m - sensor_height_m
        self._pressure, self._temperature, self._humidity = Channel(), Channel(), Channel()
        self._paired: Held | None = None  # the temperature that goes with the held humidity
        self._proven = False  # the barometer has shown that it reports station pressure
        self._place(site)

    @property
    def last_time(self) -> float | None:
        """The newest time observed. It goes back when the sensor's clock has."""
        time = max(self._pressure.time, self._temperature.time, self._humidity.time)
        return None if time == -math.inf else time

    @property
    def steady_until(self) -> float:
        """Until when its estimate stays as it is without a further reading, but for the season."""
        channels = self._pressure, self._temperature, self._humidity
        if self._paired is None or not all(each.held for each in channels):
            return -math.inf
        return min(self._paired.fresh_until, *(each.held.fresh_until for each in channels if each.held))

    def dump(self) -> tuple[tuple[Channel, Channel, Channel], Held | None, bool]:
        return (self._pressure, self._temperature, self._humidity), self._paired, self._proven

    def load(self, channels: tuple[Channel, Channel, Channel], paired: Held | None, proven: bool) -> None:
        (self._pressure, self._temperature, self._humidity), self._paired, self._proven = (
            channels,
            paired,
            proven,
        )

    def forget_after(self, horizon: float) -> None:
        """Start afresh with each quantity whose history lies in the future."""
        channels = self._pressure, self._temperature, self._humidity
        if any(each.time > horizon for each in channels):
            kept = [Channel() if each.time > horizon else each for each in channels]
            self._pressure, self._temperature, self._humidity = kept
            self._paired = self._temperature.held

    def move(self, site: Site) -> None:
        """Follow a rover, whose sensors travel with it."""
        climb_m = site.altitude_m - self._site.altitude_m
        time = self.last_time
        if climb_m and time is not None:
            before = self._usual.plausible(time)
            self._place(site)
            after = self._usual.plausible(time)
            self._pressure.datum += after.pressure_hpa - before.pressure_hpa
            self._temperature.datum += after.temperature_c - before.temperature_c
        else:
            self._place(site)

    def observe(self, reading: Reading, time: float) -> list[Verdict]:
        """Check each quantity that the reading holds, as measured at `time`."""
        pressure_hpa, temperature_c = reading.pressure_hpa, reading.temperature_c
        humidity_pct, settings = reading.humidity_pct, self._settings
        self._follow_clock(reading, time)
        usual = self._usual.plausible(time)
        verdicts = []
        if pressure_hpa is not None:
            verdicts.append(self._judge_pressure(pressure_hpa, time, usual))
        if temperature_c is not None:
            doubt = qc_limits.doubt_temperature(temperature_c, usual.temperature_c, self._spread)
            verdicts.append(self._temperature.judge(temperature_c, time, doubt, TEMPERATURE, settings))
        air = self._temperature.held
        if humidity_pct is not None:
            doubt = None
            if air and time <= air.fresh_until:
                doubt = qc_limits.doubt_vapour(vapour_hpa(air.value, humidity_pct), usual.pressure_hpa)
            verdicts.append(self._humidity.judge(humidity_pct, time, doubt, HUMIDITY, settings))
        moisture = self._humidity.held
        if moisture and time <= moisture.fresh_until and self._humidity.status != "rejected":
            self._paired = air
        return verdicts

    def estimate(
        self, time: float, season_time: float | None = None, *, barometer: bool = True
    ) -> ZenithEstimate:
        """Ages are measured at `time`; the climatology's season is that of `season_time`, if given."""
        usual, typical_zwd_m = self._usual.modelled(time if season_time is None else season_time)
        formula, ground = self._model.formula, self._usual.ground
        if formula is None or not self._model.uses_sensors:
            return self._unmeasured(time, usual, typical_zwd_m)
        temperature_c, air_weight, _ = self._air(self._temperature.held, time, usual)

        pressure_hpa, zhd_m = usual.pressure_hpa, usual.zhd_m
        pressure = self._pressure.held if barometer else None
        pressure_weight, pressure_lost = self._worth(pressure, time)
        if pressure_weight and (held := pressure):
            measured_hpa = (held.value + (self._pressure.datum - held.datum)) * self._to_antenna(
                temperature_c
            )
            pressure_hpa = _blend(measured_hpa, pressure_hpa, pressure_weight)
            measured_zhd_m, _ = formula(ground, measured_hpa, temperature_c, 0.0, usual)
            zhd_m = _blend(measured_zhd_m, zhd_m, pressure_weight)

        # Air measured colder than usual cannot hold the usual vapour.
        saturated_hpa = saturation_hpa(temperature_c)
        room = 1.0
        if air_weight and saturated_hpa < usual.vapour_hpa:
            room = _blend(saturated_hpa / usual.vapour_hpa, 1.0, air_weight)
        zwd_m = measured_zwd_m = room * usual.zwd_m
        humidity_pct = min(100 * room * usual.vapour_hpa / saturated_hpa, 100.0)  # `room` comes in gradually
        moisture_weight, wet_lost = self._worth(self._humidity.held, time)
        if moisture_weight and (held := self._humidity.held):
            # What persists is the vapour, not the relative humidity, which the day's warmth halves.
            paired_c, _, paired_lost = self._air(self._paired, min(time, held.fresh_until), usual)
            measured_pct = held.value
            if paired_c != temperature_c:
                kept_pct = held.value * saturation_hpa(paired_c) / saturated_hpa
                measured_pct = min(kept_pct, max(held.value, 100.0))
            _, measured_zwd_m = formula(
                ground, pressure_hpa, temperature_c, measured_pct / 100 * saturated_hpa, usual
            )
            humidity_pct = _blend(measured_pct, humidity_pct, moisture_weight)
            zwd_m = _blend(measured_zwd_m, zwd_m, moisture_weight)
            wet_lost = max(wet_lost, paired_lost)

        qc, reasons, measured_at, origin = self._report(time, (pressure_weight, air_weight, moisture_weight))
        return ZenithEstimate(
            zhd_m,
            zwd_m,
            weather_sigma.zhd_sigma_m(self._spread.pressure_sigma_hpa, pressure_lost),
            weather_sigma.zwd_sigma_m(measured_zwd_m, typical_zwd_m, wet_lost),
            "met" if pressure_weight or air_weight or moisture_weight else "climatology",
            qc,
            reasons,
            measured_at,
            origin,
            pressure_hpa,
            temperature_c,
            humidity_pct,
            usual.north_m,
            usual.east_m,
            self._faded(pressure, time),
            max(self._faded(self._humidity.held, time), self._faded(self._paired, time)),
        )

    def _unmeasured(self, time: float, usual: Climate[float], typical_zwd_m: float) -> ZenithEstimate:
        return ZenithEstimate(
            usual.zhd_m,
            usual.zwd_m,
            weather_sigma.zhd_sigma_m(self._spread.pressure_sigma_hpa, 1.0),
            weather_sigma.zwd_sigma_m(usual.zwd_m, typical_zwd_m, 1.0),
            "climatology",
            *self._report(time, (0.0, 0.0, 0.0)),
            usual.pressure_hpa,
            usual.temperature_c,
            100 * usual.vapour_hpa / saturation_hpa(usual.temperature_c),
            usual.north_m,
            usual.east_m,
        )

    def _place(self, site: Site) -> None:
        self._usual = UsualAir(site, self._model)
        self._site = site
        self._spread = qc_limits.variability(site.lat_deg)

    def _follow_clock(self, reading: Reading, time: float) -> None:
        """Once the sensor's clock has stepped back for good, forget what now lies in the future."""
        channels = self._pressure, self._temperature, self._humidity
        values = reading.pressure_hpa, reading.temperature_c, reading.humidity_pct
        for channel, value in zip(channels, values, strict=True):
            if value is not None and time < channel.time and channel.clock_stepped_back(time, self._settings):
                self.forget_after(time + self._settings.stale_s)
                return

    def _judge_pressure(self, value_hpa: float, time: float, usual: Climate[float]) -> Verdict:
        channel = self._pressure
        usual_hpa = usual.pressure_hpa / self._to_antenna(usual.temperature_c)
        # The proof holds only for an unbroken series: a jump may be a driver that switched fields.
        proven = self._proven and channel.continues(value_hpa, time, PRESSURE)
        doubt = qc_limits.doubt_pressure(value_hpa, usual_hpa, self._spread, proven)
        verdict = channel.judge(value_hpa, time, doubt, PRESSURE, self._settings)
        if verdict.status != "rejected":
            self._proven = proven or qc_limits.rules_out_sea_level(value_hpa, usual_hpa)
        return verdict

    def _to_antenna(self, temperature_c: float) -> float:
        """Pressure at the antenna over pressure at the barometer."""
        if not self._rise_m:
            return 1.0
        return pressure_ratio(self._rise_m, temperature_c - LAPSE_K_PER_M * self._rise_m / 2)

    def _faded(self, held: Held | None, time: float) -> float:
        return 1.0 if held is None else min(max((time - held.fresh_until) / self._settings.fade_s, 0.0), 1.0)

    def _worth(self, held: Held | None, time: float) -> tuple[float, float]:
        """A held value's weight against climatology, and the share of its information that is lost."""
        faded = self._faded(held, time)
        if held is None or faded == 1:
            return 0.0, 1.0
        lost = _SUSPECT_LOSS if held.suspect else 0.0
        return (1 + math.cos(math.pi * faded)) / 2, lost + (1 - lost) * faded

    def _air(self, held: Held | None, time: float, usual: Climate[float]) -> tuple[float, float, float]:
        """The temperature to use, with its weight and loss."""
        weight, lost = self._worth(held, time)
        if held is None:
            return usual.temperature_c, weight, lost
        measured_c = held.value + (self._temperature.datum - held.datum)
        return _blend(measured_c, usual.temperature_c, weight), weight, lost

    def _report(
        self, time: float, weights: tuple[float, float, float]
    ) -> tuple[dict[str, str], dict[str, str], dict[str, float], dict[str, str]]:
        qc: dict[str, str] = {}
        reasons: dict[str, str] = {}
        measured_at: dict[str, float] = {}
        origin: dict[str, str] = {}
        channels = self._pressure, self._temperature, self._humidity
        for name, channel, weight in zip(
            ("pressure", "temperature", "humidity"), channels, weights, strict=True
        ):
            status: str = channel.status
            if channel.time == -math.inf:
                status = "missing"
            elif time > channel.time + channel.fresh_s(self._settings):
                status, reasons[name] = "missing", "stale"
            elif channel.reason:
                reasons[name] = channel.reason
            qc[name] = status
            if channel.held:
                measured_at[name] = channel.held.time
            if not weight:
                origin[name] = "climatology"
            else:
                origin[name] = "held" if status in ("missing", "rejected") else "measured"
        return qc, reasons, measured_at, origin


def _blend(measured: float, usual: float, weight: float) -> float:
    return weight * measured + (1 - weight) * usual
