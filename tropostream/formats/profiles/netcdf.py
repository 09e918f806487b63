"""Weather models on pressure levels, from netCDF 3 or 4.

Variables and axes are recognised by the names and units under which ERA5 and GFS are served, and only the
region around the sites is read. A netCDF 3 file is first checked for truncation, which the library misses.
"""

import math
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tropostream.atmosphere.common.numeric import Array
from tropostream.atmosphere.raytrace.profile import Profile
from tropostream.errors import InputError, require
from tropostream.formats.profiles.entries import Entry, Wanted, chosen
from tropostream.formats.profiles.grid import (
    MODEL_LEVELS,
    ONE_MEMBER,
    Fields,
    check_claim,
    check_size,
    grid,
    lacking,
)
from tropostream.formats.profiles.region import REGULAR_GRID_REMEDY, Region, region_around
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import DAY_S

MAX_AXIS = 200_000  # values along a dimension, or times in all: 22 years of hours
MAX_LEVELS = 1000
MAX_VERSIONS = 8  # along ERA5's `expver`

# A variable's name or standard name, in lower case and without a suffix that means pressure levels.
_NAMES = {
    "z": ("z", "geopotential"),
    "gh": ("gh", "hgt", "geopotential_height"),
    "t": ("t", "tmp", "temperature", "air_temperature"),
    "q": ("q", "spfh", "specific_humidity"),
    "r": ("r", "rh", "relative_humidity"),
}
_SUFFIX = re.compile(r"(?:_?prs|_isobaric|_p0_l100_gll0)$")
_HPA_PER_UNIT = {"pa": 0.01} | dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), 1.0)
_PRESSURE_DIMENSIONS = ("pressure_level", "isobaricInhPa")  # in hPa if they do not say
_MODEL_LEVEL = re.compile(r"hybrid|sigma|model_level|^lev(?:el)?$")
_LATITUDE = re.compile(r"lat(?:itude)?(?:_?\d)?|degrees?_?n(?:orth)?")
_LONGITUDE = re.compile(r"lon(?:gitude)?(?:_?\d)?|degrees?_?e(?:ast)?")
_DAY_NUMBERS = ("date", "time", "valid_time")  # may hold dates like 20260701, as ERA5's monthly means do
_UNIX = "seconds since 1970-01-01"
_LATEST_S = 7e9  # a time further than this from 1970 is taken to be damaged


class _Axes(NamedTuple):
    """The names of a variable's dimensions in space."""

    level: str
    lat: str
    lon: str


class _Field(NamedTuple):
    variable: Any
    axes: _Axes
    pressure_hpa: Array
    steps: dict[float | None, dict[str, int]]  # for each time, its index along each time dimension


def entries(
    path: Path, plain: Path, sites: Sequence[Site], wanted: Wanted | None
) -> Generator[Entry, None, None]:
    """An entry for each wanted time. `plain` is the unpacked file to read, and `path` its name in errors."""
    library = require("netCDF4", "nwp")
    with _reading(path):
        dataset = library.Dataset(plain.absolute())
    with dataset:
        with _reading(path):
            if dataset.data_model.startswith("NETCDF3") and plain.stat().st_size < _least_bytes(dataset):
                raise ValueError("it ends early")
            fields = _fields(path, dataset)
            axes = fields["t"].axes
            lat_deg, lon_deg = _floats(dataset[axes.lat][:]), _floats(dataset[axes.lon][:])
        region = region_around(path, sites, lat_deg, lon_deg)
        times = chosen(fields["t"].steps, wanted)
        check_size(path, region, len(times) * max(len(each.pressure_hpa) for each in fields.values()))
        for time in fields["t"].steps:
            if time in times:
                yield Entry(time, partial(_load, path, time, region, fields))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turns the many exceptions that the library raises for a damaged file into InputError."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (
        OSError,
        RuntimeError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        OverflowError,
    ) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"{path}: the netCDF data is truncated or damaged ({cause}): fetch it again"
        ) from None


def _floats(values: Any) -> Array:
    floats: Array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    return floats


def _text(variable: Any, attribute: str) -> str:
    return str(getattr(variable, attribute, "")).strip().lower()


