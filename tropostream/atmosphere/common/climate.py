"""What a model that needs no sensor says about a site."""

from collections.abc import Callable
from typing import Generic

from msgspec import Struct

from tropostream.atmosphere.common.numeric import Array, Real


class Climate(Struct, Generic[Real], frozen=True):
    """The usual air at a site and season, and the model's own delays.

    `mean_temperature_k` is the vapour column's and `decrease` its λ; each is NaN in a model without it.
    `north_m` and `east_m` are the total gradient.
    """

    pressure_hpa: Real
    temperature_c: Real
    vapour_hpa: Real
    mean_temperature_k: Real | float
    zhd_m: Real
    zwd_m: Real
    decrease: Real | float
    north_m: Real | float = 0.0
    east_m: Real | float = 0.0


Climatology = Callable[[Array], Climate[Array]]  # at one site, of Unix times
