"""The service's network, fed from files."""

from collections import deque
from collections.abc import Callable, Sequence

from msgspec import Struct

from tropostream.atmosphere.climatology.unb3m import Unb3m
from tropostream.atmosphere.zenith.sigma import zwd_sigma_m
from tropostream.engine.network.offers import Network, NetworkSettings
from tropostream.engine.settings import Settings
from tropostream.engine.zenith.chain import Chain
from tropostream.engine.zenith.estimate import Clocks, ZenithEstimate
from tropostream.engine.zenith.gnss.checks import credible_sigma_m, is_wild
from tropostream.engine.zenith.gnss.delays import GnssDelays
from tropostream.formats.messages import OwnTotal
from tropostream.geodesy.site import Site


class Point(Struct, frozen=True):
    """A reference, or a target. A target's `ztd_m`, if it has one, is only ever scored against."""

    station: str
    site: Site
    time: float
    ztd_m: float | None = None
    sigma_m: float | None = None


def is_possible(point: Point) -> bool:
    usual = Unb3m.at(point.site)(point.time)
    sigma_m = zwd_sigma_m(usual.zwd_m, usual.zwd_m, 1.0)
    return point.ztd_m is not None and not is_wild(point.ztd_m - usual.zhd_m - usual.zwd_m, sigma_m)


def interpolate(
    references: Sequence[Point],
    targets: Sequence[Point],
    settings: NetworkSettings,
    *,
    leave_out: bool,
    progress: Callable[[int, int], None],
) -> list[ZenithEstimate]:
    """What a rover at each target would get, from references up to its time.

    With `leave_out`, a target does not see the reference of its own name.
    """
    network, ahead = Network(settings), deque(sorted(references, key=lambda point: point.time))
    estimates = {}
    for index in sorted(range(len(targets)), key=lambda index: targets[index].time):
        target = targets[index]
        while ahead and ahead[0].time <= target.time:
            if (known := ahead.popleft()).ztd_m is not None:
                total = OwnTotal(known.ztd_m, credible_sigma_m(known.sigma_m), GnssDelays.source)
                network.offer(known.station, known.site, known.time, None, total)
        rover = Chain(target.station if leave_out else "", target.site, Settings(), network)
        estimates[index] = rover.estimate(Clocks.both(target.time))
        progress(len(estimates), len(targets))
    return [estimates[index] for index in range(len(targets))]
