"""The guard against listeners beyond loopback. Such listeners are only described here, and never opened."""

import socket
import sys
from types import SimpleNamespace

import psutil
import pytest

from tests.support import loopback
from tests.support.processes import Process, until
from tests.support.str2str import Str2str

TCP, UDP = socket.SOCK_STREAM, socket.SOCK_DGRAM
SERVER = """
import socket, sys
tcp, udp = socket.create_server(("127.0.0.1", 0)), socket.socket(type=socket.SOCK_DGRAM)
udp.bind(("127.0.0.1", 0))
print(tcp.getsockname()[1], udp.getsockname()[1], flush=True)
sys.stdin.read()
"""
PARENT = f"""
import subprocess, sys, time
server = subprocess.Popen([sys.executable, "-c", {SERVER!r}], stdin=subprocess.PIPE)
time.sleep(60)
"""


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2", "::1", "::ffff:127.0.0.1", "localhost"])
def test_loopback_addresses(host):
    assert loopback.is_loopback(host)


@pytest.mark.parametrize("host", ["", "0.0.0.0", "::", "192.0.2.1", "::ffff:192.0.2.1", "host.example"])
def test_wider_addresses(host):
    assert not loopback.is_loopback(host)


@pytest.mark.parametrize(
    ("kind", "status", "peer", "expected"),
    [
        (TCP, psutil.CONN_LISTEN, (), True),
        (TCP, psutil.CONN_ESTABLISHED, ("192.0.2.2", 80), False),
        (UDP, psutil.CONN_NONE, (), True),
        (UDP, psutil.CONN_NONE, ("192.0.2.2", 53), False),
    ],
)
def test_servers_are_told_from_clients(kind, status, peer, expected):
    connection = SimpleNamespace(type=kind, status=status, laddr=("192.0.2.1", 4000), raddr=peer)
    assert loopback.is_listener(connection) is expected


def test_a_grandchilds_listeners_are_found(tmp_path):
    with Process([sys.executable, "-c", PARENT], tmp_path / "log") as parent:
        until(lambda: parent.log.endswith("\n"), "the server")
        found = {(host, port) for _, host, port in loopback.listeners(parent.process.pid)}
        assert found == {("127.0.0.1", int(port)) for port in parent.log.split()}


def test_an_exposed_child_fails_the_test_and_is_still_stopped(tmp_path, monkeypatch):
    child = Process([sys.executable, "-c", "import time; time.sleep(60)"], tmp_path / "log")
    with monkeypatch.context() as patch:
        patch.setattr(loopback, "listeners", lambda _: [("caster", "0.0.0.0", 2101)])
        with pytest.raises(AssertionError, match=r"caster on 0\.0\.0\.0 port 2101"), child:
            pass
    assert child.process.poll() is not None


def test_pytests_own_servers_are_refused_before_they_listen():
    described = SimpleNamespace(family=socket.AF_INET, getsockname=lambda: ("0.0.0.0", 2101))
    with pytest.raises(AssertionError, match="about to listen beyond loopback"):
        socket.socket.listen(described)


def test_str2str_is_held_to_loopback(tmp_path):
    with Str2str(tmp_path) as caster:
        assert loopback.listeners(caster.process.pid) == [("str2str", "127.0.0.1", caster.port)]
