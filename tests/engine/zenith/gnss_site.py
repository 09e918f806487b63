"""A station in Warsaw that is given weather and GNSS delays. Times are seconds from noon."""

import math

from tests.support.builders import NOON
from tests.support.engine import slant_at
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.records import Position, Reading
from tropostream.formats.ztd.message import GnssDelay

HOUR = 3600


def wobble_m(at):
    """A real delay never stands quite still."""
    return 0.001 * math.sin(at / 700)


class Site(Observer):
    def __init__(self, *, fixed=True):
        self.verdicts, self.statuses = [], []
        self.engine = Engine(self)
        site = surveyed_site(52.0978, 21.0324, 152.52, 31.359) if fixed else None
        self.station = self.engine.add("A", Settings(site=site), configured=fixed)

    def verdict(self, station, verdict):
        if verdict.quantity == "ztd":
            self.verdicts.append(verdict.reason or verdict.status)
            self.statuses.append(verdict.status)

    def weather(self, at, pressure_hpa=998.8):
        wobble = at // 600 % 2 / 100  # nor does a sound sensor
        self.engine.take_reading(
            self.station, Reading(NOON + at, pressure_hpa + wobble, 17.2 + wobble, 46 + wobble), NOON + at
        )
        return self.station.zenith

    def delay(self, at, ztd_m, now=None, sigma_m=0.003, **more):
        delay = GnssDelay(None, NOON + at, ztd_m, sigma_m, **more)
        self.engine.take_ztd(self.station, delay, NOON + (at if now is None else now))
        return self.station.zenith

    def fly(self, at, lat_deg=52.0978, height_m=152.52):
        """A rover's slant message at this place."""
        return slant_at(self.engine, self.station, NOON + at, position=Position(lat_deg, 21.0324, height_m))
