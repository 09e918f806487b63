"""The shipped Mosquitto files, started as Compose starts them but on loopback, with the real service."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import paho.mqtt.client as paho
import pytest

from tests.support.builders import JOZ2_TOML, WEATHER, program, sky_json
from tests.support.processes import Client, Process, Service, free_port, listening, until

SHIPPED = Path(__file__).parents[2] / "deploy/mosquitto"
PASSWORD = "for this test"
ODD_NAMES = ["+", "+/#", "JOZ2/#", "JOZ2/slant"]  # a leading # is a comment in the password file
FEEDS = ["gnss", "met", "ztd", "base"]
OUTPUTS = [f"tropostream/out/{name}/{kind}" for name in ("JOZ2", "VAN") for kind in ("slant", "zenith")]
INPUTS = [f"tropostream/in/{name}/{feed}" for name in ("JOZ2", "VAN") for feed in FEEDS]
SERVICE_ONLY = ["tropostream/state/VAN", "tropostream/status/0of1", "tropostream/ephemeris/G05"]
TOPICS = INPUTS + OUTPUTS + SERVICE_ONLY


@pytest.fixture
def port(tmp_path):
    port = free_port()
    config = shutil.copytree(SHIPPED, tmp_path / "config") / "mosquitto.conf"
    text = config.read_text().replace("\nlistener 1883\n", f"\nlistener {port} 127.0.0.1\n")
    assert str(port) in text
    config.write_text(f"user root\n{text}")
    (tmp_path / "data").mkdir()
    users = tmp_path / "data/passwords"
    users.write_text("".join(f"{name}:{PASSWORD}\n" for name in ["JOZ2", "VAN", *ODD_NAMES]))
    subprocess.run([program("mosquitto_passwd", "mosquitto"), "-U", users], check=True)
    path = f"{os.environ['PATH']}:{Path(program('mosquitto')).parent}"
    command = ["sh", "-c", 'cd "$0" && exec sh config/start.sh', tmp_path]
    with Process(command, tmp_path / "log", {"PATH": path, "TROPOSTREAM_MQTT_PASSWORD": PASSWORD}):
        until(lambda: listening(port), "Mosquitto")
        yield port


def login(port, name, topic="#"):
    return Client(port, topic, lambda client: client.username_pw_set(name, PASSWORD))


def write(client, topics):
    """Returns once the broker has passed on or denied them all: it acknowledges either."""
    for topic in topics:
        sent = client.paho.publish(topic, "x", qos=1, retain=True)
    until(sent.is_published, "the broker's acknowledgement")


def heard(client):
    """The broker answers in order, so all that it had passed on arrives before this grant."""
    client.subscribed.clear()
    client.paho.subscribe("nothing")
    until(client.subscribed.is_set, "the subscription")
    return sorted(message.topic for message in client.heard)


@pytest.mark.parametrize("name", ["VAN", *ODD_NAMES])
def test_a_device_writes_only_its_own_input(port, name):
    with login(port, "tropostream") as service, login(port, name) as device:
        write(device, TOPICS)
        assert heard(service) == sorted(f"tropostream/in/VAN/{feed}" for feed in FEEDS if name == "VAN")


@pytest.mark.parametrize("name", ["VAN", *ODD_NAMES])
def test_a_device_may_subscribe_to_everything_but_hears_only_its_own_output(port, name):
    own = [topic for topic in OUTPUTS if name == "VAN" and "/VAN/" in topic]
    with login(port, "tropostream") as service, login(port, "JOZ2") as other, login(port, name) as device:
        write(other, INPUTS)
        write(service, OUTPUTS + SERVICE_ONLY)
        assert heard(device) == own
        with login(port, name) as late:  # retained messages are filtered too
            assert heard(late) == own


def test_the_service_keeps_its_own_topics_and_cannot_forge_input(port):
    with login(port, "tropostream") as service:
        write(service, TOPICS)
        assert heard(service) == sorted(OUTPUTS + SERVICE_ONLY)


@pytest.mark.parametrize("name", [None, "VAN"])
def test_no_login_and_a_wrong_password_are_refused(port, name):
    answers = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(str(reason))
    if name:
        client.username_pw_set(name, "wrong")
    client.connect("127.0.0.1", port)
    until(lambda: client.loop(0.1) or answers)
    assert answers == ["Not authorized"]


def test_the_service_serves_a_station_and_a_rover_and_saves_its_state(port, tmp_path):
    text = f'username = "tropostream"\npassword_env = "PASSWORD"\n{JOZ2_TOML}'
    with (
        login(port, "tropostream") as watcher,
        login(port, "JOZ2") as station,
        login(port, "VAN") as rover,
        Service(tmp_path, port, text, env=os.environ | {"PASSWORD": PASSWORD}) as service,
    ):
        rover.send("JOZ2", "met", WEATHER | {"pressure_hpa": 990})
        rover.send("VAN", "gnss", sky_json(time.time(), lat_deg=45, lon_deg=7, height_m=148))
        rover.await_one("VAN", "slant")
        station.send("JOZ2", "met", WEATHER)
        station.send("JOZ2", "gnss", sky_json(time.time()))
        assert station.await_one("JOZ2", "slant")["source"] == "met"
        assert service.metric("qc_verdicts_total", quantity="pressure") == 1
        assert {topic.split("/")[2] for topic in heard(rover)} == {"VAN"}
        assert service.stop() == 0
        saved = {"tropostream/status/0of1", "tropostream/state/JOZ2"}
        until(lambda: saved <= set(heard(watcher)), "the status and the checkpoint")
