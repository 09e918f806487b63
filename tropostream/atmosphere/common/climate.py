"""What a model that needs no sensor says about a site."""

from collections.abc import Callable
from typing import Generic

from msgspec import Struct

from tropostream.atmosphere.common.numeric import Array, Real


class Climate(Struct, Generic[Real], frozen=True):
    """The usual air at a site and season, and the model's own delays.

    `mean_temperature_k` is Tm, the mean temperature of the vapour column. `decrease` is λ: vapour pressure
    falls with height as the total pressure to the power λ + 1. Each is NaN in a model that lacks it.
    `north_m` and `east_m` are the gradient, hydrostatic and wet together.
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
