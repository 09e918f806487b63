"""What tracking gains on whole-degree GSV, made by rounding the angles of a real day's broadcast orbits."""

import math
import random
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from tests.support.builders import gga, gsv, rmc
from tropostream.atmosphere.mapping.fraction import hydrostatic_factor, wet_factor
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer, SlantBatch, SlantEpoch
from tropostream.engine.settings import Settings, SkySettings
from tropostream.engine.site_delays import Summary
from tropostream.engine.sky.ephemerides import SATELLITES, EphemerisStore
from tropostream.formats.receiver.stream import Receiver
from tropostream.formats.records import Epoch
from tropostream.formats.rinex.nav import read_navigation
from tropostream.geodesy.look_angles import Horizon, look_angles
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import gps_from_utc

NAVIGATION = "positioning/ESBC_2020_177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
ESBC = Site(55.493563, 8.456821, 59.5, 40.7)
_GEOSYNCHRONOUS = {
    "J01",
    "J02",
    "J03",
    "J07",
    *(f"C{n:02d}" for n in [*range(1, 11), 13, 16, 38, 39, 40, 59, 60]),
}
_TALKERS = {"G": ("GP", 0), "R": ("GL", 64), "E": ("GA", 0), "C": ("GB", 0), "J": ("GQ", 0)}

# In medium orbit, the slant's error, the elevation's in sigmas, the slant within 2σ, and steps so far.
Row = tuple[bool, float, float, bool, int]


@dataclass(frozen=True)
class Case:
    name: str
    every_s: int = 1  # between GSV
    refresh_s: int = 1  # between the receiver's own computations of the angles
    in_turn: bool = False  # it renews one satellite at a time, not all together
    noise_deg: float = 0.0
    truncates: bool = False
    rounding: str = "round"
    speed_m_per_s: float = 0.0
    lowest_deg: float = 0.0  # the receiver lists nothing lower

    def whole(self, degrees: float) -> int:
        return math.floor(degrees) if self.truncates else round(degrees)


@dataclass
class Score:
    whole_mm: float
    tracked_mm: float
    count: int
    covered: float  # the share of elevations within two of their sigmas
    too_wide: float  # that sigma over the error: 1 / RMS(error / sigma)
    slants_covered: float  # the share of slants within two of `sigma_m`

    def __str__(self) -> str:
        return f"{self.whole_mm:.0f} → {self.tracked_mm:.0f} mm, {self.whole_mm / self.tracked_mm:.1f}×"


def _site(case: Case, elapsed_s: int) -> Site:
    """A rover drives round a circle every 20 minutes."""
    radius_deg, turn = case.speed_m_per_s * 1200 / math.tau / 111e3, math.tau * elapsed_s / 1200
    north_deg, east_deg = radius_deg * math.sin(turn), radius_deg * math.cos(turn) / 0.566
    return replace(ESBC, lat_deg=ESBC.lat_deg + north_deg, lon_deg=ESBC.lon_deg + east_deg)


_gsv = lru_cache(maxsize=256)(gsv)

Seen = list[tuple[str, float, float]]  # satellites above the horizon, with their elevations and azimuths


def _seen(store: EphemerisStore, site: Site, time: int) -> Seen:
    orbits = store.at(gps_s := gps_from_utc(time))
    assert orbits is not None
    states = orbits.state[orbits.status == 0]
    angles = look_angles([Horizon.at(site)], np.zeros(len(states), np.intp), states, gps_s - orbits.gps_s)
    return [
        row for row in zip(orbits.usable, *(each.tolist() for each in angles), strict=True) if row[1] >= 0
    ]


class _Run:
    """One case's receiver from a cold start, with a station that tracks its angles and one that does not."""

    def __init__(self, engine: Engine, case: Case, start: int) -> None:
        self.case, self.start = case, start
        self.truth: dict[int, dict[str, float]] = {start - 1: {}}
        self.steps: Counter[str] = Counter()
        self.receiver, self._chance = Receiver(65), random.Random(1)
        self._reported: dict[str, tuple[int, int]] = {}
        self.plain, self.tracking = (
            engine.add(f"{case.name} {on}", Settings(SkySettings(tracking=on, rounding=case.rounding)))
            for on in (False, True)
        )

    def cycle(self, elapsed_s: int, site: Site, seen: Seen) -> bytes:
        case, time, reported = self.case, self.start + elapsed_s, {}
        before, now = self.truth[time - 1], self.truth.setdefault(time, {})
        for sat, elevation_deg, azimuth_deg in seen:
            if elevation_deg < case.lowest_deg:
                continue
            now[sat] = elevation_deg
            self.steps[sat] += case.whole(elevation_deg) != case.whole(before.get(sat, elevation_deg))
            turn = int(sat[1:]) * 7 + ord(sat[0]) if case.in_turn else 0
            if sat in self._reported and (elapsed_s + turn) % case.refresh_s:
                reported[sat] = self._reported[sat]
            else:
                noise_deg = case.noise_deg and self._chance.gauss(0, case.noise_deg)
                reported[sat] = case.whole(abs(elevation_deg + noise_deg)), round(azimuth_deg)
        self._reported = reported
        self.truth.pop(time - 3, None)
        sky = b"".join(
            _gsv(
                *((int(sat[1:]) + offset, *pair) for sat, pair in reported.items() if sat[0] == system),
                talker=talker,
            )
            for system, (talker, offset) in ({} if elapsed_s % case.every_s else _TALKERS).items()
        )
        place = f"{_minutes(site.lat_deg):010.5f},N,{_minutes(site.lon_deg):011.5f},E"
        return rmc(time) + sky + gga(time, place=place)


