"""An engine whose observer remembers what it is told."""

import msgspec

from tropostream.encoding.slant_json import slant_messages
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer, SlantBatch, ZenithUpdate
from tropostream.formats.messages import Slant


class Watched(Observer):
    def __init__(self):
        self.engine = Engine(self)
        self.verdicts, self.drops, self.zeniths = [], [], []

    def verdict(self, station, verdict):
        self.verdicts.append((station.id, verdict.reason))

    def dropped(self, station, reason, detail):
        self.drops.append((station.id, reason))

    def answer(self, station, record, now):
        """The slant message for a record, if there is one. Zenith messages are collected."""
        self.engine.take_record(station, record, now)
        results = self.engine.drain()
        self.zeniths += [each.zenith for each in results if isinstance(each, ZenithUpdate)]
        texts = [text for each in results if isinstance(each, SlantBatch) for text in slant_messages(each)]
        return msgspec.json.decode(texts[0], type=Slant) if texts else None
