"""Keeps the worker's long-running tasks alive, and tells `/healthz` when one is not doing its job."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

from tropostream.errors import TropostreamError
from tropostream.service.monitoring.problem_log import ProblemLog

RESTART_S = 1.0
STUCK_S = 120.0
# A task is failing once it has crashed this often in this time. The slowest of them runs every 10 s.
_CRASHES, _CRASHES_WITHIN_S = 3, 60.0


class Supervisor:
    def __init__(self, problems: ProblemLog) -> None:
        self._problems = problems
        self._crashed_ticks: dict[str, list[float]] = {}
        self._waiting_since: dict[str, float] = {}

    async def keep_running(self, name: str, task: Callable[[], Awaitable[None]]) -> None:
        """A bug is counted, and the task started again. A mistake of the user's still ends the worker."""
        while True:
            try:
                return await task()
            except TropostreamError:
                raise
            except Exception as error:
                self._problems.crashed(None, error)
                self._crashed_ticks[name] = [*self._crashed_ticks.get(name, []), time.monotonic()][-_CRASHES:]
            await asyncio.sleep(RESTART_S)

    @contextmanager
    def waiting(self, name: str) -> Iterator[None]:
        """Around a wait that cannot be cut short, such as one for a file system."""
        self._waiting_since[name] = time.monotonic()
        try:
            yield
        finally:
            self._waiting_since.pop(name, None)

    @property
    def problem(self) -> str:
        """Empty while every task is well."""
        tick = time.monotonic()
        failing = [
            f"{name} keeps failing"
            for name, ticks in self._crashed_ticks.items()
            if len(ticks) == _CRASHES and tick - min(ticks) < _CRASHES_WITHIN_S
        ]
        stuck = [f"{name} is stuck" for name, since in self._waiting_since.items() if tick - since > STUCK_S]
        return "; ".join(failing + stuck)
