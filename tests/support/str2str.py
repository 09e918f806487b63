"""RTKLIB's `str2str` as an NTRIP 1 caster."""

import socket

from tests.support.builders import program
from tests.support.processes import PATIENCE_S, Process, free_port, listening, until


class Str2str(Process):
    """Serves `url` to the user "me" with the password "hunter2".

    A caster keeps nothing for later clients, so `send` only once the client is connected.
    `str2str` has no option to choose an interface, and listens on all of them.
    """

    def __init__(self, folder):
        self.port = free_port()
        self.url = f"ntrip://127.0.0.1:{self.port}/MOUNT"
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(PATIENCE_S)
        self._input = None
        source = f"tcpcli://127.0.0.1:{self._server.getsockname()[1]}"
        caster = f"ntripc://me:hunter2@:{self.port}/MOUNT"
        command = [program("str2str", "rtklib"), "-in", source, "-out", caster, "-s", "0"]
        super().__init__(command, folder / f"str2str-{self.port}.log")

    def start(self):
        super().start()
        with self._server:
            self._input, _ = self._server.accept()
        until(lambda: listening(self.port), "str2str")

    def __exit__(self, *_):
        self.stop()
        self._input.close()

    def send(self, payload):
        self._input.sendall(payload)

    def table(self, folder):
        """The TOML value for a station's `gnss`, in a configuration that is in `folder`."""
        (folder / "ntrip-password").write_text("hunter2\n")
        return f'{{ url = "{self.url}", username = "me", password_file = "ntrip-password" }}'
