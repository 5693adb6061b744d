"""Reading the value in a live sensor's message.

A message may hold any bytes at all. Whatever they are, nothing here raises but `InputError`.
"""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from node_agent.errors import InputError
from node_agent.files.columns import USUAL_FIELD
from node_agent.files.numbers import NumberReader, is_missing
from node_agent.files.sources import Sensor
from node_agent.fusion.sensors.states import UNAVAILABLE, state_named
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Vector, check_logs, check_weights, log_of
from node_agent.limits import LIVE_MESSAGE_BYTES_MAX, MIB, NAME_CHARS_MAX
from node_agent.live.streams import NODE, Stream
from node_agent.names import clean_name

NEEDS_LABELS = "live likelihoods need their labels: a prior, or hypotheses = [...] in a scenario"
_MAGNITUDE_MAX = 1e100
"""Larger values are refused, so that the sum of an epoch's values cannot overflow."""


class NoSuchField(InputError):
    """A message lacks the field that should hold the value.

    This need not be a fault, because many sensors send other news on the same topic.
    """


@dataclass(frozen=True)
class LiveSource:
    """One node's live input. It is plain data, so that a launcher can hand it over."""

    stream: Stream
    hypotheses: Space
    sensor: Sensor | None
    """The sensor whose readings the messages hold, or None if they hold likelihoods."""
    holds_logs: bool = True
    """Whether likelihoods come as logarithms."""
    field: str = USUAL_FIELD
    """Where the value is in a message that is a JSON object."""
    is_shared: bool = False
    """Whether other nodes get the same messages, so that each must name its node."""

    def value_in(self, payload: bytes, name: str) -> float | str | Vector | None:
        """Return the reading, state or log-likelihood that a message holds for the node `name`.

        Return None if the message is for another node, or says that nothing was heard. Return
        `UNAVAILABLE` if it says that the sensor has no value any more.
        """
        message = parsed(payload)
        owner = node_in(message)
        if owner is None and self.is_shared:
            raise InputError("it does not say which `node` it is of, and the topic has no {node}")
        if owner not in (None, name) and NODE not in self.stream.topic:
            return None
        if self.sensor is None:
            return self._log_likelihood(message)
        value = _field_of(message, self.field) if isinstance(message, dict) else message
        if isinstance(value, str) and state_named(value) == UNAVAILABLE:
            return UNAVAILABLE
        if value is None or (isinstance(value, str) and is_missing(value)):
            return None
        return _state(value) if self.sensor.reads_states else _reading(value)

    def _log_likelihood(self, message: Any) -> Vector | None:
        """Read a list in the order of the labels, or an object with a number for each label."""
        space = self.hypotheses.as_finite(NEEDS_LABELS)
        # The numbers may be inside a field. A plain number under "value" is not such a field,
        # because "value" may be one of the labels.
        if isinstance(message, dict) and (
            self.field != USUAL_FIELD or isinstance(message.get(USUAL_FIELD), dict | list)
        ):
            message = _field_of(message, self.field)
        if isinstance(message, dict):
            given = {space.index(key): value for key, value in message.items() if space.has(key)}
            if missing := next(
                (space.label(i) for i in range(space.count) if i not in given), None
            ):
                raise InputError(f"it has no value for {missing!r}")
            message = [given[index] for index in range(space.count)]
        if not isinstance(message, list) or len(message) != space.count:
            raise InputError("it is not an object with a number for each label")
        values = np.array([_number(value) for value in message])
        if not self.holds_logs:
            check_weights(values, "its value", space.label)
            return log_of(values)
        if check_logs(values, "its value", space.label) > _MAGNITUDE_MAX:
            raise InputError(f"it holds a value over {_MAGNITUDE_MAX:g}")
        return values


def parsed(payload: bytes) -> Any:
    """Decode a JSON object, list or string. Any other message is returned as its text."""
    if len(payload) > LIVE_MESSAGE_BYTES_MAX:
        raise InputError(f"it is over the limit of {LIVE_MESSAGE_BYTES_MAX // MIB} MiB")
    try:
        text = payload.decode("utf-8-sig").strip()
        return json.loads(text) if text.startswith(("{", "[", '"')) else text
    except UnicodeError:
        raise InputError("it is not UTF-8 text") from None
    except (ValueError, RecursionError):
        raise InputError("it is not valid JSON") from None


def node_in(message: Any) -> str | None:
    """Return the node that a parsed message says it is from, if it names one."""
    name = message.get("node") if isinstance(message, dict) else None
    return clean_name(name) if isinstance(name, str | int) else None


def _field_of(message: Any, field: str) -> Any:
    """Return the value of a field such as `a.b.0`, whose dots lead into nested objects and lists.

    A key that is spelt exactly like the field, dots and all, comes first.
    """
    if field in message:
        return message[field]
    for key in field.split("."):
        if isinstance(message, list) and key.isdecimal() and int(key) < len(message):
            message = message[int(key)]
        elif isinstance(message, dict) and key in message:
            message = message[key]
        else:
            raise NoSuchField(f"it has no field {field!r}")
    return message


def _number(value: Any) -> float:
    if isinstance(value, str) and len(value) <= NAME_CHARS_MAX:
        reader = NumberReader(expect_decimal_comma=False)
        number = reader.read_one(value.strip(), line=0)
        if doubt := reader.doubt():
            raise InputError(doubt[1])
        return number
    if type(value) is float or (type(value) is int and abs(value) < 1e308):
        return float(value)
    raise InputError("it holds something else where a number belongs")


def _reading(value: Any) -> float | None:
    """Return a numeric reading, or None for NaN. An infinity is passed on, to count as junk."""
    if math.isnan(reading := _number(value)):
        return None
    if _MAGNITUDE_MAX < abs(reading) < math.inf:
        raise InputError(f"its reading is over {_MAGNITUDE_MAX:g}")
    return reading


def _state(value: Any) -> str:
    if isinstance(value, dict | list) or len(text := str(value)) > NAME_CHARS_MAX:
        raise InputError("it holds something else where a state belongs")
    return state_named(text)
