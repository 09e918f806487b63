"""Direct sources through `tropostream run` and a real Mosquitto."""

import os
import select
import socket
import subprocess
import tty

from tests.support.builders import JOZ2_TOML, NOON, gsv, iso, program, rmc
from tests.support.processes import PATIENCE_S, Client, get, until
from tests.support.str2str import Str2str

SKY = gsv((5, 40, 120), (7, 12, 251))


class Sensor:
    """A pseudo-terminal behind a symlink, which like udev's is there only while it is plugged in."""

    def __init__(self, link):
        self._link = link

    def __enter__(self):
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        self._link.symlink_to(os.ttyname(self._theirs))
        return self

    def __exit__(self, *_):
        self._link.unlink()
        os.close(self._ours)
        os.close(self._theirs)

    def answer(self, reply):
        assert select.select([self._ours], [], [], PATIENCE_S)[0]
        assert os.read(self._ours, 4096).startswith(b"*0100P9\r\n")
        os.write(self._ours, reply)


def await_state(service, station, state):
    until(lambda: service.metric("direct_source_info", station=station, state=state), state)


def test_a_polled_serial_sensor_is_unplugged_and_plugged_in_again(serve, client, tmp_path):
    link = tmp_path / "ttyUSB0"
    source = f'met = {{ url = "serial://{link}?baud=4800", poll = "*0100P9", poll_interval_s = 0.2 }}'
    whole, half = b"P= 998.8 hPa T= 17.2 'C RH= 46.0 %RH\r\n", b"P= 99"
    with Sensor(link) as sensor:
        service = serve(JOZ2_TOML + source)
        sensor.answer(whole)
        assert client.await_one("JOZ2", "zenith", lambda m: m["source"] == "met")["pressure_hpa"] == 998.8
        sensor.answer(half)
        until(lambda: service.metric("direct_source_received_bytes_total") == len(whole + half))
    await_state(service, "JOZ2", "unreachable")
    assert service.metric("direct_source_up") == 0
    with Sensor(link) as sensor:
        sensor.answer(b"8.1 hPa\r\n")
        sensor.answer(whole.replace(b"998.8", b"998.6"))
        client.await_one("JOZ2", "zenith", lambda m: m["pressure_hpa"] == 998.6)
        assert service.metric("qc_verdicts_total", quantity="pressure") == 2
        assert service.metric("direct_source_connections_total", station="JOZ2", feed="met") == 2
        assert service.stop() == 0
    assert "Traceback" not in service.log


def test_ntrip_gives_slants_beside_a_station_with_a_wrong_password(serve, client, tmp_path):
    with Str2str(tmp_path) as caster:
        wrong = caster.url.replace("//", "//me:hunter3@")
        service = serve(
            f'{JOZ2_TOML}gnss = {caster.table(tmp_path)}\n[[station]]\nid = "BAD"\ngnss = "{wrong}"'
        )
        await_state(service, "JOZ2", "waiting")
        await_state(service, "BAD", "wrong_password")
        caster.send(rmc(NOON) + SKY)
        assert client.await_one("JOZ2", "slant")["sat"] == ["G05", "G07"]
        metrics = get(service.url + "/metrics")[1]
    assert "hunter" not in service.log + metrics
    promtool = [program("promtool", "prometheus"), "check", "metrics"]
    done = subprocess.run(promtool, input=metrics, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_tcp_is_read_while_the_broker_is_away_and_connections_are_not_joined(serve, mosquitto):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)
        mosquitto.stop()
        service = serve(f'{JOZ2_TOML}gnss = "tcp://127.0.0.1:{server.getsockname()[1]}"', wait=False)
        cut = gsv((9, 50, 10))
        with server.accept()[0] as peer:
            peer.sendall(rmc(NOON) + SKY + rmc(NOON + 1) + cut[:20])
        until(lambda: service.metric("drops_total", reason="unsent"))
        mosquitto.start()
        service.await_status("/readyz", 200)
        with Client(mosquitto.port) as client, server.accept()[0] as peer:
            peer.sendall(cut[20:] + rmc(NOON + 2) + SKY)
            client.await_one("JOZ2", "slant", lambda m: m["time"] == iso(NOON + 2))
            assert not any("G09" in m["sat"] for m in client.messages("JOZ2", "slant"))
        assert service.metric("parse_errors_total", reason="nmea_checksum") == 1
