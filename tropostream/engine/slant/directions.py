"""Each satellite's best direction: from its ephemeris, else from its tracked arc, else as reported."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tropostream.engine.results import EPHEMERIS
from tropostream.engine.sky.arc_filter import Floats
from tropostream.engine.sky.arc_tracker import Ints, Reports, Tracker
from tropostream.engine.sky.ephemerides import DISAGREES, INDEX, MISSING, STATUS_NAMES, USABLE
from tropostream.engine.sky.receiver_habits import ReceiverHabits
from tropostream.engine.station import Job, Station
from tropostream.formats.receiver.sky_reports import ELEVATION_RATE_DEG_PER_S
from tropostream.geodesy.look_angles import look_angles
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import gps_from_utc

DISAGREEMENT_DEG = 3.0
_EPHEMERIS_SIGMA_DEG = 0.001
_TRACKED_BELOW_DEG = 0.285  # an arc known no better than this adds nothing to the report
# While it is unknown whether a receiver rounds or truncates, it is taken to round, and a doubt is added to
# the sigma in quadrature. Two sigmas then cover nine in ten of the errors that truncation would give:
#     as reported, 0 to 1°: 2·√(1/12 + 0.35²) = 0.9°        once tracked, 0.5°: 2·0.27 = 0.54°
_DOUBT_REPORTED_DEG, _DOUBT_TRACKED_DEG = 0.35, 0.27
# The true elevation less the reported one is −0.5° to 0.5° if the receiver rounds, and 0° to 1° if it
# truncates. A report votes only if one habit misses it by this margin, as receivers work from almanacs.
_VOTE_MARGIN_DEG = 0.15
_VOTE_FRESH_S = 10.0
# Travelling an arc δ towards a satellite raises it by δ·(1 + 0.3·sin ε): the horizon tilts by δ, and parallax
# adds the Earth's radius over the range.
_PARALLAX = 0.3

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


class _Receiver(Struct):
    """What is remembered of a station between its epochs."""

    habits: ReceiverHabits
    slot: int | None = None  # in the tracker, once it has reported whole degrees
    site: Site | None = None  # at its last tracked epoch


class DirectionFinder:
    def __init__(self) -> None:
        self._tracker = Tracker()
        self._receivers: dict[Station, _Receiver] = {}

    def forget(self, station: Station) -> None:
        if (receiver := self._receivers.pop(station, None)) and receiver.slot is not None:
            self._tracker.table.give_back(receiver.slot)

    def find(self, jobs: Sequence[Job]) -> Directions:
        """No station may have two jobs in one batch."""
        skies = [job.epoch.sky for job in jobs]
        owner = np.repeat(np.arange(len(jobs)), [len(sky.sat) for sky in skies])
        sats = chain.from_iterable(sky.sat for sky in skies)
        step_deg = _joined((sky.step_deg for sky in skies), len(owner))
        age_s = _joined((sky.age_s for sky in skies), len(owner))
        found = Directions(
            owner=owner,
            sat=np.fromiter(map(INDEX.__getitem__, sats), np.intp, len(owner)),
            elevation_deg=_joined((sky.elevation_deg for sky in skies), len(owner)),
            azimuth_deg=_joined((sky.azimuth_deg for sky in skies), len(owner)),
            sigma_deg=np.sqrt(step_deg**2 / 12 + (ELEVATION_RATE_DEG_PER_S * age_s) ** 2),
            age_s=age_s,
            method=np.zeros(len(owner), np.int8),
            ignored={},
        )
        receivers = [self._receivers.get(job.station) or self._meet(job.station) for job in jobs]
        whole = step_deg == 1
        if any(job.orbits for job in jobs):
            _from_ephemerides(jobs, receivers, found, whole)
            whole &= found.method != EPHEMERIS
        if whole.any():
            self._track(jobs, receivers, found, slice(None) if whole.all() else whole)
        return found

    def _meet(self, station: Station) -> _Receiver:
        receiver = self._receivers[station] = _Receiver(ReceiverHabits(station.settings.sky.rounding))
        return receiver

    def _slot(self, receiver: _Receiver) -> int:
        if receiver.slot is None:
            receiver.slot = self._tracker.table.take_slot()
        return receiver.slot

    def _track(
        self, jobs: Sequence[Job], receivers: list[_Receiver], found: Directions, pick: Mask | slice
    ) -> None:
        owner, reported = found.owner[pick], found.elevation_deg[pick]
        habits = [receiver.habits for receiver in receivers]
        travel_deg = list(map(_travel_deg, receivers, jobs))
        slots = np.array(list(map(self._slot, receivers)))
        moved_deg = None
        if any(map(any, travel_deg)):
            north_deg, east_deg = np.array(travel_deg)[owner].T
            azimuth = np.radians(found.azimuth_deg[pick])
            parallax = 1 + _PARALLAX * np.sin(np.radians(reported))
            moved_deg = parallax * (north_deg * np.cos(azimuth) + east_deg * np.sin(azimuth))
        times = np.array([job.epoch.time for job in jobs])[owner]
        reports = Reports(
            receivers=habits,
            owner=owner,
            slot=slots[owner],
            sat=found.sat[pick],
            time=times,
            age_s=found.age_s[pick],
            elevation_deg=reported,
            moved_deg=moved_deg,
        )
        elevation_deg, sigma_deg = self._tracker.follow(reports, jobs[-1].arrived)
        wanted = np.array([job.station.settings.sky.tracking for job in jobs])[owner]
        tracked = (sigma_deg < _TRACKED_BELOW_DEG) & wanted
        rounding = np.array([(bool(each.truncates), each.truncates is None) for each in habits], float).T
        truncates, in_doubt = rounding.take(owner, axis=1)
        found.elevation_deg[pick] = np.minimum(np.where(tracked, elevation_deg, reported) + truncates / 2, 90)
        found.sigma_deg[pick] = np.sqrt(
            np.where(tracked, sigma_deg, found.sigma_deg[pick]) ** 2
            + in_doubt * np.where(tracked, _DOUBT_TRACKED_DEG**2, _DOUBT_REPORTED_DEG**2)
        )
        found.method[pick] = tracked  # REPORTED is 0, and TRACKED 1


def _travel_deg(receiver: _Receiver, job: Job) -> tuple[float, float]:
    """North and east, as arcs of the Earth, since the station's last tracked epoch."""
    before, site = receiver.site, job.delays.site
    receiver.site = site
    if before is None or before is site:
        return 0.0, 0.0
    east_deg = (site.lon_deg - before.lon_deg + 180) % 360 - 180 if site.lon_deg != before.lon_deg else 0.0
    return site.lat_deg - before.lat_deg, east_deg * job.delays.horizon.cos_lat


