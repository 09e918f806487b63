"""The archive as an output of `replay`."""

from pathlib import Path

from tropostream.encoding.archive import StationArchive
from tropostream.engine.results import Result, ZenithUpdate
from tropostream.formats.archive.daily_file import append

_BATCH_ROWS = 1440


class ReplayArchive:
    """Archives one station's zenith messages. Raises InputError if they cannot be written."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._archive = StationArchive()
        self.written = self.skipped = 0

    def take(self, result: Result) -> None:
        if isinstance(result, ZenithUpdate):
            self._archive.add(result.station, result.zenith)
            self._write(_BATCH_ROWS)

    def close(self) -> None:
        for series in self._archive.series:
            series.close()
        self._write(1)

    def _write(self, least: int) -> None:
        for series in self._archive.series:
            if len(series.ready) >= least:
                rows, series.ready = series.ready, []
                added = append(self._folder, series.layout, rows)
                self.written += added
                self.skipped += len(rows) - added
