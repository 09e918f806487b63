"""Where an antenna stands."""

from msgspec import Struct


class Site(Struct, frozen=True):
    """An antenna: `height_m` above the WGS 84 ellipsoid, `geoid_m` the geoid's height above the same."""

    lat_deg: float
    lon_deg: float
    height_m: float
    geoid_m: float

    @property
    def altitude_m(self) -> float:
        """Height above sea level."""
        return self.height_m - self.geoid_m
