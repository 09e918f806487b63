"""The interface of one source of the zenith delay."""

import math
from collections.abc import Sequence
from typing import ClassVar

from msgspec import Struct

from tropostream.engine.network.neighbourhood import Neighbourhood
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.settings import Settings
from tropostream.engine.zenith.climatology import SEASON_STEP_S, SiteClimatology
from tropostream.engine.zenith.estimate import Clocks, ZenithEstimate
from tropostream.geodesy.site import Site


class Context(Struct, frozen=True, kw_only=True):
    """What each stage is told of its station."""

    site: Site  # at the start; a rover's stages are then told of each move
    settings: Settings
    neighbourhood: Neighbourhood
    configured: bool


class Stage:
    """A source must have a name and `improve`. The rest are for one that keeps input of its own."""

    __slots__ = ()

    source: ClassVar[str]

    def __init__(self, context: Context) -> None:
        pass

    def improve(self, estimate: ZenithEstimate, at: Clocks) -> ZenithEstimate:
        """The earlier stages' estimate with this source weighed in; unchanged if it has nothing to add."""
        raise NotImplementedError

    def take(self, record: object, time: float, earlier: "Earlier") -> Sequence[Verdict]:
        """Every input is shown to every stage, which keeps the kinds that it knows."""
        return ()

    @property
    def last_time(self) -> float | None:
        """The time of its newest measurement."""
        return None

    @property
    def steady_until(self) -> float:
        """Until when its effect stays the same without new input: −∞ for one that is ageing."""
        return math.inf

    def step_s(self, at: Clocks) -> float:
        """For how long a stretch of epochs one result may stand."""
        return SEASON_STEP_S

    def remember(self, estimate: ZenithEstimate, time: float) -> None:
        """A zenith message is being made, and this is the earlier stages' estimate for it."""

    def restore(self, state: object) -> None:
        """Every saved state is shown to every stage, which takes back its own."""

    def move(self, site: Site, time: float | None) -> None:
        """The antenna is now here. `time` is that of the fix, if it has one."""

    def forget_after(self, time: float) -> None:
        """The host's clock has stepped back: drop whatever is stamped later than this."""


class Earlier(Struct, frozen=True):
    """The start of a chain, for a stage that compares its input with what comes before it."""

    climatology: SiteClimatology
    stages: Sequence[Stage]

    @property
    def last_time(self) -> float | None:
        return max((time for stage in self.stages if (time := stage.last_time) is not None), default=None)

    def estimate(self, time: float) -> ZenithEstimate:
        estimate = self.climatology.estimate(at := Clocks.both(time))
        for stage in self.stages:
            estimate = stage.improve(estimate, at)
        return estimate
