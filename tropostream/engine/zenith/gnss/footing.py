"""Tells the model's jumps from weather.

The model moves with the weather, and the total should follow it. But it also moves when a sensor comes
online, is doubted or fades, and when the neighbours' barometers take over. The air has not changed then. So
if a part of the model rests on something else than at the last zenith message, all of its change since is a
jump, and the stage adds that to whatever it holds of the model's past.
"""

from msgspec import Struct

from tropostream.engine.network.offers import NETWORK
from tropostream.engine.zenith.estimate import ZenithEstimate

_DOUBT = {"suspect": 0.5, "rejected": 1.0}
_AS_FRESH = 0.1  # a value that has faded no further than this still has 97 % of its weight
_AS_WHOLE = 0.9  # of the hydrostatic delay: with this share, the neighbours' barometers are all that matters


class Jump(Struct, frozen=True):
    zhd_m: float
    zwd_m: float
    time: float = 0.0  # when it was seen

    @property
    def ztd_m(self) -> float:
        return self.zhd_m + self.zwd_m


class Footing(Struct, frozen=True):
    """Each part's departure from the climatology, which a climb leaves alone, and what it rests on."""

    hydrostatic_m: float
    wet_m: float
    hydrostatic_on: tuple[float, ...]
    wet_on: tuple[float, ...]

    @classmethod
    def of(cls, model: ZenithEstimate) -> "Footing":
        qc, usual = model.qc, model.usual.climate
        dry_on: tuple[float, ...] = _DOUBT.get(qc["pressure"], 0.0), max(model.pressure_faded, _AS_FRESH)
        if (solution := model.neighbours) and solution.hydrostatic and NETWORK in model.weights.shares:
            share, barometers = model.weights.shares[NETWORK].hydrostatic, solution.hydrostatic.used
            dry_on = (barometers,) if share >= _AS_WHOLE else (*dry_on, share, barometers)
        doubts = _DOUBT.get(qc["temperature"], 0.0), _DOUBT.get(qc["humidity"], 0.0)
        wet_on = (*doubts, max(model.wet_faded, _AS_FRESH))
        return cls(model.zhd_m - usual.zhd_m, model.zwd_m - usual.zwd_m, dry_on, wet_on)

    def jump_since(self, before: "Footing | None", time: float) -> Jump | None:
        if before is None or (self.hydrostatic_on == before.hydrostatic_on and self.wet_on == before.wet_on):
            return None
        return Jump(
            zhd_m=self.hydrostatic_m - before.hydrostatic_m
            if self.hydrostatic_on != before.hydrostatic_on
            else 0.0,
            zwd_m=self.wet_m - before.wet_m if self.wet_on != before.wet_on else 0.0,
            time=time,
        )
