"""What configured stations tell each other, and the delay that it gives any place between them."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.zenith.saastamoinen import DELAY_M_PER_HPA
from tropostream.engine.network import kriging
from tropostream.engine.network.kriging import POINT, Kriged
from tropostream.formats.messages import Zenith
from tropostream.geodesy.site import Site

Indexes = NDArray[np.intp]

NEIGHBOUR_LIFE_S = 3 * 3600.0
_BAROMETERS = 8
_PLAIN_SHARE = 4  # one neighbour in this many is kept for a near station that has no GNSS delay
_BAROMETER_M = 0.5 * DELAY_M_PER_HPA
_PRESSURE_DRIFT_M_PER_S = 1.0 * DELAY_M_PER_HPA / 3600
_WALK_M2_PER_S = 0.007**2 / 3600
_TOTAL_FLOOR_M = 0.003
_NEWS_M, _NEWS_S = 0.0003, 60.0  # less change than this sets off no new solution

# The columns of a station's row, after its point.
_PRESSURE_TIME, _HYDROSTATIC, _TOTAL_TIME, _TOTAL, _TOTAL_SIGMA, _FROM_GNSS = range(POINT, POINT + 6)
_OWN_SOURCES = ("met", "calibrated", "gnss", "profile")


class NetworkSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[network]` table."""

    enabled: bool = True
    neighbours: Annotated[int, Meta(ge=1, le=100)] = 24
    radius_km: Annotated[float, Meta(ge=1, le=3000)] = 600.0


class Solution(Struct, frozen=True):
    """At one place. `hydrostatic` and `total` depart from the usual delays; None without neighbours."""

    usual_zhd_m: float
    usual_ztd_m: float
    hydrostatic: Kriged | None
    total: Kriged | None
    newest: float  # the time of the freshest neighbour used
    revisions: list[tuple[int, int]]


