"""The calibration file: a site's fitted wet delay, as JSON."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from tropostream.errors import InputError
from tropostream.formats.common.json_input import MAX_BYTES, load_json
from tropostream.formats.common.textfile import read_lines
from tropostream.formats.records import Fault
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import EARLIEST, LATEST

VERSION = 1

# What no fit to real weather comes near.
_MOST_WET_M = 0.7  # the wettest air gives about 0.5 m
_LEAST_SIGMA_M = 1e-7

_Metres = Annotated[float, Meta(ge=0, le=1)]
_Input = Annotated[float, Meta(ge=-1000, le=1000)]
_Time = Annotated[float, Meta(ge=EARLIEST, le=LATEST)]


class Term(Struct, frozen=True):
    """Adds `coefficient` times the named input, which is first confined to the range seen in the fit."""

    name: str
    coefficient: Annotated[float, Meta(ge=-100, le=100)]
    low: _Input
    high: _Input


class Fit(Struct, frozen=True):
    """A linear model of the wet delay. Its sigma is `sigma_floor_m` + `sigma_share` × the wet delay."""

    terms: Annotated[list[Term], Meta(min_length=1, max_length=64)]
    sigma_floor_m: _Metres
    sigma_share: Annotated[float, Meta(ge=0, le=2)]


class Quality(Struct, frozen=True):
    """A record of the fit. The service does not use it."""

    rows: int
    held_out_before_m: float
    held_out_after_m: float
    variance_factor: float
    covariance: list[list[float]]  # of the coefficients of `wet`


class Calibration(Struct, frozen=True, kw_only=True):
    format: Literal["tropostream-calibration"] = "tropostream-calibration"
    version: Literal[1] = 1
    site: Site
    zenith_model: str
    first_time: _Time  # of the history, in Unix seconds
    last_time: _Time
    wet: Fit  # a correction, added to the model's wet delay
    seasonal: Fit | None  # the whole wet delay, for use without sensors; needs a year of history
    quality: Quality


def encode_calibration(calibration: Calibration) -> bytes:
    return msgspec.json.format(msgspec.json.encode(calibration), indent=1) + b"\n"


def read_calibration(path: Path) -> Calibration:
    text = bytearray()
    for line in read_lines(path):
        text += f"{line}\n".encode()
        if len(text) > MAX_BYTES:
            break
    document = load_json(bytes(text))
    if isinstance(document, Fault) or not isinstance(document, dict) or "version" not in document:
        raise InputError(f"{path}: is not a whole calibration file: make one with `tropostream calibrate`")
    if isinstance(version := document["version"], int) and version > VERSION:
        raise InputError(f"{path}: version {version} is newer than this tropostream reads: upgrade it")
    try:
        calibration = msgspec.convert(document, Calibration)
        _check(calibration)
    except (msgspec.ValidationError, ValueError) as error:
        raise InputError(
            f"{path}: is damaged ({error}): make it again with `tropostream calibrate`"
        ) from None
    return calibration


def _check(calibration: Calibration) -> None:
    """Raises ValueError for numbers that are finite, but that no fit could have given."""
    site = calibration.site
    on_globe = abs(site.lat_deg) <= 90 and -180 <= site.lon_deg <= 360
    if not (on_globe and -1000 <= site.height_m <= 100_000 and abs(site.geoid_m) <= 200):
        raise ValueError("its site is no place on Earth")
    if calibration.first_time > calibration.last_time:
        raise ValueError("its history ends before it starts")
    for fit in filter(None, (calibration.wet, calibration.seasonal)):
        for term in fit.terms:
            if term.low > term.high or abs(term.coefficient) * (term.high - term.low) > 2 * _MOST_WET_M:
                raise ValueError(f"the term {term.name[:40]!r} has an impossible range or size")
        usual_m = sum(term.coefficient * (term.low + term.high) / 2 for term in fit.terms)
        if abs(usual_m) > _MOST_WET_M:
            raise ValueError(f"its terms add up to {usual_m:.3g} m of wet delay")
        if fit.sigma_floor_m + fit.sigma_share * _MOST_WET_M < _LEAST_SIGMA_M:
            raise ValueError("its sigma is next to zero")