def _fields(path: Path, dataset: Any) -> dict[str, _Field]:
    fields: dict[str, _Field] = {}
    on_model_levels = False
    for label, variable in dataset.variables.items():
        labels = {_SUFFIX.sub("", label.lower()), _text(variable, "standard_name")}
        name = next((name for name, known in _NAMES.items() if labels.intersection(known)), None)
        if name is None or name in fields:
            continue
        axes = {each: dataset.variables.get(each) for each in variable.dimensions}
        level = next((each for each, axis in axes.items() if _hpa_per_unit(axis)), None)
        if level is None:
            on_model_levels |= any(map(_MODEL_LEVEL.search, axes))
            continue
        lat, lon = _axis(axes, _LATITUDE), _axis(axes, _LONGITUDE)
        if lat is None or lon is None:
            raise InputError(f"{path}: is on a projected or reduced grid: {REGULAR_GRID_REMEDY}")
        _check_shape(path, variable, level)
        for each in (level, lat, lon):
            _check_shape(path, dataset[each], level)
        pressure_hpa = np.round(_floats(dataset[level][:]) * _hpa_per_unit(dataset[level]), 4)
        name = "gh" if name == "z" and _text(variable, "units") in ("m", "gpm") else name
        fields[name] = _Field(variable, _Axes(level, lat, lon), pressure_hpa, _steps(path, dataset, variable))
        _check_known(path, fields[name])
    if cause := lacking(fields):
        raise InputError(f"{path}: {MODEL_LEVELS if on_model_levels and not fields else cause}")
    if len({(field.axes.lat, field.axes.lon) for field in fields.values()}) > 1:
        raise InputError(f"{path}: its fields are on different grids: keep one to a file")
    if "q" in fields and set(fields["q"].pressure_hpa) >= set(fields["t"].pressure_hpa):
        fields.pop("r", None)
    return fields


