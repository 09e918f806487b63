"""Faults that no known input causes, put in by hand: each must cost only its own station."""

import asyncio

import pytest
from msgspec.structs import replace

from tests.support.builders import NOON
from tropostream.encoding.slant_json import slant_messages
from tropostream.engine.engine import Engine
from tropostream.engine.results import SlantBatch
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.records import Epoch, Reading, Sky
from tropostream.service.config.tables import Mqtt
from tropostream.service.monitoring.metrics import Metrics
from tropostream.service.monitoring.problem_log import ProblemLog
from tropostream.service.mqtt.client import MqttClient, Session
from tropostream.service.pipeline.batch_loop import BatchLoop
from tropostream.service.pipeline.inbox import Inbox

SKY = Sky(["G05"], [40.0], [120.0], [0.0], [0.0])


class Encoded(list):
    def take(self, result):
        if isinstance(result, SlantBatch):
            self += slant_messages(result)


@pytest.mark.parametrize(
    "poison",
    [
        lambda engine, one: engine.take_record(one, Epoch(NOON, replace(SKY, sat=["X1"])), NOON),
        lambda engine, one: engine.take_record(one, Epoch(NOON, replace(SKY, azimuth_deg=[-1.0])), NOON),
        lambda engine, one: engine.take_reading(one, Reading(NOON, "text"), NOON),
        lambda engine, one: engine.review([one], "never"),
    ],
    ids=["in the batch", "in an output", "in the chain", "in a timer"],
)
async def test_a_fault_is_counted_against_its_station_and_the_rest_are_answered_once(poison):
    problems = ProblemLog(metrics := Metrics())
    engine, output = Engine(problems), Encoded()
    for name in ("A", "BAD", "C"):
        station = engine.add(name, Settings(site=surveyed_site(45, 7, 100)))
        if name == "BAD":
            poison(engine, station)
        else:
            engine.take_record(station, Epoch(NOON, SKY), NOON)
    BatchLoop(Inbox(), engine, [output], MqttClient(Mqtt(), Session()), problems).wake()
    await asyncio.sleep(0)
    assert [(b'"station":"A"' in each, b'"station":"C"' in each) for each in output] == [
        (True, False),
        (False, True),
    ]
    labels = {"station": "BAD", "reason": "internal_error"}
    assert metrics.registry.get_sample_value("tropostream_drops_total", labels) == 1
