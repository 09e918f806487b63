"""A station's barometer, thermometer and hygrometer: each reading is checked, and the good values held."""

import math

from msgspec import Struct, field
from msgspec.structs import replace

from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.common.height import LAPSE_K_PER_M, pressure_ratio
from tropostream.engine.qc import air, barometer
from tropostream.engine.qc.allowed import Allowed, allowed_at, is_near
from tropostream.engine.qc.channel import Case, Channel, Held
from tropostream.engine.qc.limits import HUMIDITY, PRESSURE, TEMPERATURE, variability
from tropostream.engine.qc.verdict import Doubt, QcSettings, Verdict
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import DAY_S, HOUR_S

_CARRIED_DEG, _CARRIED_M = 2.0, 1500.0  # a rover that has gone further since a value has left it behind
_TOGETHER_S = 660.0  # a humidity this near in time to a temperature describes the same air
_OWN_MISTAKE_AFTER_S = 2 * DAY_S  # then a pressure in a wrong unit, or reduced, is the station's own


class SensorHistory(Struct, kw_only=True):
    """All that the checks remember. A checkpoint holds it."""

    pressure: Channel = field(default_factory=Channel)
    temperature: Channel = field(default_factory=Channel)
    humidity: Channel = field(default_factory=Channel)
    paired: Held | None = None  # the temperature that goes with the held humidity
    proven: bool = False  # the barometer has shown that it reports station pressure

    @property
    def channels(self) -> dict[str, Channel]:
        return {"pressure": self.pressure, "temperature": self.temperature, "humidity": self.humidity}


