"""The directions of a batch's satellites, as each method in turn improves them."""

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tropostream.engine.site_checks.doubts import Doubt
from tropostream.engine.sky.arc_filter import Floats


class Directions(Struct):
    """The satellites of a batch of jobs, end to end. An elevation is NaN where none is known."""

    owner: NDArray[np.intp]  # the job
    sat: NDArray[np.intp]
    classes: NDArray[np.int8]  # of their orbits
    elevation_deg: Floats
    azimuth_deg: Floats
    sigma_deg: Floats
    age_s: Floats
    method: NDArray[np.int8]
    ignored: dict[str, int] = {}  # ephemerides that could not be used, by reason
    sky_doubts: dict[int, Doubt | None] = {}  # for each job that changes the verdict on its station's sky
