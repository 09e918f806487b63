"""The service's messages from files, in the data's own time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from msgspec.structs import astuple, replace

from tropostream.engine.core import Engine, Output
from tropostream.engine.station import Station
from tropostream.formats.records import Epoch, Reading, Record

_BATCH = 256

Timed = tuple[float, Reading]


def in_time_order(readings: Iterable[Reading], start: Callable[[], float], interval_s: float) -> list[Timed]:
    """A reading with no time follows the one before it in the file, or is at `start()`.

    Quantities that come apart share a time; it moves on by `interval_s` when one of them comes again.
    """
    timed: list[Timed] = []
    seen: set[int] = set()
    for reading in readings:
        held = {index for index, value in enumerate(astuple(reading)[1:]) if value is not None}
        if reading.time is not None:
            time, seen = reading.time, held
        elif not timed:
            time, seen = start(), held
        elif seen & held:
            time, seen = timed[-1][0] + interval_s, held
        else:
            time, seen = timed[-1][0], seen | held
        timed.append((time, replace(reading, time=time)))
    return sorted(timed, key=lambda pair: pair[0])


def replay_weather(engine: Engine, station: Station, weather: Iterable[Timed]) -> Iterator[Output]:
    """One zenith message for each reading, at that reading's time."""
    for time, reading in weather:
        engine.weather(station, reading, time)
        yield from engine.drain()


def replay_receiver(
    engine: Engine, station: Station, records: Iterable[Record], weather: Callable[[float], list[Timed]]
) -> Iterator[Output]:
    """An epoch sees only the weather from before it. `weather` is given the first epoch's time."""
    ahead: deque[Timed] | None = None
    now = 0.0
    for count, record in enumerate(records):
        if isinstance(record, Epoch):
            now = record.time
            ahead = deque(weather(now)) if ahead is None else ahead
            while ahead and ahead[0][0] <= now:
                time, reading = ahead.popleft()
                engine.weather(station, reading, time)
            engine.review([station], now)
        engine.receiver(station, record, now)
        if count % _BATCH == 0:
            yield from engine.drain()
    yield from engine.drain()
