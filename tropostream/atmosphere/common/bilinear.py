"""The four nodes around a point on a regular grid."""

import math

import numpy as np

from tropostream.atmosphere.common.numeric import Array


def corners(row: float, column: float, last_row: int, last_column: int) -> tuple[list[int], list[int], Array]:
    """The four nodes' rows, columns and weights. A point on the last row or column uses the cell before."""
    i, j = min(math.floor(row), last_row - 1), min(math.floor(column), last_column - 1)
    down, across = row - i, column - j
    weights = np.array([(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across])
    return [i, i, i + 1, i + 1], [j, j + 1, j, j + 1], weights
