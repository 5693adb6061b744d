"""Where entries go as each epoch ends: `--follow`, `--publish` and `--home-assistant`."""

from collections.abc import Iterable
from typing import Self

from node_agent.epochs.entries import Entry, as_line
from node_agent.errors import InputError
from node_agent.fusion.run import Run
from node_agent.live.home_assistant import discovery_messages
from node_agent.live.standard_streams import LinePrinter
from node_agent.live.streams import NODE, Stream


def publishing_stream(text: str) -> Stream:
    """Parse the value of `--publish`, which must name one MQTT topic."""
    stream = Stream.parse(text, "--publish")
    if not stream.host or {"+", "#"} & set(stream.topic):
        raise InputError("--publish needs an MQTT address whose topic has no wildcard")
    return stream


class Outlets:
    """These are the outlets that the user asked for. The object is false if there are none."""

    def __init__(
        self, *, follow: bool, publish: str | None, home_assistant: bool, name: str | None = None
    ) -> None:
        """A node gives its `name`, which replaces `{node}` in the topic. A coordinator has none."""
        self._printer = LinePrinter() if follow else None
        self._publisher = None
        self._to_announce = home_assistant
        if publish is not None:
            from node_agent.live.mqtt import Publisher  # Only a node with a broker needs paho.

            stream = publishing_stream(publish)
            if name is None and NODE in stream.topic:
                raise InputError(f"only a node can --publish to a topic with {NODE}")
            self._topic = stream.topic_for(name or "")
            self._publisher = Publisher(stream, self._topic)
            self._publisher.wait_for_broker()

    def __bool__(self) -> bool:
        return bool(self._printer or self._publisher)

    def send(self, entries: Iterable[Entry], run: Run) -> None:
        """Print and publish entries. In a live run, those that a slow reader holds up are dropped.

        Home Assistant is told of the estimate on the first call, since only then is the run known.
        """
        if self._publisher and self._to_announce:
            self._to_announce = False
            self._publisher.retain(discovery_messages(self._topic, run))
        for entry in entries:
            if self._publisher:
                self._publisher.publish(as_line(entry), may_drop=run.is_live)
            if self._printer:
                self._printer.print(as_line(entry), may_drop=run.is_live)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._publisher:
            self._publisher.close()
        if self._printer:
            self._printer.__exit__(kind, error, trace)
