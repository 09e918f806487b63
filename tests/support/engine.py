"""The engine in this process, seen as a subscriber sees it."""

import msgspec

from tropostream.encoding.slant_json import slant_messages
from tropostream.engine.network.offers import Network, NetworkSettings
from tropostream.engine.results import SlantBatch, ZenithUpdate
from tropostream.engine.settings import Settings
from tropostream.engine.zenith.chain import Chain
from tropostream.engine.zenith.estimate import Clocks
from tropostream.formats.messages import Slant
from tropostream.formats.records import Epoch, Sky


def slants(engine):
    """Drains the engine, and decodes the slant messages that would be published."""
    batches = [result for result in engine.drain() if isinstance(result, SlantBatch)]
    return [msgspec.json.decode(text, type=Slant) for batch in batches for text in slant_messages(batch)]


def zeniths(engine):
    return [result.zenith for result in engine.drain() if isinstance(result, ZenithUpdate)]


def slant_at(engine, station, time, elevations_deg=(40.0,), azimuths_deg=None, **more):
    """The answer to one epoch with exact angles."""
    count = len(elevations_deg)
    sats = [f"G{number + 1:02d}" for number in range(count)]
    sky = Sky(sats, elevations_deg, azimuths_deg or [0.0] * count, [0.0] * count, [0.0] * count)
    engine.take_record(station, Epoch(time, sky, **more), time)
    [message] = slants(engine)
    return message


class WeatherOnly(Chain):
    """The chain of a lone station that is given nothing but readings."""

    def __init__(self, site, qc, sensor_height_m=None):
        settings = Settings(qc=qc, sensor_height_m=sensor_height_m)
        super().__init__("", site, settings, Network(NetworkSettings()))

    def at(self, time, season_time=None):
        return self.estimate(Clocks(weather=time, epoch=time if season_time is None else season_time))
