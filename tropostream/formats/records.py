"""What the readers hand to the engine. Times are Unix seconds, UTC."""

from msgspec import Struct


class Fault(Struct, frozen=True):
    """Peer data that could not be used.

    `reason` comes from a small fixed set, because it becomes a metric label. `detail` is for the log, so
    it never quotes a payload that could hold a secret.
    """

    reason: str
    detail: str = ""


class Reading(Struct, frozen=True):
    """Surface weather. A quantity is finite, or None when it was not sent; pressure is station pressure."""

    time: float | None = None
    pressure_hpa: float | None = None
    temperature_c: float | None = None
    humidity_pct: float | None = None
