"""The delay to take off observations: ours, less what the engine that reads them will take off itself."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tropostream.atmosphere.common.numeric import Array
from tropostream.engine.rtk.positioning_engines import Modelled
from tropostream.engine.site_delays import Delays
from tropostream.engine.sky.ephemerides import Orbits
from tropostream.engine.slant.batch import slants_m
from tropostream.geodesy.look_angles import look_angles

LOWEST_DEG = 1.0


class Antenna(Struct, frozen=True, eq=False):
    """One place as we model it, and as the engine does."""

    ours: Delays
    engines: Modelled


def unmodelled_m(
    antennas: Sequence[Antenna], orbits: Orbits, gps_s: float, sats: NDArray[np.intp]
) -> tuple[Array, Array]:
    """Our slant less the engine's, and the elevation: a row for each antenna, a column for each satellite.

    The delay is NaN where a satellite has no usable ephemeris, or is too low for either mapping.
    """
    owner = np.repeat(np.arange(len(antennas)), len(sats))
    horizons = np.array([each.ours.horizon for each in antennas]).T.take(owner, axis=1)
    states = np.tile(orbits.state[sats].T, len(antennas))
    elevation_deg, azimuth_deg = look_angles(horizons, states, np.asarray(gps_s - orbits.gps_s))
    lowest_deg = [
        max(each.ours.function.lowest_deg, each.engines.function.lowest_deg, LOWEST_DEG) for each in antennas
    ]
    reach = np.flatnonzero(elevation_deg >= np.array(lowest_deg)[owner])
    seen = owner[reach], elevation_deg[reach], azimuth_deg[reach], 0.0
    delay_m = np.full(len(owner), np.nan)
    delay_m[reach] = (
        slants_m([a.ours for a in antennas], *seen)[0] - slants_m([a.engines for a in antennas], *seen)[0]
    )
    return delay_m.reshape(len(antennas), -1), elevation_deg.reshape(len(antennas), -1)
