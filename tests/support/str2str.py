"""RTKLIB's `str2str` as an NTRIP 1 caster, on loopback only."""

import os
import signal
import socket
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

from tests.support.builders import program
from tests.support.loopback import assert_loopback_only
from tests.support.processes import PATIENCE_S, Process, free_port, listening, until


@cache
def _scratch():
    """A folder that lasts until the tests end."""
    return tempfile.TemporaryDirectory(prefix="str2str-")


@cache
def _loopback_environment(str2str):
    """`str2str` has no option to choose an interface, so this preloads a `bind` that chooses for it."""
    source, shim = Path(__file__).with_name("bind_loopback.c"), Path(_scratch().name, "bind_loopback.so")
    compiler, ldd = program("gcc"), program("ldd", "libc-bin")
    subprocess.run([compiler, "-shared", "-fPIC", "-o", shim, source], check=True)
    environment = os.environ | {"LD_PRELOAD": str(shim)}
    # The loader runs a program even when it cannot preload, so ask it first.
    if (
        str(shim)
        not in subprocess.run([ldd, str2str], env=environment, capture_output=True, text=True).stdout
    ):
        pytest.skip("str2str would listen on every interface: it does not load the LD_PRELOAD library")
    return environment


class Str2str(Process):
    """Serves `url` to the user "me" with the password "hunter2".

    A caster keeps nothing for later clients, so `send` only once the client is connected.
    """

    def __init__(self, folder):
        str2str = program("str2str", "rtklib")
        environment = _loopback_environment(str2str)
        self.port = free_port()
        self.url = f"ntrip://127.0.0.1:{self.port}/MOUNT"
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(PATIENCE_S)
        self._input = None
        source = f"tcpcli://127.0.0.1:{self._server.getsockname()[1]}"
        caster = f"ntripc://me:hunter2@:{self.port}/MOUNT"
        command = [str2str, "-in", source, "-out", caster, "-s", "0"]
        super().__init__(command, folder / f"str2str-{self.port}.log", environment)

    def start(self):
        super().start()
        with self._server:
            self._input, _ = self._server.accept()
        until(lambda: listening(self.port), "str2str")
        assert_loopback_only(self.process.pid)

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)  # it loses a SIGTERM that comes just after it starts
        self._input.close()

    def send(self, payload):
        self._input.sendall(payload)

    def table(self, folder):
        """The TOML value for a station's `gnss`, in a configuration that is in `folder`."""
        (folder / "ntrip-password").write_text("hunter2\n")
        return f'{{ url = "{self.url}", username = "me", password_file = "ntrip-password" }}'
