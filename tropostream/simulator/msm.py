"""RTCM's multiple signal messages MSM4 and MSM7: an epoch's observations, one message for each system."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from tropostream.simulator.bits import Field, frame, signed, unsigned
from tropostream.simulator.earth import LIGHT_M_PER_S, WEEK_S, Floats, gps_ms
from tropostream.simulator.receiver import Epoch

Msm = Literal[4, 7]

_MILLISECOND_M = LIGHT_M_PER_S / 1000
# Each system has the number before its MSM1, and its signals' places in the mask: 1C and 2W; 1C and 7Q.
_SYSTEMS = {"G": (1070, (2, 10)), "E": (1090, (2, 15))}


def observation_messages(epoch: Epoch, msm: Msm, station_id: int) -> Iterator[bytes]:
    letters = list(dict.fromkeys(sat[0] for sat in epoch.sat))
    for letter in letters:
        rows = [row for row, sat in enumerate(epoch.sat) if sat[0] == letter]
        first, signals = _SYSTEMS[letter]
        cells = len(rows) * len(signals)
        header = [
            unsigned(first + msm, 12),
            unsigned(station_id, 12),
            unsigned(gps_ms(epoch.time) % (1000 * WEEK_S), 30),
            unsigned(letter != letters[-1], 1),  # more messages follow for this epoch
            unsigned(0, 18),  # the clock is internal and not steered, and the code is not smoothed
            unsigned(sum(1 << 64 - int(epoch.sat[row][1:]) for row in rows), 64),
            unsigned(sum(1 << 32 - signal for signal in signals), 32),
            unsigned((1 << cells) - 1, cells),  # every satellite has every signal
        ]
        yield frame(header + _observations(epoch, rows, msm))


def _observations(epoch: Epoch, rows: list[int], msm: Msm) -> list[Field]:
    """A field is sent for all satellites, or for all their signals, before the next field begins."""
    rough = np.rint(epoch.code_m[rows, :1] / _MILLISECOND_M * 1024)
    whole_ms, part = _each(unsigned, rough // 1024, 8), _each(unsigned, rough % 1024, 10)
    code_ms, phase_ms = (each[rows] / _MILLISECOND_M - rough / 1024 for each in (epoch.code_m, epoch.phase_m))
    locks_ms = epoch.lock_ms[rows].ravel().tolist()
    whole_cycles = unsigned(0, len(locks_ms))  # no phase is ambiguous by half a cycle
    if msm == 4:
        return [
            *whole_ms,
            *part,
            *_each(signed, code_ms * 2**24, 15),
            *_each(signed, phase_ms * 2**29, 22),
            *map(_lock, locks_ms),
            whole_cycles,
            *_each(unsigned, epoch.cn0_db_hz[rows], 6),
        ]
    rough_m_per_s = np.rint(epoch.phase_rate_m_per_s[rows, :1])
    return [
        *whole_ms,
        unsigned(0, 4 * len(rows)),  # the extended information is for GLONASS only
        *part,
        *_each(signed, rough_m_per_s, 14),
        *_each(signed, code_ms * 2**29, 20),
        *_each(signed, phase_ms * 2**31, 24),
        *map(_fine_lock, locks_ms),
        whole_cycles,
        *_each(unsigned, epoch.cn0_db_hz[rows] * 16, 10),
        *_each(signed, (epoch.phase_rate_m_per_s[rows] - rough_m_per_s) * 10_000, 15),
    ]


def _each(field: Callable[[float, int], Field], values: Floats, width: int) -> list[Field]:
    return [field(value, width) for value in values.ravel().tolist()]


def _lock(lock_ms: int) -> Field:
    """DF402 goes up by one at each doubling from 32 ms."""
    return unsigned(min((lock_ms // 32).bit_length(), 15), 4)


def _fine_lock(lock_ms: int) -> Field:
    """DF407 counts milliseconds up to 64, and then takes 32 steps to each doubling."""
    doublings = (lock_ms // 64).bit_length()
    return unsigned(min(32 * doublings + (lock_ms >> doublings), 704), 10)
