"""Nothing that a test or a benchmark starts may listen beyond loopback.

`Process` checks each child before it stops it. For servers that start in other ways, conftest.py checks
pytest's whole process tree at the end of each test, and refuses a wider `listen` in pytest's own process.
"""

import socket
from contextlib import suppress
from ipaddress import ip_address

import psutil

_listen = socket.socket.listen


def is_loopback(host):
    try:
        address = ip_address(host)
    except ValueError:  # a name, or the empty string that means every interface
        return host == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def is_listener(connection):
    """Whether one of psutil's connections is open to any peer. A connected UDP socket hears only one."""
    if connection.type == socket.SOCK_DGRAM:
        return bool(connection.laddr) and not connection.raddr
    return connection.status == psutil.CONN_LISTEN


def listeners(pid):
    """The program's name, host and port for each listener of a process and its descendants."""
    found = []
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess, psutil.AccessDenied):  # either, from one that is exiting
                connections = process.net_connections("inet")
                found += [(process.name(), *each.laddr) for each in connections if is_listener(each)]
    return found


def assert_loopback_only(pid):
    exposed = [
        f"{name} on {host} port {port}" for name, host, port in listeners(pid) if not is_loopback(host)
    ]
    assert not exposed, f"listening beyond loopback: {', '.join(exposed)}"


def checked_listen(sock, *backlog):
    """Stands in for `socket.listen`. Checking `bind` would not do: clients bind to every interface too."""
    if sock.family in (socket.AF_INET, socket.AF_INET6):
        host, port, *_ = sock.getsockname()
        assert is_loopback(host), f"about to listen beyond loopback: {host} port {port}"
    return _listen(sock, *backlog)
