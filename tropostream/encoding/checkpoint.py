"""A station's state as bytes: `TSC`, a version byte, and MessagePack packed with zlib, which checks it.

The structures below it are part of the format. A field may be added to one, with a default, and none removed.
"""

import math
import zlib

import msgspec
from msgspec import Struct

from tropostream.engine.qc.channel import Channel, Held
from tropostream.engine.settings import Settings
from tropostream.engine.station import Station
from tropostream.engine.zenith.calibration import RecentWeather
from tropostream.engine.zenith.chain import Chain
from tropostream.engine.zenith.gnss import GnssFilter, ModelHistory
from tropostream.engine.zenith.neighbours import Suspicion
from tropostream.formats.records import Position
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import LATEST

VERSION = 1
_MAGIC = b"TSC"
_MAX_BYTES = 256 << 10
_SAME_DEG, _SAME_M = 0.02, 30.0


class Checkpoint(Struct, frozen=True):
    station: str
    site: Site
    basis: str  # the model that the wet parts below are differences from
    channels: tuple[Channel, Channel, Channel]
    paired: Held | None
    proven: bool
    suspicion: Suspicion
    recent: RecentWeather | None
    fusion: GnssFilter
    history: tuple[bytes, bytes]


def _basis(settings: Settings) -> str:
    names, fit = settings.model.settings, settings.calibration and settings.calibration.wet
    return f"{names.zenith} {names.weather} {names.fallback} {zlib.crc32(msgspec.json.encode(fit))}"


def save(station: Station) -> bytes | None:
    """None until its position is known."""
    if (place := station.place) is None:
        return None
    state = place.estimator
    channels, paired, proven = state.weather.dump()
    parts = state.neighbours.suspicion, state.recent, state.fusion, state.history.dump()
    checkpoint = Checkpoint(
        station.id, place.site, _basis(station.settings), channels, paired, proven, *parts
    )
    return _MAGIC + bytes([VERSION]) + zlib.compress(msgspec.msgpack.encode(checkpoint), 1)


def restore(station: Station, payload: bytes) -> None:
    """Raises ValueError, saying why, and then leaves the station as it was."""
    checkpoint = _decode(payload)
    there, settings = checkpoint.site, station.settings
    if checkpoint.station != station.id:
        raise ValueError("it is another station's")
    if (here := settings.site) is not None and not (
        abs(here.lat_deg - there.lat_deg) + abs(here.lon_deg - there.lon_deg) < _SAME_DEG
        and abs(here.height_m - there.height_m) < _SAME_M
    ):
        raise ValueError("the station has moved since")
    if station.place is None:  # good only for the weather, until the receiver gives its position again
        station.locate(Position(there.lat_deg, there.lon_deg, there.height_m, there.altitude_m), -math.inf)
    assert station.place is not None
    state = station.new_estimator(station.place.site)
    state.weather.load(checkpoint.channels, checkpoint.paired, checkpoint.proven)
    state.neighbours.suspicion = checkpoint.suspicion
    if state.recent is not None and checkpoint.recent is not None:
        state.recent = checkpoint.recent
    if checkpoint.basis == _basis(settings):
        state.fusion, state.history = checkpoint.fusion, ModelHistory.load(*checkpoint.history)
    _try_out(state)
    station.place.adopt(state)


def _decode(payload: bytes) -> Checkpoint:
    if not payload.startswith(_MAGIC) or len(payload) <= len(_MAGIC):
        raise ValueError("it is not a checkpoint")
    if payload[len(_MAGIC)] != VERSION:
        raise ValueError(f"it is of version {payload[len(_MAGIC)]}, and this release reads {VERSION}")
    try:
        inflater = zlib.decompressobj()
        packed = inflater.decompress(payload[len(_MAGIC) + 1 :], _MAX_BYTES)
        if not inflater.eof:
            raise ValueError("it is cut short, or too large")
        return msgspec.msgpack.decode(packed, type=Checkpoint)
    except (zlib.error, msgspec.DecodeError, RecursionError):
        raise ValueError("it is damaged") from None


def _try_out(state: Chain) -> None:
    time = state.last_time or 0.0
    try:
        estimate = state.estimate(time, time)
        sound = 0 <= time < LATEST and 0 < estimate.zhd_m + estimate.zwd_m < 4 and estimate.ztd_sigma_m < 1
    except (ArithmeticError, ValueError):
        sound = False
    if not sound:
        raise ValueError("it gives no possible delay")
