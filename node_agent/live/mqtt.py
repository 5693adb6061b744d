"""Subscribing and publishing over MQTT.

The paho library connects, reconnects and sends on a thread of its own, and calls the `_on_...`
methods from there. So a broker that is slow or down never holds the fusing up.
"""

import logging
import os
import ssl
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any

from node_agent.errors import InputError
from node_agent.live.streams import PASSWORD_VARIABLE, Stream

try:
    from paho.mqtt import client as paho
    from paho.mqtt.enums import CallbackAPIVersion
except ImportError:
    raise InputError("MQTT needs a library that is not installed: pip install paho-mqtt") from None

log = logging.getLogger("beliefmesh")

_KEEPALIVE_S = 15
_RETRY_S = 1, 4
"""The shortest and the longest wait between two attempts to connect."""
_UNSENT_MAX = 100
_BROKER_WAIT_S = 2.0
"""How long a publisher waits for the broker, once when it opens and once when it closes."""


class _Client:
    """A connection that is made again whenever it breaks. Each new trouble gets one warning."""

    def __init__(self, stream: Stream, owner: str) -> None:
        """`owner` is the text with which each warning begins."""
        self._stream = stream
        self._who = f"{owner}the broker at {stream.host}:{stream.port}"
        self._trouble: str | None = None
        self._is_closing = False
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2)
        if stream.user:
            client.username_pw_set(stream.user, os.environ.get(PASSWORD_VARIABLE) or None)
        if stream.has_tls:
            client.tls_set_context(ssl.create_default_context())
        client.reconnect_delay_set(*_RETRY_S)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_disconnect = self._on_disconnect

    def close(self) -> None:
        """Disconnect. This does not wait for paho's thread, which may be stuck in a name lookup."""
        self._is_closing = True
        self._client.disconnect()

    def _start(self) -> None:
        self._client.connect_async(self._stream.host, self._stream.port, _KEEPALIVE_S)
        self._client.loop_start()

    def _begin(self) -> None:
        """Set up a new connection. Subclasses need this because the broker forgets the last one."""

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._complain(f"refuses us ({reason}); check the user, and {PASSWORD_VARIABLE}")
            return
        if self._trouble is not None:
            log.warning("%s answers again", self._who)
        self._trouble = None
        self._begin()

    def _on_connect_fail(self, client: Any, data: Any) -> None:
        error = sys.exception()  # paho passes no error, but calls this from its `except` block.
        is_untrusted = isinstance(error, ssl.SSLCertVerificationError)
        hint = "; SSL_CERT_FILE can name its authority" if is_untrusted else ""
        self._complain(f"cannot be reached ({getattr(error, 'strerror', None) or error}){hint}")

    def _on_disconnect(
        self, client: Any, data: Any, flags: Any, reason: Any, properties: Any
    ) -> None:
        if self._trouble is None:
            self._complain("has hung up")

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble and not self._is_closing:
            log.warning("%s %s; waiting for it", self._who, trouble)
        self._trouble = trouble


class Subscriber(_Client):
    """This calls `take`, on paho's thread, with each message on a node's topic."""

    def __init__(
        self,
        stream: Stream,
        name: str,
        take: Callable[[bytes], None],
        takes_retained: bool,
        set_connected: Callable[[bool], None],
    ) -> None:
        """Set `takes_retained` only for a sensor whose value holds until it sends the next.

        A broker hands each new subscriber the topic's retained message, which may be of any age.
        `set_connected` is told whenever messages begin or cease to be able to arrive.
        """
        super().__init__(stream, f"node {name}: ")
        self._topic, self._set_connected = stream.topic_for(name), set_connected

        def on_message(client: Any, data: Any, message: paho.MQTTMessage) -> None:
            if takes_retained or not message.retain:
                take(bytes(message.payload))

        def on_subscribe(
            client: Any, data: Any, number: int, reasons: Any, properties: Any
        ) -> None:
            if reasons[0].is_failure:
                log.warning("%s does not let us read %s", self._who, self._topic)
            else:
                set_connected(True)
                log.info("node %s: subscribed to %s", name, self._topic)

        self._client.on_message, self._client.on_subscribe = on_message, on_subscribe
        self._start()

    def _begin(self) -> None:
        self._client.subscribe(self._topic)

    def _on_disconnect(
        self, client: Any, data: Any, flags: Any, reason: Any, properties: Any
    ) -> None:
        self._set_connected(False)
        super()._on_disconnect(client, data, flags, reason, properties)


class Publisher(_Client):
    """This publishes on one topic, and keeps `TOPIC/status` at "online" or "offline".

    If the process dies, the broker itself publishes "offline", as the connection's last will.
    """

    def __init__(self, stream: Stream, topic: str) -> None:
        super().__init__(stream, "")
        self._topic, self._status_topic = topic, f"{topic}/status"
        self._retained: Mapping[str, str] = {}
        self._sent = self._offered = 0
        """The difference between these two is about how many messages wait in paho's queue."""
        self._is_up = threading.Event()
        self._client.will_set(self._status_topic, "offline", qos=1, retain=True)
        self._client.on_publish = self._on_publish
        self._start()

    def wait_for_broker(self) -> None:
        """Wait briefly for the connection, or a short recording could end before it is up."""
        self._is_up.wait(_BROKER_WAIT_S)

    def retain(self, messages: Mapping[str, str]) -> None:
        """Have the broker retain these messages, keyed by topic. Each connection resends them."""
        self._retained = messages
        if self._is_up.is_set():
            self._announce()

    def publish(self, payload: str, *, may_drop: bool) -> None:
        """Publish a message, or drop it if there is no connection.

        With `may_drop`, it is also dropped if too many earlier ones are still unsent.
        """
        if self._client.is_connected() and not (
            may_drop and self._offered - self._sent > _UNSENT_MAX
        ):
            self._offered += 1
            self._client.publish(self._topic, payload)

    def close(self) -> None:
        if self._client.is_connected():
            goodbye = self._client.publish(self._status_topic, "offline", qos=1, retain=True)
            if goodbye.rc == paho.MQTT_ERR_SUCCESS:
                goodbye.wait_for_publish(_BROKER_WAIT_S)
        super().close()

    def _begin(self) -> None:
        self._sent = self._offered
        self._is_up.set()
        self._announce()

    def _announce(self) -> None:
        for topic, payload in {**self._retained, self._status_topic: "online"}.items():
            self._client.publish(topic, payload, retain=True)

    def _on_publish(self, *_: object) -> None:
        self._sent += 1
