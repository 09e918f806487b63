"""The least size of a netCDF 3 file. The library reads zeros past the end of one that was cut short."""

from typing import Any

import numpy as np


def least_bytes(dataset: Any) -> int:
    """The header, by the classic format's grammar, and the data."""
    offset = 4 if dataset.data_model == "NETCDF3_CLASSIC" else 8
    size = 24 + sum(_counted(name) + 4 for name in dataset.dimensions) + _attribute_bytes(dataset)
    for name, variable in dataset.variables.items():
        size += _counted(name) + 4 * variable.ndim + _attribute_bytes(variable) + 12 + offset
        size += int(variable.size) * variable.dtype.itemsize
    return int(size)


def _attribute_bytes(owner: Any) -> int:
    return 8 + sum(_counted(name) + 4 + _counted(owner.getncattr(name)) for name in owner.ncattrs())


def _counted(value: Any) -> int:
    """A count, and the values padded to four bytes."""
    size = len(value) if isinstance(value, str) else np.asarray(value).nbytes
    return 4 + size + -size % 4
