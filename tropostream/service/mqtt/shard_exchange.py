"""What shards tell each other through the broker: zenith delays and ephemerides."""

import time

import msgspec
from msgspec import Struct

from tropostream.engine.engine import FUTURE_S, Engine
from tropostream.engine.settings import surveyed_site
from tropostream.engine.sky.ephemerides import INDEX
from tropostream.formats.common.timestamps import parse_time
from tropostream.formats.messages import Zenith
from tropostream.formats.records import Fault
from tropostream.geodesy.orbits import Ephemeris, Glonass, Kepler, plausible
from tropostream.geodesy.times import LATEST
from tropostream.service.config.shard import Shard
from tropostream.service.config.tables import Config
from tropostream.service.monitoring.problem_log import ProblemLog
from tropostream.service.mqtt.client import MqttClient

_MOST_BYTES = 8192


class _Shared(Struct, frozen=True, omit_defaults=True):
    v: int
    kepler: Kepler | None = None
    glonass: Glonass | None = None


class ShardExchange:
    def __init__(self, config: Config, shard: Shard, engine: Engine, problems: ProblemLog) -> None:
        self.config = config
        self._shard = shard
        self._engine = engine
        self._problems = problems
        self._out, self._orbits = f"{config.mqtt.prefix}/out/", f"{config.mqtt.prefix}/ephemeris/"

    def topics(self) -> list[str]:
        return [f"{self._out}+/zenith", f"{self._orbits}+"] if self._shard.count > 1 else []

    def share(self, broker: MqttClient, ephemeris: Ephemeris) -> None:
        if self._shard.count > 1:
            shared = _Shared(1, ephemeris) if isinstance(ephemeris, Kepler) else _Shared(1, None, ephemeris)
            broker.publish(self._orbits + ephemeris.sat, msgspec.json.encode(shared), retain=True)

    def take(self, topic: str, payload: bytes) -> bool:
        """Whether the topic is one of these."""
        if not topic.startswith((self._out, self._orbits)) or self._shard.count == 1:
            return False
        try:
            if len(payload) > _MOST_BYTES:
                raise ValueError("it is too long")
            if topic.startswith(self._out):
                self._zenith(topic[len(self._out) :].partition("/")[0], payload)
            elif payload:
                self._ephemeris(msgspec.json.decode(payload, type=_Shared))
        except (msgspec.DecodeError, ValueError, KeyError, ArithmeticError, RecursionError) as error:
            self._problems.shared_fault(
                "peer", Fault("bad_field", f"{topic[:120]!r}: {type(error).__name__}")
            )
        return True

    def _zenith(self, station_id: str, payload: bytes) -> None:
        station = self.config.stations.get(station_id)
        if station is None or station_id in self._engine.stations or not payload:
            return  # a rover's, or our own
        message = msgspec.json.decode(payload, type=Zenith)
        surveyed_site(message.lat_deg, message.lon_deg, message.height_m, message.geoid_m)
        sent = parse_time(message.time)
        possible = 0 < message.zhd_m < 3 and 0 < message.ztd_m < 4 and message.ztd_sigma_m < 1
        if message.station != station_id or sent is None or sent > time.time() + FUTURE_S or not possible:
            raise ValueError("not that station's delay")
        self._engine.take_remote(message, sent, station.settings.model.mapping)

    def _ephemeris(self, shared: _Shared) -> None:
        ephemeris = shared.kepler or shared.glonass
        if not (
            ephemeris and ephemeris.sat in INDEX and 0 < ephemeris.toe_s < LATEST and plausible(ephemeris)
        ):
            raise ValueError("not an orbit")
        self._engine.ephemerides.add(ephemeris)
