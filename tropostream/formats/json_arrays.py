"""JSON arrays written straight from NumPy, as a Python float for each number costs more than the delay.

Each value becomes a cell of fixed width, padded with NUL and ending in a comma. Any run of cells is an array.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Raw
from numpy.typing import NDArray

_STEPS = 10_000  # four decimals
_WHOLE = np.array([b"%d" % number for number in range(10_000)], "S4").view("u4")
_FRACTION = np.array([b".%b," % ((b"%04d" % n).rstrip(b"0") or b"0") for n in range(_STEPS)], "S8").view("u8")
_NUMBER = np.dtype([("whole", "u4"), ("fraction", "u8")])


class Cells:
    __slots__ = ("_text", "_width")

    def __init__(self, cells: NDArray[Any]) -> None:
        self._text, self._width = cells.tobytes(), cells.itemsize

    def array(self, start: int, stop: int) -> Any:
        """For a message's list field; msgspec copies it as it is."""
        return Raw(b"[%b]" % self._text[start * self._width : stop * self._width].translate(None, b"\0")[:-1])


def numbers(values: NDArray[np.floating[Any]]) -> Cells:
    """To four decimals. Raises ValueError unless they are all from 0 to 9,999."""
    if values.size and not (values.min() >= 0 and values.max() <= len(_WHOLE) - 1):
        raise ValueError("a number is out of range")
    steps = np.rint(values * _STEPS).astype(np.intp)
    whole, cells = steps // _STEPS, np.empty(values.shape, _NUMBER)
    cells["whole"], cells["fraction"] = _WHOLE.take(whole), _FRACTION.take(steps - whole * _STEPS)
    return Cells(cells)


class Words:
    """A fixed vocabulary that needs no escaping."""

    def __init__(self, words: Sequence[str]) -> None:
        self._table = np.array([f'"{word}",'.encode() for word in words])

    def cells(self, indexes: NDArray[np.integer[Any]]) -> Cells:
        return Cells(self._table.take(indexes))
