"""The public Python interface. Import these names from `tropostream`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from os import PathLike
from pathlib import Path

import numpy as np
from msgspec.structs import astuple
from numpy.typing import ArrayLike, NDArray

from tropostream.atmosphere.catalogue import CLIMATOLOGIES, FORMULAS, MAPPINGS, Grids, ModelSettings
from tropostream.engine.settings import surveyed_site
from tropostream.errors import DomainError, InputError
from tropostream.formats.common.timestamps import parse_time
from tropostream.geodesy.times import EARLIEST, LATEST
from tropostream.offline.one_shot import Answer, Question, answer, model_for

__all__ = ["CLIMATOLOGIES", "FORMULAS", "MAPPINGS", "Delay", "delay"]

_Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Delay:
    """`slant_m` is `zhd_m * map_h + zwd_m * map_w + gradient_m`, and `sigma_m` its standard deviation.

    The numbers are read-only arrays of the arguments' broadcast shape, or NumPy floats if that is empty.
    """

    zhd_m: _Floats
    zwd_m: _Floats
    map_h: _Floats
    map_w: _Floats
    gradient_m: _Floats
    slant_m: _Floats
    sigma_m: _Floats
    model: str
    weather: str
    mapping: str


def delay(
    lat_deg: ArrayLike,
    lon_deg: ArrayLike,
    height_m: ArrayLike,
    time: ArrayLike | datetime | Sequence[datetime],
    elevation_deg: ArrayLike,
    *,
    azimuth_deg: ArrayLike | None = None,
    geoid_m: ArrayLike | None = None,
    pressure_hpa: ArrayLike | None = None,
    temperature_c: ArrayLike | None = None,
    humidity_pct: ArrayLike | None = None,
    model: str | None = None,
    weather: str | None = None,
    fallback: str | None = None,
    mapping: str | None = None,
    grids: Mapping[str, str | PathLike[str]] | None = None,
) -> Delay:
    """The tropospheric delay at an antenna `height_m` above the WGS 84 ellipsoid. All numbers broadcast.

    `time` is Unix seconds, `datetime64`, `datetime` or RFC 3339 text, and is UTC unless it has a zone.
    With no `model`, it is saastamoinen if any weather is given, else unb3m.

    Raises ConfigError for a name, pairing or grid that cannot be used, InputError for a value that cannot be
    read, and DomainError where a model is not defined.
    """
    asked = Question(
        _unix(time),
        _floats(elevation_deg),
        *(
            None if x is None else _floats(x)
            for x in (azimuth_deg, pressure_hpa, temperature_c, humidity_pct)
        ),
    )
    names = {"zenith": model, "weather": weather, "fallback": fallback, "mapping": mapping}
    chosen = model_for(
        ModelSettings(**{key: name for key, name in names.items() if name is not None}),
        _grids(frozenset((name, Path(path).absolute()) for name, path in (grids or {}).items())),
        has_weather=asked.has_weather,
        zenith_named=model is not None,
        weather_named=weather is not None,
    )
    place = [_floats(x) for x in (lat_deg, lon_deg, height_m, geoid_m) if x is not None]
    try:
        shape = np.broadcast_shapes(*(x.shape for x in (*place, *astuple(asked)) if x is not None))
    except ValueError as error:
        raise InputError(f"the arguments do not broadcast together: {error}") from None
    flat = [None if x is None else np.broadcast_to(x, shape).ravel() for x in astuple(asked)]
    results = np.empty((len(Answer.__struct_fields__), np.prod(shape, dtype=int)))
    for coordinates, members in _by_site(place, shape):
        try:
            site = surveyed_site(*coordinates)
        except ValueError as error:
            raise DomainError(str(error)) from None
        part = Question(*(x if x is None else x[members] for x in flat))  # type: ignore[arg-type]
        results[:, members] = np.broadcast_arrays(*astuple(answer(chosen, site, part)))
    results.flags.writeable = False
    return Delay(
        **dict(zip(Answer.__struct_fields__, results.reshape(len(results), *shape), strict=True)),
        model=chosen.settings.zenith,
        weather="measured" if chosen.uses_sensors else chosen.source,
        mapping=chosen.mapping.name,
    )


@lru_cache(maxsize=4)
def _grids(paths: frozenset[tuple[str, Path]]) -> Grids:
    return Grids(dict(paths))


def _by_site(place: list[_Floats], shape: tuple[int, ...]) -> list[tuple[list[float], NDArray[np.intp]]]:
    """Each distinct site, and its indices in the flattened result."""
    given = np.stack(np.broadcast_arrays(*place), axis=-1)
    sites, which = np.unique(given.reshape(-1, len(place)), axis=0, return_inverse=True)
    which = np.broadcast_to(which.reshape(given.shape[:-1]), shape).ravel()
    members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return list(zip(sites.tolist(), members, strict=True)) if which.size else []


def _floats(values: ArrayLike) -> _Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected numbers: {error}") from None


def _unix(time: ArrayLike | datetime | Sequence[datetime]) -> _Floats:
    given = np.asarray(time)
    if given.dtype.kind == "M":
        seconds = (given - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif given.dtype.kind in "fiu":
        seconds = given
    else:
        parsed = [parse_time(str(each), zoneless_utc=True) for each in given.flat]
        seconds = np.array(parsed, dtype=np.float64).reshape(given.shape)
    unix = _floats(seconds)
    if (wrong := given[~((unix >= EARLIEST) & (unix <= LATEST))]).size:
        raise InputError(f"{wrong[0]} is not a time from 1970 to 2200, such as 2026-06-25T12:00:00Z")
    return unix
