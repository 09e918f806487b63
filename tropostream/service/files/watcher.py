"""Reads a file, or the files in a folder, again whenever they change."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path

from tropostream.errors import TropostreamError

MOST_FILES = 200  # the newest of a folder
_EVERY_S = 2.0
_UNFINISHED = (".part", ".tmp", ".crdownload", ".filepart", "~")

log = logging.getLogger(__name__)


class Watcher:
    """`take` is given each new or changed file, oldest first. It should do its reading in a thread.

    An `urgent` one is wanted before the first epoch. All files are taken again when `takers()` changes.
    """

    def __init__(
        self,
        key: str,
        path: Path,
        take: Callable[[Path], Awaitable[None]],
        *,
        urgent: bool = False,
        most_files: int = MOST_FILES,
        takers: Callable[[], object] = lambda: None,
    ) -> None:
        self.key = key
        self.urgent = urgent
        self.files_read = self.files_refused = 0
        self.path = path
        self._take = take
        self._seen: dict[Path, tuple[int, int]] = {}
        self._problem = ""
        self._most_files = most_files
        self._takers, self._taken_by = takers, takers()

    async def run(self) -> None:
        while True:
            await self.look()
            await asyncio.sleep(_EVERY_S)

    async def look(self) -> None:
        try:
            present = await asyncio.to_thread(self._list)
            self._problem = ""
        except OSError as error:
            if self._problem != error.strerror:
                log.warning("%s: %s: %s; will keep looking", self.key, self.path, error.strerror)
            self._problem = str(error.strerror)
            return
        if (takers := self._takers()) != self._taken_by:
            self._seen, self._taken_by = {}, takers
        changed = [path for path, stamp in present.items() if self._seen.get(path) != stamp]
        self._seen = present
        for path in changed:
            try:
                await self._take(path)
                self.files_read += 1
            except Exception as error:  # whatever a file does, the service goes on without it
                self.files_refused += 1
                why = error if isinstance(error, TropostreamError) else f"{path}: {type(error).__name__}"
                log.warning("%s: %s", self.key, why)

    def _list(self) -> dict[Path, tuple[int, int]]:
        self.path.stat()
        stamps = []
        for path in self.path.iterdir() if self.path.is_dir() else [self.path]:
            if path.is_file() and not path.name.startswith(".") and not path.name.endswith(_UNFINISHED):
                status = path.stat()
                stamps.append((status.st_mtime_ns, status.st_size, path))
        return {path: (modified, size) for modified, size, path in sorted(stamps)[-self._most_files :]}
