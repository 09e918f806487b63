"""Quality control's settings and its answers."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Quantity = Literal["pressure", "temperature", "humidity", "ztd", "position", "sky"]
Status = Literal["good", "unchecked", "suspect", "rejected"]


class QcSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[qc]` table. On a slow feed, `window_s` and `stale_s` stretch to suit its interval."""

    spike_test: Literal["mad", "stddev"] = "mad"
    window_s: Annotated[float, Meta(ge=10, le=86400)] = 1800.0
    threshold_sigma: Annotated[float, Meta(ge=1, le=100)] = 4.0
    stale_s: Annotated[float, Meta(ge=1, le=86400)] = 600.0
    fade_s: Annotated[float, Meta(ge=1, le=604800)] = 43200.0


class Verdict(Struct, frozen=True):
    """What became of one value. All but a rejected one are used.

    `reason` is a word from a small fixed set, because it becomes a metric label. `detail` is a sentence that
    names the likely mistake.
    """

    quantity: Quantity
    status: Status
    reason: str = ""
    detail: str = ""
