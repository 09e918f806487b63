"""Reads files in a process of its own.

A thread would take the interpreter's lock from the epochs, and could not be stopped. A process can be killed,
so a file that hangs or crashes its reader costs only that file.
"""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import AsyncGenerator, Callable, Iterator
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, TypeVar

from msgspec import Struct

from tropostream.errors import InputError, TropostreamError
from tropostream.service.process import in_thread, log_to_stderr

T = TypeVar("T")


class _End(Struct, frozen=True):
    problem: str = ""


class ReaderProcess:
    """It is started for the first file, and serves one after another until it is closed.

    `patience_s` is how long it may take over each result. One that is `nice` gives way to all other work.
    """

    def __init__(self, patience_s: float, *, nice: bool = False) -> None:
        self._patience_s = patience_s
        self._nice = nice
        self._child: BaseProcess | None = None

    async def read(
        self, reader: Callable[..., Iterator[T]], path: Path, *args: Any
    ) -> AsyncGenerator[T, None]:
        """Whatever `reader(path, *args)` yields, as it comes. Raises InputError."""
        if self._child is None or not self._child.is_alive():
            self._start()
        message = None
        try:
            await in_thread(self._pipe.send, (reader, path, args))
            while not isinstance(message := await self._receive(), _End):
                yield message
        except TimeoutError:
            raise InputError(
                f"{path}: reading it took over {self._patience_s:g} s, and was given up"
            ) from None
        except (EOFError, OSError):
            raise InputError(f"{path}: reading it crashed: it is probably damaged") from None
        finally:
            if not isinstance(message, _End):
                self.close()
        if message.problem:
            raise InputError(message.problem)

    def close(self) -> None:
        if self._child is not None:
            self._child.kill()  # multiprocessing reaps it when the next one starts, or at exit
            self._child = None

    async def _receive(self) -> Any:
        return await asyncio.wait_for(in_thread(self._pipe.recv), self._patience_s)

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._child = context.Process(target=_serve, args=(theirs, self._nice), daemon=True)
        self._child.start()
        theirs.close()


def _serve(pipe: Connection, nice: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    log_to_stderr()
    if nice and hasattr(os, "nice"):
        os.nice(19)
    try:
        while True:
            reader, path, args = pipe.recv()
            for message in _with_end(reader, path, args):
                pipe.send(message)
    except (EOFError, ConnectionError):
        pass  # the service has gone


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def _with_end(reader: Callable[..., Iterator[object]], path: Path, args: tuple[Any, ...]) -> Iterator[object]:
    try:
        yield from reader(path, *args)
    except TropostreamError as error:
        yield _End(str(error))
    except Exception as error:  # its text could quote the file
        yield _End(f"{path}: {type(error).__name__}")
    else:
        yield _End()
