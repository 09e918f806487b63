"""Learns which sentence ends a receiver's cycle, since NMEA marks no end."""

from collections import deque

_LONGEST_PERIOD = 30  # cycles: GSV once a second at 20 Hz fits
_PAUSES_TO_BELIEVE = 2
_SHORTEST_PAUSE = 0.4  # of the interval between epochs


class CycleEnd:
    """Predicts the last sentence of the next cycle from the cycles before.

    By order, the last sentence is the one before the time changes. It may follow a pattern: a receiver that
    appends GSV to every fifth fix ends four cycles one way and the fifth another. Order cannot tell GSV that
    ends a cycle from GSV that opens the next, so a long pause that keeps its place overrules it.
    """

    __slots__ = ("_history", "_pause_after", "_pause_s", "_paused", "_pauses", "_period", "expected")

    def __init__(self) -> None:
        self._history: deque[bytes] = deque(maxlen=2 * _LONGEST_PERIOD)
        self._period = 0
        self._pause_s = 0.0
        self._pause_after = self._paused = b""
        self._pauses = 0
        self.expected: bytes | None = None

    def pause(self, after: bytes, seconds: float) -> None:
        """Note a wait between two sentences."""
        if seconds > self._pause_s:
            self._pause_s, self._pause_after = seconds, after

    def cycle_over(self, last: bytes, interval_s: float) -> None:
        """The time changed by `interval_s`, straight after sentence `last`."""
        if self._pause_s >= _SHORTEST_PAUSE * interval_s and self._pause_after:
            self._pauses = self._pauses + 1 if self._pause_after == self._paused else 1
            self._paused = self._pause_after
            if self._pauses >= _PAUSES_TO_BELIEVE:
                last = self._paused
        else:
            self._pauses = 0
        self._pause_s = 0.0
        history = self._history
        history.append(last)
        if last != self.expected:
            self._period = _period(list(history))
        self.expected = history[-self._period] if self._period else None


def _period(history: list[bytes]) -> int:
    """The period that explains the longest run of recent cycles; 0 if none explains any."""
    best, best_run = 0, 0
    for period in range(1, min(len(history), _LONGEST_PERIOD + 1)):
        run = 0
        while run + period < len(history) and history[-1 - run] == history[-1 - run - period]:
            run += 1
        whole_history = run + period == len(history)
        if run > best_run and (whole_history or run >= max(2, period)):
            best, best_run = period, run
    return best