class Sensors:
    """Values are judged against UNB3m's air for the site, whichever model makes the delays.

    `sensor_height_m` is the barometer's ellipsoidal height; None puts it at the antenna.
    """

    __slots__ = ("_allowed", "_allowed_for", "_rise_m", "_site", "_spread", "_usual", "history", "settings")

    def __init__(self, site: Site, settings: QcSettings, sensor_height_m: float | None = None) -> None:
        self.settings = settings
        self.history = SensorHistory()
        self._rise_m = 0.0 if sensor_height_m is None else site.height_m - sensor_height_m
        self._stand_at(site)

    @property
    def last_time(self) -> float | None:
        """The newest time observed. It goes back when the sensor's clock has."""
        history = self.history
        time = max(history.pressure.time, history.temperature.time, history.humidity.time)
        return None if time == -math.inf else time

    @property
    def fresh_until(self) -> float:
        """Until when every quantity has a fresh value, without a further reading."""
        history = self.history
        values = history.pressure.held, history.temperature.held, history.humidity.held, history.paired
        return min([held.fresh_until if held else -math.inf for held in values])

    def observe(self, reading: Reading, time: float) -> list[Verdict]:
        """Check each quantity that the reading holds, as measured at `time`."""
        history = self.history
        self._follow_clock(reading, time)
        allowed = self._allowed_at(time)
        verdicts, foreign = [], None
        if reading.pressure_hpa is not None:
            verdicts.append(self._judge_pressure(reading, reading.pressure_hpa, time, allowed))
            if history.pressure.foreign and time == history.pressure.time:
                detail = (
                    f"it came with {reading.pressure_hpa:g} hPa, so it is probably another device's or site's"
                )
                foreign = Doubt("rejected", "other_device", detail)
        if (value_c := reading.temperature_c) is not None:
            channel = history.temperature
            humidity_pct = reading.humidity_pct
            if humidity_pct is None and abs(time - history.humidity.time) <= _TOGETHER_S:
                humidity_pct = history.humidity.value  # it comes on a topic of its own
            doubt = foreign or air.doubt_temperature(channel, value_c, humidity_pct, time, allowed)
            if doubt and doubt.reason == "unit" and channel.continues(value_c, time, TEMPERATURE):
                channel.held = channel.track = history.paired = None  # those were in the wrong unit too
            verdicts.append(channel.judge(Case(value_c, time, self._site, TEMPERATURE, doubt), self.settings))
        if reading.humidity_pct is not None:
            verdicts.append(self._judge_humidity(reading.humidity_pct, time, allowed, foreign))
        if history.humidity.fresh(time) and history.humidity.status != "rejected":
            history.paired = history.temperature.held
        return verdicts

    def restore(self, history: SensorHistory, *, roving: bool) -> None:
        """Go on from a saved history. A rover may have moved since."""
        self.history = history
        for channel in history.channels.values():
            if channel.held and (channel.held.site is None or not roving):
                channel.held = replace(channel.held, site=self._site)
        if roving:
            self._carry_values()

    def forget_after(self, time: float) -> None:
        """Start afresh with each quantity whose history goes beyond this time."""
        self._forget([name for name, channel in self.history.channels.items() if channel.time > time])

    def move(self, site: Site) -> None:
        """Follow a rover. Its sensors travel with it, so a climb explains a fall in what they read."""
        self._stand_at(site)
        self._carry_values()

    def to_antenna(self, temperature_c: float) -> float:
        """Pressure at the antenna over pressure at the barometer."""
        if not self._rise_m:
            return 1.0
        return pressure_ratio(self._rise_m, temperature_c - LAPSE_K_PER_M * self._rise_m / 2)

    def _stand_at(self, site: Site) -> None:
        self._usual, self._site, self._spread = Unb3m.at(site), site, variability(site.lat_deg)
        self._allowed_for = math.nan

    def _allowed_at(self, time: float) -> Allowed:
        if (hour := time - time % HOUR_S) != self._allowed_for:
            usual = self._usual(hour)
            usual_hpa = usual.pressure_hpa / self.to_antenna(usual.temperature_c)
            self._allowed = allowed_at(self._site, hour, self._spread, usual_hpa, usual.temperature_c)
            self._allowed_for = hour
        return self._allowed

    def _carry_values(self) -> None:
        """Shift each held value from where it was measured to here, or forget it if that is too far."""
        history, site = self.history, self._site
        self._forget(
            [
                name
                for name, channel in history.channels.items()
                if (there := channel.held and channel.held.site)
                and not is_near(there, site, across_deg=_CARRIED_DEG, up_m=_CARRIED_M)
            ]
        )
        if held := history.pressure.held:
            history.pressure.datum = held.datum + self._climb_since(held)[0]
        if held := history.temperature.held:
            history.temperature.datum = held.datum + self._climb_since(held)[1]

    def _climb_since(self, held: Held) -> tuple[float, float]:
        """The changes in pressure and temperature that the rover's climb explains."""
        if held.site is None or held.site.altitude_m == self._site.altitude_m:
            return 0.0, 0.0
        before, after = Unb3m(self._site.lat_deg, held.site.altitude_m)(held.time), self._usual(held.time)
        return after.pressure_hpa - before.pressure_hpa, after.temperature_c - before.temperature_c

    def _forget(self, names: list[str]) -> None:
        """A norm takes weeks to learn and knows where it holds, so it is kept."""
        if names:
            history = self.history
            history.pressure, history.temperature, history.humidity = (
                Channel(norm=channel.norm) if name in names else channel
                for name, channel in history.channels.items()
            )
            history.paired = history.temperature.held

    def _follow_clock(self, reading: Reading, time: float) -> None:
        """Once the sensor's clock has stepped back for good, forget what now lies in the future."""
        values = reading.pressure_hpa, reading.temperature_c, reading.humidity_pct
        for channel, value in zip(self.history.channels.values(), values, strict=True):
            if value is not None and time < channel.time and channel.clock_stepped_back(time, self.settings):
                self.forget_after(time + self.settings.stale_s)
                return

    def _judge_pressure(self, reading: Reading, value_hpa: float, time: float, allowed: Allowed) -> Verdict:
        history, channel = self.history, self.history.pressure
        # The proof holds only for an unbroken series: a jump may be a driver that switched fields.
        proven = history.proven and channel.continues(value_hpa, time, PRESSURE)
        same_run = channel.foreign is not None and channel.resembles_last(value_hpa, time, PRESSURE)
        case = barometer.case_of(channel, value_hpa, time, allowed, proven)
        verdict = channel.judge(case, self.settings)
        if verdict.status != "rejected":
            history.proven = proven or barometer.rules_out_sea_level(value_hpa, allowed)
            barometer.learn(channel, case)
            channel.foreign = None
        elif time == channel.time:
            wild = barometer.is_wild(case)
            channel.foreign = self._is_foreign(reading, case, allowed, same_run) if wild else None
        return verdict

    def _is_foreign(self, reading: Reading, case: Case, allowed: Allowed, same_run: bool) -> bool:
        """Whether a record with a wild pressure is another device's, and not just from a failed barometer.

        It is decided where the run of such pressures begins, by whether the other values jumped too.
        """
        history, time = self.history, case.time
        explained, last = barometer.is_explained(case, allowed), history.pressure.held
        if explained and (last is None or time - last.time > _OWN_MISTAKE_AFTER_S):
            return False
        if same_run:
            return bool(history.pressure.foreign)
        others = (
            (history.temperature, reading.temperature_c, TEMPERATURE),
            (history.humidity, reading.humidity_pct, HUMIDITY),
        )
        jumped = [
            abs(value - held.value) > limits.ordinary_change(time - held.time) / 2
            for channel, value, limits in others
            if value is not None and (held := channel.fresh(time))
        ]
        return any(jumped) if jumped else not explained

    def _judge_humidity(
        self, value_pct: float, time: float, allowed: Allowed, foreign: Doubt | None
    ) -> Verdict:
        channel, thermometer = self.history.humidity, self.history.temperature
        expected = air.expect_humidity(channel, time, allowed)
        doubt = foreign or air.doubt_humidity(channel, value_pct, time, thermometer, allowed, expected)
        verdict = channel.judge(case := Case(value_pct, time, self._site, HUMIDITY, doubt), self.settings)
        if verdict.status in ("good", "unchecked"):
            air.learn_humidity(channel, case, thermometer.fresh(time), expected)
        return verdict
