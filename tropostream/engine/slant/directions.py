"""Each satellite's best direction: from its ephemeris, else from its tracked arc, else as reported."""

import struct
from collections.abc import Sequence
from itertools import chain

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tropostream.engine.results import EPHEMERIS
from tropostream.engine.sky.arc_filter import Floats
from tropostream.engine.sky.arc_tracker import Reports, Tracker
from tropostream.engine.sky.ephemerides import CLASSES_BY_SYSTEM, INDEX
from tropostream.engine.sky.receiver_habits import ReceiverHabits
from tropostream.engine.slant.from_ephemerides import from_ephemerides
from tropostream.engine.slant.sightings import Directions
from tropostream.engine.station import Job, Station
from tropostream.formats.receiver.sky_reports import ELEVATION_RATE_DEG_PER_S
from tropostream.formats.records import Sky
from tropostream.geodesy.site import Site

_TRACKED_BELOW_DEG = 0.285  # an arc known no better than this adds nothing to the report
_STILL = 0.0, 0.0

Mask = NDArray[np.bool_]


class _Receiver(Struct):
    """What is remembered of a station between its epochs."""

    habits: ReceiverHabits
    slot: int | None = None  # in the tracker, once it has reported whole degrees
    site: Site | None = None  # at its last tracked epoch
    travel_deg: tuple[float, float] | None = None  # north and east in all, once it has moved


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
        sat = np.fromiter(map(INDEX.__getitem__, sats), np.intp, len(owner))
        elevation_deg, azimuth_deg, step_deg, age_s = _columns(skies)
        found = Directions(
            owner=owner,
            sat=sat,
            classes=CLASSES_BY_SYSTEM[sat],
            elevation_deg=elevation_deg,
            azimuth_deg=azimuth_deg,
            sigma_deg=np.sqrt(step_deg**2 / 12 + (ELEVATION_RATE_DEG_PER_S * age_s) ** 2),
            age_s=age_s,
            method=np.zeros(len(owner), np.int8),
        )
        receivers = [self._receivers.get(job.station) or self._meet(job.station) for job in jobs]
        whole, cover_deg = step_deg == 1, None
        if any(job.orbits for job in jobs):
            cover_deg = from_ephemerides(jobs, [each.habits for each in receivers], found, step_deg)
            whole &= found.method != EPHEMERIS
        if whole.any():
            self._track(jobs, receivers, found, slice(None) if whole.all() else whole)
        if any(positions := [job.delays.doubts.position for job in jobs]):
            tilt_deg = np.array([doubt.tilt_deg if doubt else 0.0 for doubt in positions])[owner]
            cover_deg = tilt_deg if cover_deg is None else np.maximum(cover_deg, tilt_deg)
        if cover_deg is not None:
            found.sigma_deg = np.hypot(found.sigma_deg, cover_deg)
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
        times = np.array([job.epoch.time for job in jobs])[owner]
        reports = Reports(
            receivers=habits,
            horizons=[None if job.delays.doubts.position else job.delays.horizon for job in jobs],
            owner=owner,
            slot=slots[owner],
            sat=found.sat[pick],
            classes=found.classes[pick],
            time=times,
            age_s=found.age_s[pick],
            elevation_deg=reported,
            azimuth_deg=found.azimuth_deg[pick],
            travel_deg=np.array([each or _STILL for each in travel_deg])[owner] if any(travel_deg) else None,
        )
        elevation_deg, sigma_deg = self._tracker.follow(reports, jobs[-1].arrived)
        if any(job.base for job in jobs):
            found.classes[pick] = self._tracker.classes(reports, jobs[-1].arrived)
        wanted = np.array([job.station.settings.sky.tracking for job in jobs])[owner]
        known = [(bool(each.truncates), each.stale_s, *each.doubts_deg2) for each in habits]
        truncates, stale_s, if_reported, if_tracked = np.array(known, float).T.take(owner, axis=1)
        stale_deg2 = (ELEVATION_RATE_DEG_PER_S * stale_s) ** 2
        tracked = (sigma_deg**2 < _TRACKED_BELOW_DEG**2 + stale_deg2) & wanted
        found.elevation_deg[pick] = np.minimum(np.where(tracked, elevation_deg, reported) + truncates / 2, 90)
        plain_deg2 = found.sigma_deg[pick] ** 2 + stale_deg2 + if_reported
        found.sigma_deg[pick] = np.sqrt(np.where(tracked, sigma_deg**2 + if_tracked, plain_deg2))
        found.method[pick] = tracked  # REPORTED is 0, and TRACKED 1


def _travel_deg(receiver: _Receiver, job: Job) -> tuple[float, float] | None:
    """North and east, as arcs of the Earth, since the station's first tracked epoch."""
    before, site = receiver.site, job.delays.site
    receiver.site = site
    if before is None or before is site:
        return receiver.travel_deg
    east_deg = (site.lon_deg - before.lon_deg + 180) % 360 - 180 if site.lon_deg != before.lon_deg else 0.0
    north, east = receiver.travel_deg or _STILL
    receiver.travel_deg = north + site.lat_deg - before.lat_deg, east + east_deg * job.delays.horizon.cos_lat
    return receiver.travel_deg


def _columns(skies: Sequence[Sky]) -> Floats:
    """The elevations, azimuths, steps and ages of all the skies, as four rows."""
    values: list[float] = []
    for name in ("elevation_deg", "azimuth_deg", "step_deg", "age_s"):
        for sky in skies:
            values += getattr(sky, name)
    # Packing a list takes half the time that NumPy's own conversion does.
    return np.frombuffer(bytearray(struct.pack(f"{len(values)}d", *values))).reshape(4, -1)
