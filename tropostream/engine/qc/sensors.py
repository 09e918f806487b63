"""A station's barometer, thermometer and hygrometer: each reading is checked, and the good values held."""

import math

from msgspec import Struct, field

from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.common.climate import Climate
from tropostream.atmosphere.common.height import LAPSE_K_PER_M, pressure_ratio
from tropostream.atmosphere.common.vapour import vapour_hpa
from tropostream.engine.qc import limits
from tropostream.engine.qc.channel import Channel, Held
from tropostream.engine.qc.limits import HUMIDITY, PRESSURE, TEMPERATURE
from tropostream.engine.qc.verdict import QcSettings, Verdict
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site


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

    __slots__ = ("_rise_m", "_site", "_spread", "_usual", "history", "settings")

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
        pressure_hpa, temperature_c = reading.pressure_hpa, reading.temperature_c
        humidity_pct, settings, history = reading.humidity_pct, self.settings, self.history
        self._follow_clock(reading, time)
        usual = self._usual(time)
        verdicts = []
        if pressure_hpa is not None:
            verdicts.append(self._judge_pressure(pressure_hpa, time, usual))
        if temperature_c is not None:
            doubt = limits.doubt_temperature(temperature_c, usual.temperature_c, self._spread)
            verdicts.append(history.temperature.judge(temperature_c, time, doubt, TEMPERATURE, settings))
        air = history.temperature.held
        if humidity_pct is not None:
            doubt = None
            if air and time <= air.fresh_until:
                doubt = limits.doubt_vapour(vapour_hpa(air.value, humidity_pct), usual.pressure_hpa)
            verdicts.append(history.humidity.judge(humidity_pct, time, doubt, HUMIDITY, settings))
        moisture = history.humidity.held
        if moisture and time <= moisture.fresh_until and history.humidity.status != "rejected":
            history.paired = air
        return verdicts

    def forget_after(self, time: float) -> None:
        """Start afresh with each quantity whose history goes beyond this time."""
        history = self.history
        if any(channel.time > time for channel in history.channels.values()):
            history.pressure, history.temperature, history.humidity = (
                Channel() if channel.time > time else channel for channel in history.channels.values()
            )
            history.paired = history.temperature.held

    def move(self, site: Site) -> None:
        """Follow a rover. Its sensors travel with it, so a climb explains a fall in what they read."""
        usual_before, climbed, time = self._usual, site.altitude_m != self._site.altitude_m, self.last_time
        self._stand_at(site)
        if climbed and time is not None:
            before, after = usual_before(time), self._usual(time)
            self.history.pressure.datum += after.pressure_hpa - before.pressure_hpa
            self.history.temperature.datum += after.temperature_c - before.temperature_c

    def to_antenna(self, temperature_c: float) -> float:
        """Pressure at the antenna over pressure at the barometer."""
        if not self._rise_m:
            return 1.0
        return pressure_ratio(self._rise_m, temperature_c - LAPSE_K_PER_M * self._rise_m / 2)

    def _stand_at(self, site: Site) -> None:
        self._usual, self._site, self._spread = Unb3m.at(site), site, limits.variability(site.lat_deg)

    def _follow_clock(self, reading: Reading, time: float) -> None:
        """Once the sensor's clock has stepped back for good, forget what now lies in the future."""
        values = reading.pressure_hpa, reading.temperature_c, reading.humidity_pct
        for channel, value in zip(self.history.channels.values(), values, strict=True):
            if value is not None and time < channel.time and channel.clock_stepped_back(time, self.settings):
                self.forget_after(time + self.settings.stale_s)
                return

    def _judge_pressure(self, value_hpa: float, time: float, usual: Climate[float]) -> Verdict:
        history = self.history
        usual_hpa = usual.pressure_hpa / self.to_antenna(usual.temperature_c)
        # The proof holds only for an unbroken series: a jump may be a driver that switched fields.
        proven = history.proven and history.pressure.continues(value_hpa, time, PRESSURE)
        doubt = limits.doubt_pressure(value_hpa, usual_hpa, self._spread, proven)
        verdict = history.pressure.judge(value_hpa, time, doubt, PRESSURE, self.settings)
        if verdict.status != "rejected":
            history.proven = proven or limits.rules_out_sea_level(value_hpa, usual_hpa)
        return verdict
