"""Each satellite's best direction: from its ephemeris, else from its tracked arc, else as reported."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tropostream.engine.sky.arc_filter import Floats
from tropostream.engine.sky.arc_tracker import Ints, Reports, Tracker
from tropostream.engine.sky.ephemerides import DISAGREES, INDEX, MISSING, STATUS_NAMES, USABLE
from tropostream.engine.station import Job, Station
from tropostream.formats.receiver.sky_reports import ELEVATION_RATE_DEG_PER_S
from tropostream.geodesy.look_angles import look_angles
from tropostream.geodesy.times import gps_from_utc

REPORTED, TRACKED, EPHEMERIS = range(3)
METHOD_NAMES = "reported", "tracked", "ephemeris"

DISAGREEMENT_DEG = 3.0
_EPHEMERIS_SIGMA_DEG = 0.001
_TRACKED_BELOW_DEG = 0.285  # an arc known no better than this adds nothing to the report
# While it is unknown whether a receiver rounds or truncates, it is taken to round, and two sigma is made to
# cover nine in ten of the errors that truncation would give: 0 to 1° as reported, and 0.5° once tracked.
_DOUBT_REPORTED_DEG, _DOUBT_TRACKED_DEG = 0.35, 0.27
_VOTE_MARGIN_DEG = 0.15  # receivers work from almanacs and old angles

Mask = NDArray[np.bool_]


class Directions(Struct):
    """The satellites of a batch of jobs, end to end. An elevation is NaN where none is known."""

    owner: Ints  # the job
    sat: Ints
    elevation_deg: Floats
    azimuth_deg: Floats
    sigma_deg: Floats
    age_s: Floats
    method: NDArray[np.int8]
    ignored: dict[str, int]  # ephemerides that could not be used, by reason


class DirectionFinder:
    def __init__(self) -> None:
        self._tracker = Tracker()
        self._slots: dict[Station, int] = {}
        self._places: dict[Station, tuple[float, float]] = {}

    def forget(self, station: Station) -> None:
        if station in self._slots:
            self._tracker.table.give_back(self._slots.pop(station))
            del self._places[station]

    def directions(self, jobs: Sequence[Job]) -> Directions:
        """No station may have two jobs in one batch."""
        skies = [job.epoch.sky for job in jobs]
        owner = np.repeat(np.arange(len(jobs)), [len(sky.sat) for sky in skies])
        sats = chain.from_iterable(sky.sat for sky in skies)
        step_deg = _joined((sky.step_deg for sky in skies), len(owner))
        age_s = _joined((sky.age_s for sky in skies), len(owner))
        found = Directions(
            owner,
            np.fromiter(map(INDEX.__getitem__, sats), np.intp, len(owner)),
            _joined((sky.elevation_deg for sky in skies), len(owner)),
            _joined((sky.azimuth_deg for sky in skies), len(owner)),
            np.sqrt(step_deg**2 / 12 + (ELEVATION_RATE_DEG_PER_S * age_s) ** 2),
            age_s,
            np.zeros(len(owner), np.int8),
            {},
        )
        whole = step_deg == 1
        if any(job.orbits for job in jobs):
            _from_ephemerides(jobs, found, whole)
            whole &= found.method != EPHEMERIS
        if whole.any():
            self._track(jobs, found, slice(None) if whole.all() else whole)
        return found

    def _track(self, jobs: Sequence[Job], found: Directions, pick: Mask | slice) -> None:
        owner, reported = found.owner[pick], found.elevation_deg[pick]
        receivers = [job.station.reporting for job in jobs]
        travel_deg = np.array([self._travel_deg(job) for job in jobs])
        slots = np.array([self._slots[job.station] for job in jobs])
        moved_deg = None
        if travel_deg.any():
            north_deg, east_deg = travel_deg[owner].T
            azimuth = np.radians(found.azimuth_deg[pick])
            parallax = 1 + 0.3 * np.sin(np.radians(reported))  # the horizon tilts, and the satellite is near
            moved_deg = parallax * (north_deg * np.cos(azimuth) + east_deg * np.sin(azimuth))
        times = np.array([job.epoch.time for job in jobs])[owner]
        reports = Reports(
            receivers, owner, slots[owner], found.sat[pick], times, found.age_s[pick], reported, moved_deg
        )
        elevation_deg, sigma_deg = self._tracker.follow(reports, jobs[-1].arrived)
        wanted = np.array([job.station.settings.sky.tracking for job in jobs])[owner]
        tracked = (sigma_deg < _TRACKED_BELOW_DEG) & wanted
        habits = np.array([(bool(each.truncates), each.truncates is None) for each in receivers], float).T
        truncates, in_doubt = habits.take(owner, axis=1)
        found.elevation_deg[pick] = np.minimum(np.where(tracked, elevation_deg, reported) + truncates / 2, 90)
        found.sigma_deg[pick] = np.sqrt(
            np.where(tracked, sigma_deg, found.sigma_deg[pick]) ** 2
            + in_doubt * np.where(tracked, _DOUBT_TRACKED_DEG**2, _DOUBT_REPORTED_DEG**2)
        )
        found.method[pick] = tracked

    def _travel_deg(self, job: Job) -> tuple[float, float]:
        """North and east, as arcs of the Earth, since the station's last tracked epoch."""
        station, site = job.station, job.delays.site
        if station not in self._slots:
            self._slots[station] = self._tracker.table.take_slot()
        lat_deg, lon_deg = self._places.get(station, (site.lat_deg, site.lon_deg))
        self._places[station] = site.lat_deg, site.lon_deg
        east_deg = (site.lon_deg - lon_deg + 180) % 360 - 180 if site.lon_deg != lon_deg else 0.0
        return site.lat_deg - lat_deg, east_deg * job.delays.horizon[4]


