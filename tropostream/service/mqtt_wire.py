"""MQTT 3.1.1's PUBLISH packet at QoS 0, in bulk. Every other packet is the client library's business."""

from collections.abc import Callable

_PUBLISH, _RETAIN = 0x30, 0x01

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
