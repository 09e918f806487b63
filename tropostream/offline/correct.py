"""An observation file with the delay taken out, in the data's own time."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator

import numpy as np

from tropostream import __version__
from tropostream.engine.engine import Engine
from tropostream.engine.rtk.positioning_engines import PositioningEngine
from tropostream.engine.rtk.unmodelled import Antenna, AntennaCache, unmodelled_m
from tropostream.engine.sky.ephemerides import INDEX, STATUS_NAMES, USABLE
from tropostream.engine.station import Station
from tropostream.errors import InputError
from tropostream.formats.rinex.obs import MOVING, NEW_SITE, ObservationFile, Observations, Verbatim, comments
from tropostream.formats.rinex.obs_header import label_of
from tropostream.formats.rinex.obs_lines import ENCODING
from tropostream.geodesy.frames import Vector, to_ecef, to_geodetic
from tropostream.geodesy.orbits import Glonass
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import rfc3339, utc_from_gps
from tropostream.offline.replay import Arrival, deliver

MARK = "TROPOSPHERE CORRECTED BY TROPOSTREAM"

_FAR_M, _TOO_FAR_M = 1000.0, 100_000.0  # from the header's position
_OFF_HEIGHT_M = 25.0  # 8 mm at zenith; more than a header's usual error, and less than most geoid heights


class Correction:
    """`stations` is the observing station and, for a base that takes the whole difference, its rover."""

    def __init__(
        self,
        engine: Engine,
        stations: list[Station],
        reader: PositioningEngine,
        arrivals: Callable[[float], list[Arrival]],
        warn: Callable[[str], None],
    ) -> None:
        self._engine, self._stations, self._reader = engine, stations, reader
        self._arrivals, self._warn = arrivals, warn
        self._sites = [station.delays for station in stations if station.delays]
        self._ahead: deque[Arrival] | None = None
        self._caches = [AntennaCache(reader) for _ in self._sites]
        self._position_m: Vector | None = None
        self._first_time: float | None = None
        self.corrected = 0  # satellites, summed over epochs
        self.sources: Counter[str] = Counter()  # epochs
        self.left_out: defaultdict[str, Counter[str]] = defaultdict(Counter)  # by reason and satellite

    def rewrite(self, file: ObservationFile, inputs: list[str]) -> Iterator[bytes]:
        """The new file, a record at a time. `inputs` names the kinds of source, for the header."""
        self._inspect(file, Verbatim(file.header_lines))
        *header, end = file.header_lines
        yield "".join([*header, *comments(self._described(inputs), header[0]), end]).encode(ENCODING)
        for record in file.records():
            if isinstance(record, Verbatim):
                self._inspect(file, record)
            lines = record.lines if isinstance(record, Verbatim) else self._epoch(file, record)
            yield "".join(lines).encode(ENCODING)
        for warning in sorted(file.warnings):
            self._warn(f"{file.lines.path}: {warning}")
        if self._first_time is None:
            raise InputError(f"{file.lines.path}: holds no observations")
        if not self.corrected:
            raise InputError(
                f"{file.lines.path}: no satellite could be corrected, so nothing was written: check that "
                f"--nav covers its systems from {rfc3339(self._first_time)}, and check the position"
            )

    def _described(self, inputs: list[str]) -> list[str]:
        model = self._stations[0].settings.model
        names, sites = model.settings, [each.chain.site for each in self._sites]
        return [
            f"{MARK} {__version__}",
            f"  for engine {self._reader.name}",
            *(
                f"  {role} {site.lat_deg:.7f},{site.lon_deg:.7f},{site.height_m:.3f}"
                for role, site in zip(["site", "less the same at rover"], sites, strict=False)
            ),
            f"  model {names.zenith}, mapping {model.mapping.name}",
            f"  weather {names.weather}, fallback {names.fallback}",
            f"  inputs: {', '.join(inputs) or 'none'}",
        ]

    def _inspect(self, file: ObservationFile, record: Verbatim) -> None:
        path = file.lines.path
        if any(line.startswith(MARK) and label_of(line) == "COMMENT" for line in record.lines):
            raise InputError(f"{path}: has been corrected already: start from the original file")
        if record.flag in (MOVING, NEW_SITE):
            self._warn(f"{path}, line {file.lines.number}: the antenna moves, but the delays stay at --site")
        position_m = file.header.position_m
        if position_m and position_m != self._position_m:
            self._position_m = position_m
            self._check_site(str(path), self._sites[0].chain.site, position_m)

    def _check_site(self, name: str, site: Site, position_m: Vector) -> None:
        apart_m = math.dist(position_m, to_ecef(site.lat_deg, site.lon_deg, site.height_m))
        lat_deg, lon_deg, height_m = to_geodetic(*position_m)
        stated = f"its APPROX POSITION XYZ, which is {lat_deg:.5f},{lon_deg:.5f},{height_m:.1f}"
        far = f"{name}: --site is {apart_m / 1000:.1f} km from {stated}"
        if apart_m > _TOO_FAR_M:
            raise InputError(f"{far}: put right whichever is wrong")
        if apart_m > _FAR_M:
            self._warn(far)
        elif (off_m := abs(height_m - site.height_m)) > _OFF_HEIGHT_M:
            self._warn(f"{name}: --site differs by {off_m:.0f} m in ellipsoidal height from {stated}")

    def _antennas(self, time: float) -> list[Antenna]:
        if self._ahead is None:
            self._ahead, self._first_time = deque(self._arrivals(time)), time
        deliver(self._engine, self._stations[0], self._ahead, time)
        self._engine.review(self._stations[:1], time)
        self._engine.drain()
        ends = [each.for_epoch(time, time) for each in self._sites]
        self.sources[ends[0].summary.source] += 1
        pairs = zip(self._caches, ends, strict=True)
        return [cache.antenna(delays, time, on_baseline=len(ends) > 1) for cache, delays in pairs]

    def _delays_m(self, gps_s: float, sats: list[str]) -> dict[str, float | str]:
        """A delay, or the reason for none. Satellites that no ephemeris could describe are absent."""
        antennas = self._antennas(utc_from_gps(gps_s)[0])
        orbits, known = self._engine.ephemerides.at(gps_s), [sat for sat in sats if sat in INDEX]
        if orbits is None or not known:
            return {}
        indices = np.array([INDEX[sat] for sat in known], np.intp)
        each_m, _ = unmodelled_m(antennas, orbits, gps_s, indices)
        found: dict[str, float | str] = {}
        delays_m = each_m[0] - each_m[1:].sum(axis=0)
        for sat, status, delay_m in zip(known, orbits.status[indices], delays_m.tolist(), strict=True):
            if status != USABLE:
                found[sat] = f"ephemeris {STATUS_NAMES[status]}"
            else:
                found[sat] = delay_m if math.isfinite(delay_m) else "too low"
        return found

    def _channel(self, file: ObservationFile, sat: str, gps_s: float) -> int | None:
        if sat[0] != "R" or sat in file.header.channels:
            return file.header.channels.get(sat)
        ephemeris = self._engine.ephemerides.nearest(sat, gps_s)
        return ephemeris.channel if isinstance(ephemeris, Glonass) else None

    def _epoch(self, file: ObservationFile, epoch: Observations) -> list[str]:
        delays_m, kept = self._delays_m(epoch.gps_s, [each.id for each in epoch.satellites]), []
        for satellite in epoch.satellites:
            sat = satellite.id
            delay_m = delays_m.get(sat, "ephemeris missing")
            columns = file.header.ranges(sat[0], self._channel(file, sat, epoch.gps_s))
            if reason := delay_m if isinstance(delay_m, str) else file.subtract(satellite, delay_m, columns):
                self.left_out[reason][sat] += 1
            else:
                kept.append(satellite)
        self.corrected += len(kept)
        return file.lines_of(epoch, kept)
