"""Verdicts on a station as a whole, and what they add to its sigmas."""

import math
from collections.abc import Mapping
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from tropostream.engine.network.offers import Network
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.zenith.estimate import ZenithEstimate
from tropostream.formats.messages import Zenith

Check = Literal["ephemeris", "sky", "position"]

_WEATHER_M, _WEATHER_ACROSS_M = 0.06, 500e3


class Doubt(Struct, frozen=True):
    """A verdict that is not good, and how far apart the two candidates put each number."""

    verdict: Verdict
    zhd_m: float = 0.0
    zwd_m: float = 0.0
    tilt_deg: float = 0.0


# A 2D fix assumes its height, often as zero. This sigma is the hydrostatic delay of 700 m of air.
NO_HEIGHT = Doubt(
    Verdict("position", "suspect", "no_height", "its fix is 2D, so its height is a guess: give it more sky"),
    zhd_m=0.2,
)


class Doubts(Struct, frozen=True):
    """What each check now holds against a station."""

    ephemeris: Doubt | None = None  # on those that its stream sends; `sky` takes its place in the messages
    sky: Doubt | None = None
    position: Doubt | None = None

    @property
    def lost(self) -> bool:
        """Whether its position is too far out for ephemerides to give any useful direction."""
        return self.position is not None and self.position.verdict.status == "rejected"

    def applied(self, estimate: ZenithEstimate) -> ZenithEstimate:
        for doubt in (self.ephemeris, self.sky, self.position):
            if doubt is not None:
                estimate = replace(
                    estimate.with_verdict(doubt.verdict),
                    zhd_sigma_m=math.hypot(estimate.zhd_sigma_m, doubt.zhd_m),
                    zwd_sigma_m=math.hypot(estimate.zwd_sigma_m, doubt.zwd_m),
                )
        return estimate


def other_weather_m(across_m: float) -> float:
    """What a network or a profile gets wrong at a place this far off: 60 mm · √min(distance / 500 km, 1)."""
    return _WEATHER_M * math.sqrt(min(across_m / _WEATHER_ACROSS_M, 1))


def misplaced(reasons: Mapping[str, str]) -> bool:
    """Whether a message's reasons put its station's position in doubt. No other may then rest on it."""
    return "position" in reasons or reasons.get("sky") == "position"


def offer(network: Network, message: Zenith, time: float) -> None:
    """Tells the network of a station's message, or takes back all its offers if it is `misplaced`."""
    if misplaced(message.reason):
        network.withdraw(message.station)
    else:
        network.hear(message, time)
