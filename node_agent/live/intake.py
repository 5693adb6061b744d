"""Carrying a node's live messages to its feed, and warning of those that are of no use."""

import logging
import threading
import time
from contextlib import ExitStack, closing

from node_agent.epochs.feeds import feed_of_readings
from node_agent.errors import InputError
from node_agent.files.sensor_logs import blaming_model
from node_agent.live.messages import LiveSource, NoSuchField
from node_agent.live.standard_streams import read_lines
from node_agent.live.worker import SURPLUS, feed_of_evidence
from node_agent.protocol.drops import DropLog

log = logging.getLogger("beliefmesh")

_FIELDLESS_BEFORE_WARNING = 10


class Intake:
    """This receives one node's messages, and puts their values into its `feed`."""

    def __init__(self, source: LiveSource, name: str) -> None:
        self._source, self._name = source, name
        self._drops = DropLog()
        self._fieldless: int | None = 0
        """How many messages have lacked the field, or None once any message has given a value.

        Sensors send other news too, so only a run of such messages from the very start suggests
        that the user has named the wrong field.
        """
        self.ended_at_s: float | None = None
        """When standard input came to its end, by the monotonic clock, or None if it has not."""
        if (sensor := source.sensor) is None:
            self.feed = feed_of_evidence(source.hypotheses)
        else:
            self.feed = feed_of_readings(sensor.reading_rules(), sensor.observe, self._warn)
        if source.stream.host:
            self._set_connected(False)

    def listen(self, cleanup: ExitStack) -> None:
        """Start to receive messages on another thread. `cleanup` closes a broker's connection."""
        stream, sensor = self._source.stream, self._source.sensor
        if not stream.host:
            threading.Thread(target=self._read_input, name="beliefmesh-input", daemon=True).start()
            return
        from node_agent.live.mqtt import Subscriber  # Only a node with a broker needs paho.

        takes_retained = bool(sensor and sensor.hold_s)
        subscriber = Subscriber(stream, self._name, self.take, takes_retained, self._set_connected)
        cleanup.enter_context(closing(subscriber))

    def take(self, payload: bytes) -> None:
        """Add a message's value to the present epoch, or drop the message if it is bad."""
        now_s = time.monotonic()
        try:
            if (value := self._source.value_in(payload, self._name)) is not None:
                self._fieldless = None
                if not self._add(value, now_s):
                    raise InputError(SURPLUS)
        except NoSuchField as error:
            if self._fieldless is not None:
                self._fieldless += 1
            if self._fieldless == _FIELDLESS_BEFORE_WARNING:
                log.warning(
                    "node %s: every message so far was passed over: %s; see --field",
                    self._name,
                    error,
                )
        except InputError as error:
            if text := self._drops.note(error, first=3, what="live message"):
                log.warning("node %s: %s", self._name, text)

    def _add(self, value: object, now_s: float) -> bool:
        """Adding a value may close the epoch before, and so run a user's model on this thread."""
        if self._source.sensor is None:
            return self.feed.add(value, now_s)
        with blaming_model(self._source.sensor, self._name):
            return self.feed.add(value, now_s)

    def _set_connected(self, is_connected: bool) -> None:
        self.feed.set_connected(is_connected, time.monotonic())

    def _warn(self, doubt: str) -> None:
        log.warning("node %r %s", self._name, doubt)

    def _read_input(self) -> None:
        for line in read_lines():
            self.take(line)
        self.ended_at_s = time.monotonic()