def _joined(parts: Iterable[Sequence[float]], count: int) -> Floats:
    return np.fromiter(chain.from_iterable(parts), np.float64, count)


def _from_ephemerides(
    jobs: Sequence[Job], receivers: list[_Receiver], found: Directions, whole: Mask
) -> None:
    """Puts in each ephemeris's angles unless the report contradicts them. Whole degrees vote on rounding."""
    owner = found.owner
    state, status = np.full((len(owner), 6), np.nan), np.full(len(owner), MISSING)
    for orbits in {job.orbits for job in jobs}:
        if orbits is not None:
            pick = np.array([job.orbits is orbits for job in jobs])[owner]
            sats = found.sat[pick]
            state[pick], status[pick] = orbits.state.take(sats, axis=0), orbits.status[sats]
    elapsed_s = [gps_from_utc(j.epoch.time, j.epoch.leap) - j.orbits.gps_s if j.orbits else 0.0 for j in jobs]
    horizons = [job.delays.horizon for job in jobs]
    elevation_deg, azimuth_deg = look_angles(horizons, owner, state, np.array(elapsed_s)[owner])

    if not np.isnan(found.elevation_deg).all():
        above_deg = elevation_deg - found.elevation_deg
        aside_deg = np.abs(np.abs(azimuth_deg - found.azimuth_deg) - 180) - 180
        apart_deg = np.sqrt(above_deg**2 + (aside_deg * np.cos(np.radians(elevation_deg))) ** 2)
        status[apart_deg > DISAGREEMENT_DEG + 2 * ELEVATION_RATE_DEG_PER_S * found.age_s] = DISAGREES
        telling = whole & (status == USABLE) & (found.age_s < _VOTE_FRESH_S) & (np.abs(above_deg - 0.25) < 1)
        rounded = np.bincount(owner, telling & (above_deg < -_VOTE_MARGIN_DEG), len(jobs)).tolist()
        truncated = np.bincount(owner, telling & (above_deg > 0.5 + _VOTE_MARGIN_DEG), len(jobs)).tolist()
        for receiver, *votes in zip(receivers, rounded, truncated, strict=True):
            receiver.habits.vote(*votes)

    usable = status == USABLE
    np.copyto(found.elevation_deg, elevation_deg, where=usable)
    np.copyto(found.azimuth_deg, azimuth_deg, where=usable)
    found.sigma_deg[usable], found.age_s[usable], found.method[usable] = _EPHEMERIS_SIGMA_DEG, 0.0, EPHEMERIS
    counts = np.bincount(status).tolist()
    found.ignored = {name: count for name, count in zip(STATUS_NAMES[1:], counts[1:], strict=False) if count}