def _joined(parts: Iterable[Sequence[float]], count: int) -> Floats:
    return np.fromiter(chain.from_iterable(parts), np.float64, count)


def _from_ephemerides(jobs: Sequence[Job], found: Directions, whole: Mask) -> None:
    owner = found.owner
    state, status = np.full((len(owner), 6), np.nan), np.full(len(owner), MISSING)
    for orbits in {job.orbits for job in jobs}:
        if orbits is not None:
            pick = np.array([job.orbits is orbits for job in jobs])[owner]
            sats = found.sat[pick]
            state[pick], status[pick] = orbits.state.take(sats, axis=0), orbits.status[sats]
    elapsed_s = [gps_from_utc(j.epoch.time, j.epoch.leap) - j.orbits.gps_s if j.orbits else 0.0 for j in jobs]
    horizons = np.array([job.delays.horizon for job in jobs]).T.take(owner, axis=1)
    elevation_deg, azimuth_deg = look_angles(
        horizons, np.ascontiguousarray(state.T), np.array(elapsed_s)[owner]
    )

    if not np.isnan(found.elevation_deg).all():
        above_deg = elevation_deg - found.elevation_deg
        aside_deg = np.abs(np.abs(azimuth_deg - found.azimuth_deg) - 180) - 180
        apart_deg = np.sqrt(above_deg**2 + (aside_deg * np.cos(np.radians(elevation_deg))) ** 2)
        status[apart_deg > DISAGREEMENT_DEG + 2 * ELEVATION_RATE_DEG_PER_S * found.age_s] = DISAGREES
        telling = whole & (status == USABLE) & (found.age_s < 10) & (np.abs(above_deg - 0.25) < 1)
        rounded = np.bincount(owner, telling & (above_deg < -_VOTE_MARGIN_DEG), len(jobs)).tolist()
        truncated = np.bincount(owner, telling & (above_deg > 0.5 + _VOTE_MARGIN_DEG), len(jobs)).tolist()
        for job, *votes in zip(jobs, rounded, truncated, strict=True):
            job.station.reporting.vote(*votes)

    usable = status == USABLE
    np.copyto(found.elevation_deg, elevation_deg, where=usable)
    np.copyto(found.azimuth_deg, azimuth_deg, where=usable)
    found.sigma_deg[usable], found.age_s[usable], found.method[usable] = _EPHEMERIS_SIGMA_DEG, 0.0, EPHEMERIS
    counts = np.bincount(status).tolist()
    found.ignored = {name: count for name, count in zip(STATUS_NAMES[1:], counts[1:], strict=False) if count}
