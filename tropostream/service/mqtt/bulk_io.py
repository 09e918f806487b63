"""The messages of one connection, read and written many at a time.

aiomqtt and paho own the connection: TLS, logging in, subscribing, keep-alive. But they spend a task, a future
and five system calls on each message, which is more than the correction costs. So messages go past them.
This is the only code that touches their private names; pyproject.toml pins the versions it is tested with.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable

import aiomqtt
import paho.mqtt.client as paho
from msgspec import Struct

MAX_UNSENT_BYTES = 32 << 20
MAX_UNSENT_S = 2.0
_READ_BYTES = 256 << 10
_PUBLISH, _RETAIN = 0x30, 0x01  # of MQTT 3.1.1 at QoS 0; every other packet is left to the library

OnMessage = Callable[[str, bytes, bool], None]


def publish_packet(topic: str, payload: bytes, retain: bool) -> bytes:
    name = topic.encode()
    head, size = [_PUBLISH | retain], 2 + len(name) + len(payload)
    while size > 127:
        head.append(size & 127 | 128)
        size >>= 7
    return b"".join((bytes((*head, size, len(name) >> 8, len(name) & 255)), name, payload))


class Splitter:
    """Takes the broker's bytes, cut anywhere. Packets that are not messages gather in `others`.

    Of a message over `most_bytes`, only the topic and size go to `on_oversize`; it is never held in memory.
    """

    def __init__(
        self, on_message: OnMessage, on_oversize: Callable[[str, int], None], most_bytes: int
    ) -> None:
        self._on_message = on_message
        self._on_oversize = on_oversize
        self._most_bytes = most_bytes
        self._rest = b""
        self._skip = 0
        self.others = bytearray()

    def feed(self, chunk: bytes) -> None:
        data = self._rest + chunk
        at, size = self._skip, len(data)
        while at < size:
            kind, start, length, shift = data[at], at + 1, 0, 0
            while start < size and data[start] > 127 and shift < 21:
                length |= (data[start] & 127) << shift
                start, shift = start + 1, shift + 7
            if start >= size:
                break
            length, start = length | data[start] << shift, start + 1
            end = start + length
            if kind & ~_RETAIN != _PUBLISH:
                if end > size:
                    break
                self.others += data[at:end]
            else:
                body = start + 2 + int.from_bytes(data[start : start + 2])
                oversize = end - body > self._most_bytes
                if start + 2 > size or (body if oversize else end) > size:
                    break
                topic = data[start + 2 : body].decode(errors="replace")
                if oversize:
                    self._on_oversize(topic, end - body)
                else:
                    self._on_message(topic, data[body:end], kind != _PUBLISH)
            at = end
        self._rest, self._skip = data[at:], max(at - size, 0)


class _Unsent(Struct, frozen=True):
    info: paho.MQTTMessageInfo
    size: int
    tick: float


class BulkIo:
    """`drained_at` is the last monotonic time at which nothing was left to read."""

    def __init__(self, client: aiomqtt.Client, splitter: Splitter) -> None:
        inner = self._paho = client._client
        self._splitter = splitter
        self._receive = inner._sock_recv
        self._ended = False
        self._packets: list[bytes] = []
        self._unsent: deque[_Unsent] = deque()
        self._unsent_bytes = 0
        self.congested = False
        self.drained_at = time.monotonic()
        loop, connection = asyncio.get_running_loop(), inner.socket()
        if connection is None:
            raise aiomqtt.MqttError("the connection was closed at once")
        inner._sock_recv = self._for_paho  # type: ignore[method-assign]
        inner.on_publish = None
        # aiomqtt registers the writer a turn later. After a `flush`, it would never be taken off again.
        inner.on_socket_register_write = lambda _c, _u, sock: loop.add_writer(sock.fileno(), inner.loop_write)
        loop.add_reader(connection.fileno(), self.read)

    def read(self, most_reads: int = 8) -> None:
        """Deliver what has arrived."""
        for _ in range(most_reads):
            tick = time.monotonic()
            try:
                data = self._receive(_READ_BYTES)
            except BlockingIOError:
                self.drained_at = tick
                break
            except OSError:
                data = b""
            if not data:
                self._ended = True
                break
            self._splitter.feed(data)
        while (self._splitter.others or self._ended) and self._paho.loop_read() == paho.MQTT_ERR_SUCCESS:
            if self._paho.socket() is None:
                break

    def _for_paho(self, bufsize: int) -> bytes:
        others = self._splitter.others
        if not (others or self._ended):
            raise BlockingIOError
        data = bytes(others[:bufsize])
        del others[:bufsize]
        return data

    def write(self, packet: bytes) -> None:
        self._packets.append(packet)

    def flush(self) -> None:
        """Write what has gathered, as far as the socket takes it, and see whether the broker keeps up."""
        unsent, tick = self._unsent, time.monotonic()
        if self._packets and self._paho.socket() is not None:
            data, info = b"".join(self._packets), paho.MQTTMessageInfo(0)
            self._paho._packet_queue(paho.PUBLISH, data, 0, 0, info)
            self._paho.loop_write()
            unsent.append(_Unsent(info, len(data), tick))
            self._unsent_bytes += len(data)
        self._packets.clear()
        while unsent and unsent[0].info.is_published():
            self._unsent_bytes -= unsent.popleft().size
        self.congested = self._unsent_bytes > MAX_UNSENT_BYTES or bool(
            unsent and tick - unsent[0].tick > MAX_UNSENT_S
        )


def quieten(client: aiomqtt.Client, timeout_s: float) -> None:
    """Before connecting: bound the wait for the socket, and stop paho's logging."""
    client._client.connect_timeout = timeout_s
    client._client.disable_logger()


def hang_up(client: aiomqtt.Client) -> None:
    """aiomqtt leaves the socket open if the broker accepts it and then says nothing."""
    client._client._sock_close()
