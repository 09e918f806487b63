"""What every kind of connection shares."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from enum import StrEnum

_READ_BYTES = 16 << 10
# After a read shorter than this, the next waits a moment. A serial port that gives a few bytes at a time then
# stays under the inbox's limit on messages a second.
_TRICKLE_BYTES, _GATHER_S = 256, 0.002

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]
Link = AsyncGenerator[bytes, None]  # one connection: b"" once it is made, then its bytes until it closes


class State(StrEnum):
    """What a source can be doing. The values are metric labels."""

    CONNECTING = "connecting"
    WAITING = "waiting"
    RECEIVING = "receiving"
    UNREACHABLE = "unreachable"
    CLOSED = "closed"
    SILENT = "silent"
    WRONG_PASSWORD = "wrong_password"
    FORBIDDEN = "forbidden"
    WRONG_MOUNTPOINT = "wrong_mountpoint"
    TLS_FAILED = "tls_failed"
    BAD_REPLY = "bad_reply"
    INTERNAL_ERROR = "internal_error"


class SourceError(Exception):
    """Ends one connection. `detail` never quotes the peer, which could echo a password."""

    def __init__(self, state: State, detail: str) -> None:
        super().__init__(detail)
        self.state = state


class Connection:
    """An open connection, dropped on leaving the context."""

    def __init__(self, streams: Streams) -> None:
        self._reader, self._writer = streams
        self._repeat: asyncio.TimerHandle | None = None
        self._trickling = False

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        if self._repeat:
            self._repeat.cancel()
        if not self._writer.is_closing():
            self._writer.transport.abort()

    async def read(self) -> bytes:
        """Empty once the peer has closed."""
        if self._trickling:
            await asyncio.sleep(_GATHER_S)
        data = await self._reader.read(_READ_BYTES)
        self._trickling = len(data) < _TRICKLE_BYTES
        return data

    def send(self, message: bytes) -> None:
        """Skipped if the peer has not taken the last one."""
        if not self._writer.is_closing() and not self._writer.transport.get_write_buffer_size():
            self._writer.write(message)

    def keep_sending(self, message: Callable[[], bytes], interval_s: float) -> None:
        self.send(message())
        loop = asyncio.get_running_loop()
        self._repeat = loop.call_later(interval_s, self.keep_sending, message, interval_s)