class Network:
    """`members` changes when a station starts to offer something. `latest` is the time last heard."""

    def __init__(self, settings: NetworkSettings) -> None:
        self.settings = settings
        self._index: dict[str, int] = {}
        self._rows = np.full((16, _FROM_GNSS + 1), np.nan)
        self._revision: list[int] = []
        self._with_gnss: set[int] = set()
        self.members = 0
        self.latest: float | None = None

    def __len__(self) -> int:
        return len(self._index)

    @property
    def has_gnss(self) -> bool:
        return bool(self._with_gnss)

    def hear(self, message: Zenith, time: float) -> None:
        """Only what a station has measured itself counts, so nothing goes round in a circle."""
        if not self.settings.enabled:
            return
        pressure = message.origin["pressure"] == "measured" and message.qc["pressure"] != "suspect"
        if message.reason.get("pressure") == "neighbours":
            self.withdraw(message.station, keep_gnss=True)
        if pressure or message.source in _OWN_SOURCES:
            site = Site(message.lat_deg, message.lon_deg, message.height_m, message.geoid_m)
            total = (message.ztd_m, message.ztd_sigma_m) if message.source in _OWN_SOURCES else None
            self.offer(
                message.station,
                site,
                time,
                message.zhd_m if pressure else None,
                total,
                message.source == "gnss",
            )

    def offer(
        self,
        name: str,
        site: Site,
        time: float,
        zhd_m: float | None,
        total: tuple[float, float] | None,
        gnss: bool,
    ) -> None:
        """`total` is a total delay and its sigma."""
        index = self._row_for(name)
        usual, before = Unb3m.at(site)(time), self._rows[index].tolist()
        row = [*kriging.point(site, usual), *before[POINT:]]
        if zhd_m is not None:
            row[_PRESSURE_TIME], row[_HYDROSTATIC] = time, zhd_m - usual.zhd_m
        if total is not None:
            row[_TOTAL_TIME:] = time, total[0] - usual.zhd_m - usual.zwd_m, total[1], float(gnss)
            (self._with_gnss.add if gnss else self._with_gnss.discard)(index)
        self.latest = time
        times = [(row[at], before[at]) for at in (_PRESSURE_TIME, _TOTAL_TIME) if not math.isnan(row[at])]
        if not all(abs(now - then) < NEIGHBOUR_LIFE_S for now, then in times):
            self.members += 1
        elif all(abs(now - then) < _NEWS_S for now, then in times) and not any(
            abs(row[at] - before[at]) > _NEWS_M for at in (_HYDROSTATIC, _TOTAL, _TOTAL_SIGMA)
        ):
            return
        self._rows[index] = row
        self._revision[index] += 1

    def withdraw(self, name: str, *, keep_gnss: bool = False) -> None:
        """Forget a station, or all that rested on its barometer."""
        if (index := self._index.get(name)) is None:
            return
        if keep_gnss and index in self._with_gnss:
            self._rows[index, POINT:_TOTAL_TIME] = np.nan
        else:
            self._rows[index, POINT:] = np.nan
            self._with_gnss.discard(index)
        self._revision[index] += 1

    def unchanged(self, solution: Solution) -> bool:
        revision = self._revision
        return all(revision[index] == number for index, number in solution.revisions)

    def solve(self, name: str | None, site: Site, time: float, *, gnss_only: bool = False) -> Solution:
        """From every station but `name`. With `gnss_only`, nothing is solved unless one near has GNSS."""
        usual = Unb3m.at(site)(time)
        here, rows = np.array(kriging.point(site, usual)), self._rows
        near = self._near(name, here)
        fresh = near[np.abs(rows[near, _TOTAL_TIME] - time) < NEIGHBOUR_LIFE_S]
        from_gnss, most = rows[fresh, _FROM_GNSS] == 1, self.settings.neighbours
        plain = fresh[~from_gnss][: max(most // _PLAIN_SHARE, most - int(from_gnss.sum()))]
        totals = np.concatenate([fresh[from_gnss][: most - len(plain)], plain])
        barometers = self._barometers(near, time)
        if gnss_only and not from_gnss.any():
            totals = barometers = totals[:0]
        hydrostatic = total = None
        if len(barometers):
            points, departures_m, sigmas_m = self._pressures(barometers, here, time)
            hydrostatic = kriging.krige(kriging.hydrostatic, points, departures_m, sigmas_m, _BAROMETER_M)
        if len(totals):
            chosen = rows[totals]
            sigmas_m = np.sqrt(
                chosen[:, _TOTAL_SIGMA] ** 2 + _WALK_M2_PER_S * np.abs(chosen[:, _TOTAL_TIME] - time)
            )
            points = np.vstack([chosen[:, :POINT], here])
            total = kriging.krige(kriging.total, points, chosen[:, _TOTAL], sigmas_m, _TOTAL_FLOOR_M)
        newest = max(
            [-math.inf, *rows[totals, _TOTAL_TIME].tolist(), *rows[barometers, _PRESSURE_TIME].tolist()]
        )
        revisions = [(index, self._revision[index]) for index in {*totals.tolist(), *barometers.tolist()}]
        return Solution(usual.zhd_m, usual.zhd_m + usual.zwd_m, hydrostatic, total, newest, revisions)

    def check_barometer(self, name: str, site: Site, time: float, zhd_m: float) -> tuple[float, float] | None:
        """How far it is from its neighbours, in hPa and in sigmas; None if they cannot say."""
        usual = Unb3m.at(site)(time)
        here = np.array(kriging.point(site, usual))
        barometers = self._barometers(self._near(name, here), time)
        if len(barometers) < 2:
            return None
        points, departures_m, sigmas_m = self._pressures(barometers, here, time)
        miss = kriging.odd_one_out(
            points, np.append(departures_m, zhd_m - usual.zhd_m), np.append(sigmas_m, _BAROMETER_M)
        )
        return None if miss is None else (miss[0] / DELAY_M_PER_HPA, miss[1])

    def _row_for(self, name: str) -> int:
        if name not in self._index:
            if len(self._index) == len(self._rows):
                self._rows = np.vstack([self._rows, np.full_like(self._rows, np.nan)])
            self._index[name] = len(self._index)
            self._revision.append(0)
        return self._index[name]

    def _near(self, name: str | None, here: Array) -> Indexes:
        """The other stations within the radius, nearest first."""
        apart = self._rows[: len(self._index), :3] - here[:3]
        squares_km2 = np.einsum("ij,ij->i", apart, apart)
        if name in self._index:
            squares_km2[self._index[name]] = np.inf
        inside = np.flatnonzero(squares_km2 <= self.settings.radius_km**2)
        nearest_first: Indexes = inside[squares_km2[inside].argsort()]
        return nearest_first

    def _barometers(self, near: Indexes, time: float) -> Indexes:
        fresh: Indexes = near[np.abs(self._rows[near, _PRESSURE_TIME] - time) < NEIGHBOUR_LIFE_S]
        return fresh[:_BAROMETERS]

    def _pressures(self, barometers: Indexes, here: Array, time: float) -> tuple[Array, Array, Array]:
        chosen = self._rows[barometers]
        sigmas_m = np.hypot(_BAROMETER_M, _PRESSURE_DRIFT_M_PER_S * (chosen[:, _PRESSURE_TIME] - time))
        return np.vstack([chosen[:, :POINT], here]), chosen[:, _HYDROSTATIC], sigmas_m
