"""The connection to the MQTT broker. No other module knows the client library.

aiomqtt owns the connection's life. Messages go straight to and from its paho client, because the task and
the future that aiomqtt makes for each one cost more than computing the correction does.
"""

import asyncio
import logging
import socket
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import aiomqtt
import paho.mqtt.client as paho

from tropostream.service.backoff import Backoff
from tropostream.service.config import Mqtt
from tropostream.service.credentials import client_tls, secret

MAX_UNSENT = 20_000  # messages that the broker has not taken yet
_LONGEST_WAIT_S = 5.0
_TIMEOUT_S = 3.0
_TOPICS_PER_SUBSCRIBE = 200

log = logging.getLogger(__name__)
_library_log = logging.getLogger(__name__ + ".library")
_library_log.disabled = True  # every failure also reaches `run` as an exception

OnMessage = Callable[[str, bytes, bool], None]


class Broker:
    """Stays connected and subscribed while `run` runs. `on_message` gets topic, payload and retain flag."""

    def __init__(
        self, settings: Mqtt, topics: Sequence[str], on_message: OnMessage, on_connect: Callable[[], None]
    ) -> None:
        self._settings = settings
        self._password = secret("mqtt.password", settings.password_env, settings.password_file)
        self._tls = None
        if settings.tls:
            self._tls = client_tls("mqtt.", settings.ca_file, settings.cert_file, settings.key_file)
        self._topics = list(topics)
        self._on_message = on_message
        self._on_connect = on_connect
        self._paho: paho.Client | None = None
        self._unsent: deque[paho.MQTTMessageInfo] = deque()
        self._received = 0
        self.ready = False
        self.connections = 0
        self.problem = "not connected yet"

    async def run(self) -> None:
        backoff = Backoff(_LONGEST_WAIT_S)
        where = f"{self._settings.host}:{self._settings.port}"
        while True:
            try:
                async with self._client() as client:
                    await self._subscribe(client)
                    backoff.connected()
                    log.info("connected to the broker at %s", where)
                    self._on_connect()
                    await anext(client.messages)  # nothing is queued there: this raises when the line drops
            except (aiomqtt.MqttError, OSError, UnicodeError) as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError from None  # the goodbye to the broker failed
                problem = "the connection was lost" if self.ready else str(error)
                if problem != self.problem:
                    log.warning("broker at %s: %s; will keep trying", where, problem)
                self.problem = problem
            finally:
                self.ready, self._paho = False, None
                self._unsent.clear()
            await backoff.wait()

    def _client(self) -> aiomqtt.Client:
        settings = self._settings
        client = aiomqtt.Client(
            settings.host,
            settings.port,
            username=settings.username,
            password=self._password,
            identifier=settings.client_id,
            keepalive=settings.keepalive_s,
            timeout=_TIMEOUT_S,
            tls_context=self._tls,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_library_log,
        )
        inner = client._client
        inner.connect_timeout = _TIMEOUT_S
        inner.on_message = self._deliver
        inner.on_publish = None
        inner.disable_logger()
        return client

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        inner = self._paho = client._client
        # aiomqtt registers the writer a turn later. After a `flush`, it would never be taken off again.
        loop = asyncio.get_running_loop()
        inner.on_socket_register_write = lambda _c, _u, sock: loop.add_writer(sock.fileno(), inner.loop_write)
        for start in range(0, len(self._topics), _TOPICS_PER_SUBSCRIBE):
            topics = self._topics[start : start + _TOPICS_PER_SUBSCRIBE]
            codes = await client.subscribe([(topic, 0) for topic in topics])
            for topic, code in zip(topics, codes, strict=False):
                if getattr(code, "is_failure", False):
                    log.error("the broker refuses a subscription to %r: check its access rules", topic)
        self.ready, self.problem = True, ""
        self.connections += 1

    def _deliver(self, _client: paho.Client, _userdata: Any, message: paho.MQTTMessage) -> None:
        self._received += 1
        self._on_message(message.topic, bytes(message.payload), message.retain)

    def read_ahead(self, most: int) -> None:
        """Deliver what has already arrived, without a turn of the event loop for each message."""
        last = self._received + most
        while self._paho is not None and (before := self._received) < last:
            self._paho.loop_read()
            if self._received == before:
                return

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Queue a message, at most once. False if there is no connection or the broker is not keeping up."""
        unsent = self._unsent
        if self._paho is None or len(unsent) >= MAX_UNSENT:
            return False
        info = self._paho.publish(topic, payload, retain=retain)
        if info.rc != paho.MQTT_ERR_SUCCESS:
            return False
        unsent.append(info)
        return True

    def flush(self) -> None:
        """Write what is queued, as far as the socket takes it."""
        unsent = self._unsent
        if self._paho is None or not unsent:
            return
        self._paho.loop_write()
        if not self._paho.want_write():
            unsent.clear()
        while unsent and unsent[0].is_published():
            unsent.popleft()
