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

VERSION = 1

_Metres = Annotated[float, Meta(ge=0, le=1)]


class Term(Struct, frozen=True):
    """Adds `coefficient` times the named input, which is first confined to the range seen in the fit."""

    name: str
    coefficient: Annotated[float, Meta(ge=-100, le=100)]
    low: float
    high: float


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
    first_time: float  # of the history, in Unix seconds
    last_time: float
    wet: Fit  # a correction, added to the model's wet delay
    seasonal: Fit | None  # the whole wet delay, for use without sensors; needs a year of history
    quality: Quality


def encode_calibration(calibration: Calibration) -> bytes:
    return msgspec.json.format(msgspec.json.encode(calibration), indent=1) + b"\n"


def read_calibration(path: Path) -> Calibration:
    text = b""
    for line in read_lines(path):
        if len(text := text + line.encode()) > MAX_BYTES:
            break
    document = load_json(text)
    if isinstance(document, Fault) or not isinstance(document, dict) or "version" not in document:
        raise InputError(f"{path}: is not a whole calibration file: make one with `tropostream calibrate`")
    if isinstance(version := document["version"], int) and version > VERSION:
        raise InputError(f"{path}: version {version} is newer than this tropostream reads: upgrade it")
    try:
        return msgspec.convert(document, Calibration)
    except msgspec.ValidationError as error:
        raise InputError(
            f"{path}: is damaged ({error}): make it again with `tropostream calibrate`"
        ) from None
