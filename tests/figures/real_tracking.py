"""How well the sigma of a tracked elevation fits a real receiver's log that has no ephemerides.

The truth is a smooth curve through all of an arc's steps, later ones too. It cannot show a lag or a
truncation, which move every step alike, so it leaves those out of the error.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from tropostream.engine.engine import Engine
from tropostream.engine.results import TRACKED, Observer, SlantBatch
from tropostream.engine.settings import Settings, SkySettings
from tropostream.engine.sky.ephemerides import SATELLITES
from tropostream.formats.receiver.log_file import read_receiver
from tropostream.formats.receiver.stream import Receiver
from tropostream.formats.records import Epoch

LOG = "receivers/garmin-midnight.log"  # the only one in which satellites step three times
_FEWEST_STEPS = 3


def _curves(epochs: list[Epoch]) -> dict[str, np.polynomial.Polynomial]:
    last: dict[str, tuple[float, float]] = {}
    steps = defaultdict(list)
    for epoch in epochs:
        for sat, degrees, age_s in zip(epoch.sky.sat, epoch.sky.elevation_deg, epoch.sky.age_s, strict=True):
            before_s, before = last.get(sat, (0.0, degrees))
            if abs(degrees - before) == 1:
                steps[sat].append(((before_s + epoch.time - age_s) / 2, (before + degrees) / 2))
            last[sat] = epoch.time - age_s, degrees
    return {
        sat: np.polynomial.Polynomial.fit(*zip(*points, strict=True), deg=1 + len(points) // 6)
        for sat, points in steps.items()
        if len(points) >= _FEWEST_STEPS
    }


def too_wide(path: Path, rounding: str) -> tuple[float, float]:
    """The tracked elevations' RMS sigma over their RMS error, and the share of errors within two sigmas."""
    epochs = [record for record in read_receiver(path, Receiver(65)) if isinstance(record, Epoch)]
    curves, engine, rows = _curves(epochs), Engine(Observer()), []
    station = engine.add("A", Settings(SkySettings(rounding=rounding)))
    for epoch in epochs:
        engine.take_record(station, epoch, epoch.time)
        for found in (result for result in engine.drain() if isinstance(result, SlantBatch)):
            for at in np.flatnonzero(found.method == TRACKED):
                curve = curves.get(SATELLITES[found.sat[at]])
                if curve is not None and epoch.time <= curve.domain[1]:
                    rows.append((found.elevation_deg[at] - curve(epoch.time), found.elevation_sigma_deg[at]))
    error_deg, sigma_deg = np.array(rows).T
    ratio = np.sqrt(np.mean(sigma_deg**2) / np.mean(error_deg**2))
    return float(ratio), float(np.mean(np.abs(error_deg) <= 2 * sigma_deg))
