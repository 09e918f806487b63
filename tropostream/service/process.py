"""The process itself: its event loop, its signals and its limit on open files."""

import asyncio
import contextlib
import gc
import logging
import signal
import sys
from collections.abc import Callable, Coroutine
from typing import Any

from prometheus_client import disable_created_metrics

from tropostream.errors import TropostreamError

log = logging.getLogger(__name__)

try:
    import uvloop

    _new_loop: Callable[[], asyncio.AbstractEventLoop] = uvloop.new_event_loop
except ImportError:
    _new_loop = asyncio.new_event_loop


def run_until_stopped(main: Coroutine[Any, Any, None], on_hangup: Callable[[], None] | None = None) -> None:
    """Runs a coroutine as the whole process. SIGTERM and Ctrl-C cancel it, which is a clean end."""
    disable_created_metrics()  # type: ignore[no-untyped-call]
    # An epoch allocates hundreds of short-lived containers and no cycles; sweeping them is wasted time.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        try:
            runner.run(_stoppable(main, on_hangup))
        except* TropostreamError as group:
            raise _first(group) from None


async def _stoppable(main: Coroutine[Any, Any, None], on_hangup: Callable[[], None] | None) -> None:
    task = asyncio.ensure_future(main)
    for number in (signal.SIGTERM, signal.SIGINT):
        with contextlib.suppress(NotImplementedError):  # Windows, where Ctrl-C cancels by itself
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    if on_hangup and hasattr(signal, "SIGHUP"):
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, on_hangup)
    with contextlib.suppress(asyncio.CancelledError):
        await task


def allow_open_files(needed: int) -> None:
    """Raises the process's limit as far as it is allowed to."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    allowed = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    except (OSError, ValueError):
        allowed = soft
    if allowed < needed:
        log.warning("up to %d open files are needed, and the limit is %d: raise it", needed, allowed)


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
