"""Progress on standard error."""

import sys
import time

from rich.console import Console
from rich.progress import Progress

from tropostream.cli.problem_summary import note

_LINE_EVERY_S = 5.0


class ProgressBar:
    """A bar on a terminal; elsewhere, a line every few seconds."""

    def __init__(self) -> None:
        self._bar = Progress(console=Console(stderr=True), transient=True) if sys.stderr.isatty() else None
        self._task = self._bar.add_task("") if self._bar else None
        self._told_at = time.monotonic()

    def __enter__(self) -> "ProgressBar":
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, what: str, done: int, total: int) -> None:
        if self._bar and self._task is not None:
            self._bar.update(self._task, description=what, completed=done, total=total)
        elif time.monotonic() - self._told_at >= _LINE_EVERY_S:
            self._told_at = time.monotonic()
            note(f"{what}: {100 * done // max(total, 1)} %")