def _check_shape(path: Path, variable: Any, level: str = "") -> None:
    """Refuses sizes that only a damaged file has, before any of the variable is read."""
    for name, size in zip(variable.dimensions, variable.shape, strict=True):
        if size > (most := {level: MAX_LEVELS, "expver": MAX_VERSIONS}.get(name, MAX_AXIS)):
            raise InputError(f"{path}: its dimension {name!r} has {size:,} values, and the limit is {most:,}")
    if isinstance(chunk := variable.chunking(), list):  # a chunk is unpacked whole
        check_claim(path, math.prod(chunk) // 4)


def _check_known(path: Path, field: _Field) -> None:
    """Refuses a dimension that offers a choice which nothing here can make."""
    if not field.steps:
        raise InputError(f"{path}: its time dimension is empty")
    known = {*field.axes, *next(iter(field.steps.values())), "expver"}
    for name, size in zip(field.variable.dimensions, field.variable.shape, strict=True):
        if size > 1 and name not in known:
            raise InputError(
                f"{path}: its dimension {name!r} has {size} values, and is neither time nor space: "
                f"give its times units like 'hours since 2026-01-01', or {ONE_MEMBER}"
            )


def _hpa_per_unit(axis: Any) -> float:
    """The factor from an axis's values to hPa, or zero if it is not an axis of pressure."""
    if axis is None or "hybrid" in _text(axis, "standard_name"):
        return 0.0
    named = axis.name in _PRESSURE_DIMENSIONS or _text(axis, "long_name") == "pressure_level"
    return _HPA_PER_UNIT.get(_text(axis, "units"), float(named))


def _axis(axes: dict[str, Any], pattern: re.Pattern[str]) -> str | None:
    for name, axis in axes.items():
        if axis is not None and axis.ndim == 1 and any(map(pattern.fullmatch, (name, _text(axis, "units")))):
            return name
    return None


def _steps(path: Path, dataset: Any, variable: Any) -> dict[float | None, dict[str, int]]:
    """For each of a variable's times, its indices. A forecast's valid time is preferred to its run's time."""
    beside = [each for each in dataset.variables.values() if set(each.dimensions) <= set(variable.dimensions)]
    clocks = [each for each in beside if " since " in _text(each, "units")]
    clocks = clocks or [each for each in beside if each.name in _DAY_NUMBERS]
    if not clocks:
        return {None: {}}
    clock = max(clocks, key=lambda c: (c.name == "valid_time", not c.name.startswith("ref"), c.ndim))
    leads = [each for each in beside if _text(each, "standard_name") == "forecast_period"]
    for each in (clock, *leads):
        _check_shape(path, each)
        if math.prod(each.shape) > MAX_AXIS:
            raise InputError(f"{path}: has more than {MAX_AXIS:,} times: split it")
    is_run = _text(clock, "standard_name") == "forecast_reference_time"
    if is_run and any(_floats(each[...]).any() for each in leads):
        raise InputError(f"{path}: gives only the time of its forecast's run: add valid_time")
    times = _times(path, clock)
    if len(set(times)) < len(times):
        raise InputError(f"{path}: has several forecasts of one time: {ONE_MEMBER}")
    places = (dict(zip(clock.dimensions, at, strict=True)) for at in np.ndindex(clock.shape))
    return dict(zip(times, places, strict=True))


def _times(path: Path, clock: Any) -> list[float]:
    library = require("netCDF4", "nwp")
    units, calendar = _text(clock, "units"), _text(clock, "calendar") or "standard"
    try:
        values = _floats(clock[...]).ravel()
        if " since " in units:
            dates = library.num2date(values, clock.units.strip(), calendar)
            times = np.round(_floats(library.date2num(dates, _UNIX, calendar)))
        else:
            times = np.array([_day_number(value) for value in values.tolist()])
        if not (np.abs(times) < _LATEST_S).all() or not calendar.endswith(("standard", "gregorian")):
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(
            f"{path}: its times in {clock.name!r} ({units or 'no units'}, {calendar} calendar) "
            "are not real dates"
        ) from None
    found: list[float] = times.tolist()
    return found


def _day_number(value: float) -> float:
    """The time of a number like 20260701, whose fraction is a share of the day."""
    if not 1e7 <= value < 1e8:
        raise ValueError
    return datetime.strptime(f"{int(value)}Z", "%Y%m%d%z").timestamp() + round(value % 1 * DAY_S)


def _load(path: Path, time: float | None, region: Region, fields: dict[str, _Field]) -> Profile:
    layers: Fields = {}
    with _reading(path):
        for name, field in fields.items():
            if time in field.steps:
                values = _read(field, field.steps[time], region)
                layers[name] = dict(zip(field.pressure_hpa.tolist(), values, strict=True))
    return grid(time, region, layers)


def _read(field: _Field, step: dict[str, int], region: Region) -> Array:
    """One time of a field, by level, latitude and longitude.

    ERA5 and its preliminary release may share a file. Each fills its own times along `expver`, so those
    merge.
    """
    sizes = dict(zip(field.variable.dimensions, field.variable.shape, strict=True))
    values = _block(field, step, region)
    for version in range(1, sizes.get("expver", 1)):
        values = np.where(np.isnan(values), _block(field, step | {"expver": version}, region), values)
    return values


def _block(field: _Field, place: dict[str, int], region: Region) -> Array:
    """Reads each run of adjacent columns as one slice: a region across the file's edge has two."""
    level, lat, lon = field.axes
    dimensions = field.variable.dimensions
    order = [[each for each in dimensions if each in field.axes].index(axis) for axis in field.axes]
    rows, row_at = np.unique(region.rows, return_inverse=True)
    columns, column_at = np.unique(region.columns, return_inverse=True)
    parts = []
    for run in np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1):
        spans = {level: slice(None), lat: slice(rows[0], rows[-1] + 1), lon: slice(run[0], run[-1] + 1)}
        part = field.variable[tuple(spans.get(each, place.get(each, 0)) for each in dimensions)]
        parts.append(_floats(part).transpose(order))
    return np.concatenate(parts, axis=2)[:, (rows - rows[0])[row_at, None], column_at]


def _least_bytes(dataset: Any) -> int:
    """The least size of a complete netCDF 3 file: its header, by the format's grammar, and its data.

    The library reads zeros past the end of a file that was cut short, and reports no error.
    """
    offset = 4 if dataset.data_model == "NETCDF3_CLASSIC" else 8
    size = 24 + sum(_counted(name) + 4 for name in dataset.dimensions) + _attribute_bytes(dataset)
    for name, variable in dataset.variables.items():
        size += _counted(name) + 4 * variable.ndim + _attribute_bytes(variable) + 12 + offset
        size += int(variable.size) * variable.dtype.itemsize
    return int(size)


def _attribute_bytes(owner: Any) -> int:
    return 8 + sum(_counted(name) + 4 + _counted(owner.getncattr(name)) for name in owner.ncattrs())


def _counted(value: Any) -> int:
    """The bytes that a name or an attribute's value takes: a count, then the content padded to four bytes."""
    size = len(value) if isinstance(value, str) else np.asarray(value).nbytes
    return 4 + size + -size % 4
