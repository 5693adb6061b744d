"""Working out each node's live source from a stream and a scenario."""

from node_agent.errors import InputError
from node_agent.files.sensor_logs import blaming_model
from node_agent.files.sensor_table import SensorFiles, read_sensors
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.sensors.reading import Reading
from node_agent.fusion.spaces import Space
from node_agent.live.messages import NEEDS_LABELS, LiveSource
from node_agent.live.streams import NODE, Stream


def sources_of_readings(
    stream: Stream, field: str, files: SensorFiles | None, space: Space | None, wanted: Wanted
) -> dict[str, LiveSource]:
    """Return a source of readings for each node that has a sensor, by the node's name."""
    if files is None:
        raise InputError("--readings needs a scenario with [sensors], to say what they mean")
    sources = {}
    for name, sensor in read_sensors(files, space, wanted).items():
        if isinstance(sensor, PlacedSensor):
            # A trial reading makes a faulty model fail now, and not in the middle of the run.
            with blaming_model(sensor, name):
                sensor.observe(Reading(0.0))
        sources[name] = LiveSource(
            stream, sensor.space, sensor, True, field, _is_shared(stream, name, wanted)
        )
    return sources


def sources_of_likelihoods(
    stream: Stream, field: str, space: Space | None, wanted: Wanted, *, holds_logs: bool
) -> dict[str, LiveSource]:
    if space is None:
        raise InputError(NEEDS_LABELS)
    space = space.as_finite(NEEDS_LABELS)
    return {
        name: LiveSource(stream, space, None, holds_logs, field, _is_shared(stream, name, wanted))
        for name in wanted.names
    }


def _is_shared(stream: Stream, name: str, wanted: Wanted) -> bool:
    """Whether several nodes subscribe to the same topic."""
    stream.topic_for(name)  # This raises if the name cannot be put into the topic.
    return bool(stream.host) and NODE not in stream.topic and len(wanted.names) > 1
