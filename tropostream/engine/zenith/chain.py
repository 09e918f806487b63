"""A place's zenith delay from all that it has, each step improving on the one before.

Its own weather, its calibration, its neighbours' barometers, its own GNSS delays, a profile of the air,
then its neighbours' delays.
"""

import math

from msgspec.structs import replace

from tropostream.engine.network.network import Network, Solution
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.settings import Settings
from tropostream.engine.zenith.calibration import RecentWeather, calibrated
from tropostream.engine.zenith.gnss import GnssFilter, ModelHistory
from tropostream.engine.zenith.neighbours import Neighbours, with_hydrostatic, with_network_total
from tropostream.engine.zenith.profile import Profiles, with_profile
from tropostream.engine.zenith.surface import WeatherState, ZenithEstimate
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.site import Site


class Chain:
    """`judged` says whether the neighbours check its barometer. A rover's is its own affair."""

    __slots__ = (
        "_judged",
        "_network",
        "_settings",
        "_site",
        "fusion",
        "history",
        "neighbours",
        "profiles",
        "recent",
        "weather",
    )

    def __init__(self, name: str, site: Site, settings: Settings, network: Network, *, judged: bool) -> None:
        self._site = site
        self._settings = settings
        self._network = network
        self._judged = judged
        self.weather = WeatherState(site, settings.qc, settings.sensor_height_m, settings.model)
        self.recent = RecentWeather() if settings.calibration else None
        self.neighbours = Neighbours(name, network)
        self.history = ModelHistory()
        self.fusion = GnssFilter()
        self.profiles: Profiles | None = None

    @property
    def last_time(self) -> float | None:
        """The time of its newest input, or else of the network's."""
        own, state = self.weather.last_time, self.fusion.state
        if state is not None:
            return state.time if own is None else max(own, state.time)
        return self._network.latest if own is None else own

    @property
    def steady_until(self) -> float:
        """Until when neither time nor its neighbours can change its estimate. Most stations are so."""
        if (
            self.fusion.steps
            or self.recent
            or self.profiles
            or self._network.has_gnss
            or self.neighbours.suspicion.distrusted_at
        ):
            return -math.inf
        return self.weather.steady_until

    def forget_after(self, time: float) -> None:
        """For when the host's clock has stepped back, and input seems to lie in the future."""
        for part in (self.weather, self.history, self.fusion):
            part.forget_after(time)
        if self.recent is not None and (self.recent.time or time) > time:
            self.recent = RecentWeather()

    def move(self, site: Site) -> None:
        self.weather.move(site)
        self._site = site

    def observe(self, reading: Reading, time: float) -> list[Verdict]:
        verdicts = self.weather.observe(reading, time)
        judged = self._judged and self.neighbours.check_due(time)
        if (judged or self.recent is not None) and time == self.weather.last_time:
            own = self.weather.estimate(time)
            if judged and (verdict := self.neighbours.check_barometer(self._site, own)):
                verdicts = [verdict if each.quantity == "pressure" else each for each in verdicts]
            if self.recent is not None:
                self.recent.add(own, time)
        return verdicts

    def add_delay(self, delay: GnssDelay) -> Verdict:
        """It is compared with the model as that stood at the delay's own time."""
        latest_time = max(delay.time, self.weather.last_time or delay.time)
        latest, _ = self._model(latest_time, latest_time)
        model = self.history.at(delay.time, latest_time, latest)
        return self.fusion.add(delay.time, delay.ztd_m, delay.sigma_m, model)

    def estimate(self, time: float, season_time: float, *, remember: bool = False) -> ZenithEstimate:
        """Ages are measured at `time`. With `remember`, the model is kept for GNSS delays that come late."""
        estimate, solution = self._model(time, season_time)
        if remember:
            self.history.add(time, estimate)
        estimate = self.fusion.apply(estimate, time)
        if self.profiles:  # after the GNSS filter, whose model must not move when a profile comes
            estimate = with_profile(estimate, self.profiles.at(season_time, time))
        return with_network_total(estimate, solution) if solution else estimate

    def _model(self, time: float, season_time: float) -> tuple[ZenithEstimate, Solution | None]:
        distrusted = self.neighbours.suspicion.distrusted_at is not None
        estimate = self.weather.estimate(time, season_time, barometer=not distrusted)
        if distrusted and estimate.qc["pressure"] != "missing":
            qc, reasons = (
                estimate.qc | {"pressure": "rejected"},
                estimate.reasons | {"pressure": "neighbours"},
            )
            estimate = replace(estimate, qc=qc, reasons=reasons)
        if not self._settings.model.uses_sensors:
            return estimate, None
        if self._settings.calibration and self.recent:
            estimate = calibrated(estimate, self._settings.calibration, self.recent, time, season_time)
        solution = self.neighbours.solution(self._site, time, estimate)
        return with_hydrostatic(estimate, solution) if solution else estimate, solution
