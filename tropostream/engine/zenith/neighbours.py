"""One place's dealings with the network: when to believe its neighbours over itself."""

import math

from msgspec import Struct
from msgspec.structs import replace

from tropostream.engine.network.kriging import Kriged
from tropostream.engine.network.network import Network, Solution
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.zenith.surface import ZenithEstimate, with_total
from tropostream.geodesy.site import Site

_SOLVE_AGAIN_S = 300.0  # with nothing new, the neighbours still grow older
_HANDOVER = 24.0  # a failed sensor has given way after this part of its fade: half an hour by default
_CHECK_EVERY_S = 60.0
_DISTRUST_SIGMAS, _DISTRUST_HPA, _TRUST_SIGMAS = 4.0, 2.5, 2.0
_PARDON_S = 6 * 3600.0  # once no neighbours have been able to judge for this long


class Suspicion(Struct):
    """What the neighbours make of a station's barometer."""

    checked_at: float | None = None
    distrusted_at: float | None = None


class Neighbours:
    __slots__ = ("_key", "_name", "_network", "_solution", "suspicion")

    def __init__(self, name: str, network: Network) -> None:
        self._name = name
        self._network = network
        self._solution: Solution | None = None
        self._key: tuple[Site, float, int, bool] | None = None
        self.suspicion = Suspicion()

    @property
    def outdated(self) -> bool:
        """Whether anything that the last solution rested on has changed."""
        if self._solution is None or self._key is None:
            return False
        return self._key[2] != self._network.members or not self._network.unchanged(self._solution)

    def check_due(self, time: float) -> bool:
        checked_at, distrusted_at = self.suspicion.checked_at, self.suspicion.distrusted_at
        if len(self._network) < 2 and distrusted_at is None:
            return False
        return checked_at is None or abs(time - checked_at) >= _CHECK_EVERY_S

    def check_barometer(self, site: Site, own: ZenithEstimate) -> Verdict | None:
        """A verdict whenever the neighbours find against it."""
        time, suspicion = own.measured_at.get("pressure"), self.suspicion
        if time is None or own.origin["pressure"] != "measured":
            return None
        suspicion.checked_at = time
        miss = self._network.check_barometer(self._name, site, time, own.zhd_m)
        if miss is None:
            if suspicion.distrusted_at is not None and abs(time - suspicion.distrusted_at) > _PARDON_S:
                suspicion.distrusted_at = None
            return None
        miss_hpa, sigmas = miss
        if suspicion.distrusted_at is None:
            guilty = abs(sigmas) > _DISTRUST_SIGMAS and abs(miss_hpa) > _DISTRUST_HPA
        else:
            guilty = abs(sigmas) > _TRUST_SIGMAS
        suspicion.distrusted_at = time if guilty else None
        detail = f"{miss_hpa:+.1f} hPa from what its neighbours predict: check the barometer and its height"
        return Verdict("pressure", "rejected", "neighbours", detail) if guilty else None

    def solution(self, site: Site, time: float, own: ZenithEstimate) -> Solution | None:
        """None for a station whose sensors are sound, unless some other has GNSS delays to offer."""
        sound = not (own.pressure_faded or own.wet_faded)
        if sound and not self._network.has_gnss:
            self._solution = None
            return None
        key = site, time // _SOLVE_AGAIN_S, self._network.members, sound
        if self._solution is None or key != self._key or not self._network.unchanged(self._solution):
            self._solution, self._key = self._network.solve(self._name, site, time, gnss_only=sound), key
        return self._solution


def with_hydrostatic(own: ZenithEstimate, solution: Solution) -> ZenithEstimate:
    found = solution.hydrostatic
    if found is None or not (weight := _reach(found) * _need(own.pressure_faded, own.zhd_sigma_m, found)):
        return own
    zhd_m = own.zhd_m + weight * (solution.usual_zhd_m + found.departure_m - own.zhd_m)
    leads = weight > 0.5 or own.origin["pressure"] == "climatology"
    return replace(
        own,
        zhd_m=zhd_m,
        zhd_sigma_m=own.zhd_sigma_m + weight * (found.sigma_m - own.zhd_sigma_m),
        pressure_hpa=own.pressure_hpa * zhd_m / own.zhd_m,
        origin=own.origin | {"pressure": "network"} if leads else own.origin,
        source="network" if leads else own.source,
        measured_at=own.measured_at | {"network": solution.newest},
    )


def with_network_total(own: ZenithEstimate, solution: Solution) -> ZenithEstimate:
    """The neighbours take over as its own sensors fail, or when their GNSS delays are far better."""
    found, sigma_m = solution.total, own.ztd_sigma_m
    if found is None:
        return own
    better = _ramp((0.8 - found.sigma_m / sigma_m) / 0.3) * sigma_m**2 / (sigma_m**2 + found.sigma_m**2)
    if not (weight := _reach(found) * max(_need(own.wet_faded, sigma_m, found), better)):
        return own
    ztd_m = own.zhd_m + own.zwd_m
    return with_total(
        own,
        ztd_m + weight * (solution.usual_ztd_m + found.departure_m - ztd_m),
        sigma_m + weight * (found.sigma_m - sigma_m),
        source="network" if weight > 0.5 or own.source == "climatology" else own.source,
        measured_at=own.measured_at | {"network": solution.newest},
    )


def _ramp(value: float) -> float:
    return min(max(value, 0.0), 1.0)


def _reach(found: Kriged) -> float:
    """Neighbours that explain next to nothing are not worth naming as the source."""
    return _ramp(10 * (found.explained - 0.2))


def _need(faded: float, own_sigma_m: float, found: Kriged) -> float:
    """0 for a fresh measurement and 1 for none, with no jump between."""
    share = own_sigma_m**2 / (own_sigma_m**2 + (1 - faded) * math.pow(found.sigma_m, 2))
    return _ramp(_HANDOVER * faded) * share
