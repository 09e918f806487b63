"""Invented weather whose true delay is known, and a station that is fed with it."""

import math
import random
from datetime import datetime

from msgspec import Struct

from tests.support.engine import WeatherOnly
from tropostream.engine.qc.verdict import QcSettings, Verdict
from tropostream.engine.zenith.estimate import ZenithEstimate
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site

HOUR, DAY = 3600, 86400


def on(date):
    return datetime.fromisoformat(f"{date}T00:00:00Z").timestamp()


def true_delays(site, p, t, rh):
    """As Saastamoinen (1972) and Davis et al. (1985) print them, with Tetens's vapour pressure."""
    f = 1 - 0.00266 * math.cos(math.radians(2 * site.lat_deg)) - 0.00028 * site.altitude_m / 1000
    e = rh / 100 * 6.1078 * math.exp(17.269 * t / (t + 237.3))
    return 0.0022768 * p / f, 0.0022768 * (1255 / (t + 273.15) + 0.05) * e / f


def dew_point(t, rh):
    x = math.log(rh / 100) + 17.269 * t / (t + 237.3)
    return 237.3 * x / (17.269 - x)


class Place(Struct, frozen=True):
    """Pressure swings over five days. Temperature swings over one, while the vapour stays the same."""

    site: Site
    start: float
    pressure_hpa: float
    swing_hpa: float
    temperature_c: float
    swing_c: float
    humidity_pct: float

    def weather(self, s):
        noise, warmth_c = random.Random(s), self.swing_c * math.sin(math.tau * s / DAY)
        return (
            round(
                self.pressure_hpa + self.swing_hpa * math.sin(math.tau * s / 5 / DAY) + noise.gauss(0, 0.06),
                1,
            ),
            round(self.temperature_c + warmth_c + noise.gauss(0, 0.1), 1),
            round(self.humidity_pct * math.exp(-0.062 * warmth_c + noise.gauss(0, 0.015)), 1),
        )


PLATEAU = Place(Site(35, -105, 1000, 0), on("2024-04-01"), 900, 3, 14, 6, 48)
TROPICS = Place(Site(14, 121, 20, 0), on("2024-08-01"), 1007, 2, 28, 3, 78)
WINTER = Place(Site(48, 11, 500, 0), on("2024-01-05"), 957, 12, -1, 3, 78)
DESERT = Place(Site(33, -114, 100, 0), on("2024-06-10"), 995, 2, 36, 8, 8)


class Step(Struct, frozen=True):
    s: float
    verdicts: dict[str, Verdict]
    estimate: ZenithEstimate
    dry_error_m: float
    error_m: float

    @property
    def sigmas(self):
        return abs(self.error_m) / self.estimate.ztd_sigma_m

    @property
    def dry_sigmas(self):
        return abs(self.dry_error_m) / self.estimate.zhd_sigma_m

    @property
    def rejected(self):
        return {name: v.reason for name, v in self.verdicts.items() if v.status == "rejected"}


def unchanged(s, p, t, rh):
    return p, t, rh


class Feed:
    """Times are seconds from the place's start. The first `days` are sound, with a reading every hour."""

    def __init__(self, place, days=0):
        self.place, self.s = place, days * DAY
        self.state = WeatherOnly(place.site, QcSettings())
        for s in range(0, self.s, HOUR):
            self.state.take(Reading(None, *place.weather(s)), place.start + s)

    def run(self, duration_s, interval_s, sent=unchanged, true=unchanged):
        """`true` alters the weather, and `sent` what the sensors make of it. Both count time from now."""
        steps, place = [], self.place
        for s in range(0, round(duration_s), interval_s):
            time, weather = place.start + self.s + s, true(s, *place.weather(self.s + s))
            verdicts = {v.quantity: v for v in self.state.take(Reading(None, *sent(s, *weather)), time)}
            estimate, (dry_m, wet_m) = self.state.at(time), true_delays(place.site, *weather)
            steps.append(Step(s, verdicts, estimate, estimate.zhd_m - dry_m, estimate.ztd_m - dry_m - wet_m))
        self.s += round(duration_s)
        return steps