def _minutes(degrees: float) -> float:
    return int(degrees) * 100 + degrees % 1 * 60


def _slant_m(message: Summary, elevation_deg: np.ndarray) -> np.ndarray:
    m, sine = message.mapping, np.sin(np.radians(elevation_deg))
    hydrostatic = hydrostatic_factor(sine, m.a_h, m.b_h, m.c_h, m.height_km)
    return message.zhd_m * hydrostatic + message.zwd_m * wet_factor(sine, m.a_w, m.b_w, m.c_w)


def _errors(batch: SlantBatch, each: SlantEpoch, run: _Run) -> Iterator[Row]:
    its, true_deg = slice(each.start, each.stop), run.truth[round(each.job.epoch.time)]
    sats = [SATELLITES[sat] for sat in batch.sat[its]]
    true = np.array([true_deg.get(sat, 1.0) for sat in sats])
    error_m = batch.slant_m[its] - _slant_m(each.job.delays.summary, true)
    sigmas = (batch.elevation_deg[its] - true) / batch.elevation_sigma_deg[its]
    within = np.abs(error_m) <= 2 * batch.sigma_m[its]
    for sat, elevation_deg, *errors in zip(sats, true, error_m, sigmas, within, strict=True):
        if elevation_deg >= 5:
            yield sat not in _GEOSYNCHRONOUS, *errors, run.steps[sat]


def scores(
    store: EphemerisStore, cases: Sequence[Case], starts: list[int], seconds: int, warm_up_s: int = 900
) -> dict[str, tuple[Score, Score, Score]]:
    """For each case, above 5°: of satellites that have stepped three times, of medium orbits, and of all.

    The cases run side by side in one engine, and every seventh epoch is scored.
    """
    rows: dict[str, list[Row]] = {f"{case.name} {on}": [] for case in cases for on in (False, True)}
    for start in starts:
        engine = Engine(Observer())
        runs = [_Run(engine, case, start) for case in cases]
        run_of = {station.id: run for run in runs for station in (run.plain, run.tracking)}
        for elapsed_s in range(seconds):
            scored, sites = (
                elapsed_s >= warm_up_s and elapsed_s % 7 == 0,
                [_site(c, elapsed_s) for c in cases],
            )
            skies = {site: _seen(store, site, start + elapsed_s) for site in set(sites)}
            for run, site in zip(runs, sites, strict=True):
                for record in run.receiver.feed(run.cycle(elapsed_s, site, skies[site])):
                    assert isinstance(record, Epoch)
                    for station in (run.plain, run.tracking) if scored else (run.tracking,):
                        engine.take_record(station, record, start + elapsed_s)
            for batch in engine.drain():
                for each in batch.epochs if scored and isinstance(batch, SlantBatch) else ():
                    rows[each.job.station.id] += _errors(batch, each, run_of[each.job.station.id])
    return {
        case.name: _three(*(np.array(rows[f"{case.name} {on}"]) for on in (False, True))) for case in cases
    }


def _three(whole: np.ndarray, tracked: np.ndarray) -> tuple[Score, Score, Score]:
    stepped = _score(whole[whole[:, 4] >= 3], tracked[tracked[:, 4] >= 3])
    return stepped, _score(whole[whole[:, 0] == 1], tracked[tracked[:, 0] == 1]), _score(whole, tracked)


def _score(whole: np.ndarray, tracked: np.ndarray) -> Score:
    whole_mm, tracked_mm = (1000 * float(np.sqrt(np.mean(each[:, 1] ** 2))) for each in (whole, tracked))
    sigmas = np.abs(tracked[:, 2])
    covered, too_wide = float(np.mean(sigmas <= 2)), float(np.mean(sigmas**2) ** -0.5)
    return Score(whole_mm, tracked_mm, len(tracked), covered, too_wide, float(tracked[:, 3].mean()))


def orbits_of(data: Path) -> EphemerisStore:
    store = EphemerisStore(keep=None)
    for ephemeris in read_navigation(data / NAVIGATION, print):
        store.add(ephemeris)
    return store


CASES = [
    Case("GSV every second"),
    Case("GSV every 5 s", every_s=5),
    Case("GSV every 30 s", every_s=30),
    Case("Angles renewed every 20 s", refresh_s=20),
    Case("Each satellite renewed in turn, every 60 s", refresh_s=60, in_turn=True),
    Case("Flicker from 0.02° of noise", noise_deg=0.02),
    Case("A rover circling at 30 m/s", speed_m_per_s=30),
    Case("Satellites listed only from 5°", lowest_deg=5),
    Case("Truncating, and set so", truncates=True, rounding="truncate"),
    Case("Truncating, not yet known", truncates=True, rounding="auto"),
    Case("Rounding, not yet known", rounding="auto"),
]
