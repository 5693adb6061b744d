"""Subscribing and publishing. paho's thread does the waiting, so a broker never holds a node up."""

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
_UNSENT_MAX = 100
_GOODBYE_S = 2.0


class _Client:
    """Connects, and connects again, for as long as it takes. It tells of each new trouble once."""

    def __init__(self, stream: Stream, owner: str) -> None:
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
        """Without waiting for paho's thread, which may be stuck in a lookup."""
        self._is_closing = True
        self._client.disconnect()

    def _start(self) -> None:
        self._client.connect_async(self._stream.host, self._stream.port, _KEEPALIVE_S)
        self._client.loop_start()

    def _begin(self) -> None:
        """On each new connection, which remembers nothing of the last."""

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._complain(f"refuses us ({reason}); check the user, and {PASSWORD_VARIABLE}")
            return
        if self._trouble is not None:
            log.warning("%s answers again", self._who)
        self._trouble = None
        self._begin()

    def _on_connect_fail(self, client: Any, data: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error
        hint = "; SSL_CERT_FILE can name its authority" * isinstance(
            error, ssl.SSLCertVerificationError
        )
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
    def __init__(
        self, stream: Stream, name: str, take: Callable[[bytes], None], takes_retained: bool
    ) -> None:
        """A retained message may be of any age, so it suits only a sensor whose values stand."""
        super().__init__(stream, f"node {name}: ")
        self._topic = stream.topic_for(name)

        def on_message(client: Any, data: Any, message: paho.MQTTMessage) -> None:
            if takes_retained or not message.retain:
                take(bytes(message.payload))

        def on_subscribe(
            client: Any, data: Any, number: int, reasons: Any, properties: Any
        ) -> None:
            if reasons[0].is_failure:
                log.warning("%s does not let us read %s", self._who, self._topic)
            else:
                log.info("node %s: subscribed to %s", name, self._topic)

        self._client.on_message, self._client.on_subscribe = on_message, on_subscribe
        self._start()

    def _begin(self) -> None:
        self._client.subscribe(self._topic)


class Publisher(_Client):
    """Messages that the broker is not there for, or too slow for, are dropped."""

    def __init__(self, stream: Stream, topic: str) -> None:
        super().__init__(stream, "")
        self._topic, self._status_topic = topic, f"{topic}/status"
        self._retained: Mapping[str, str] = {}
        self._sent = self._offered = 0
        self._is_up = threading.Event()
        self._client.will_set(self._status_topic, "offline", qos=1, retain=True)
        self._client.on_publish = self._on_publish
        self._start()

    def wait_for_broker(self) -> None:
        """For a moment, so that a short recording is not over before the connection is up."""
        self._is_up.wait(_GOODBYE_S)

    def retain(self, messages: Mapping[str, str]) -> None:
        """By topic. They are sent again on each connection."""
        self._retained = messages
        if self._is_up.is_set():
            self._announce()

    def publish(self, payload: str, *, may_drop: bool) -> None:
        if self._client.is_connected() and not (
            may_drop and self._offered - self._sent > _UNSENT_MAX
        ):
            self._offered += 1
            self._client.publish(self._topic, payload)

    def close(self) -> None:
        if self._client.is_connected():
            goodbye = self._client.publish(self._status_topic, "offline", qos=1, retain=True)
            if goodbye.rc == paho.MQTT_ERR_SUCCESS:
                goodbye.wait_for_publish(_GOODBYE_S)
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
