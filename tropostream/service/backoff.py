"""Waits between attempts to reconnect."""

import asyncio
import random
import time

_FIRST_S = 0.25
_HELD_S = 10.0  # a connection that lasted this long counts as a success


class Backoff:
    """Doubles up to a limit, with jitter so that workers do not all return at once."""

    def __init__(self, longest_s: float, first_s: float = _FIRST_S) -> None:
        self._longest_s = longest_s
        self._first_s = self._next_s = first_s
        self._connected_at: float | None = None

    def connected(self) -> None:
        self._connected_at = time.monotonic()

    async def wait(self) -> None:
        if self._connected_at is not None and time.monotonic() - self._connected_at >= _HELD_S:
            self._next_s = self._first_s
        self._connected_at = None
        await asyncio.sleep(self._next_s * random.uniform(0.5, 1.0))
        self._next_s = min(2 * self._next_s, self._longest_s)
