"""Messages that wait for the engine: bounded, and served to each station in turn."""

from collections import deque
from collections.abc import Callable

MAX_WAIT_S = 2.0  # an older message gives way to a newer one from the same station
MAX_LANE_BYTES = 4 << 20
MAX_TOTAL_BYTES = 64 << 20
RATE_BYTES_PER_S = 256 << 10  # 20 Hz of every constellation is about 60 KiB/s
BURST_BYTES = 16 << 20  # enough to play a log at full speed
LEAST_BYTES = 256  # what a short message counts as: so at most 1,024 messages a second

Handler = Callable[[bytes, float], None]


class Lane:
    """One id's queue and rate allowance. `on_drop` is told the reason."""

    __slots__ = ("allowance", "allowance_at", "bytes", "on_drop", "waiting")

    def __init__(self, on_drop: Callable[[str], None]) -> None:
        self.on_drop = on_drop
        self.waiting: deque[tuple[Handler, bytes, float, float]] = deque()
        self.bytes = 0
        self.allowance = float(BURST_BYTES)
        self.allowance_at = 0.0


class Inbox:
    """`tick` is a monotonic time; `now` is the wall time that the handler is given."""

    def __init__(self) -> None:
        self._turns: deque[Lane] = deque()
        self.bytes = 0

    def __bool__(self) -> bool:
        return bool(self._turns)

    def put(self, lane: Lane, handler: Handler, payload: bytes, now: float, tick: float) -> None:
        size = max(len(payload), LEAST_BYTES)
        lane.allowance = min(BURST_BYTES, lane.allowance + RATE_BYTES_PER_S * (tick - lane.allowance_at))
        lane.allowance_at = tick
        if size > lane.allowance:
            lane.on_drop("rate_limit")
            return
        lane.allowance -= size
        if not lane.waiting:
            self._turns.append(lane)
        lane.waiting.append((handler, payload, now, tick))
        lane.bytes += size
        self.bytes += size
        while len(lane.waiting) > 1 and (lane.bytes > MAX_LANE_BYTES or self.bytes > MAX_TOTAL_BYTES):
            self._pop(lane)
            lane.on_drop("overload")

    def serve(self, tick: float) -> None:
        """Handle one message of the station whose turn it is."""
        lane = self._turns.popleft()
        handler, payload, now, arrived = self._pop(lane)
        while lane.waiting and tick - arrived > MAX_WAIT_S:
            lane.on_drop("overload")
            handler, payload, now, arrived = self._pop(lane)
        if lane.waiting:
            self._turns.append(lane)
        handler(payload, now)

    def _pop(self, lane: Lane) -> tuple[Handler, bytes, float, float]:
        item = lane.waiting.popleft()
        size = max(len(item[1]), LEAST_BYTES)
        lane.bytes -= size
        self.bytes -= size
        return item
