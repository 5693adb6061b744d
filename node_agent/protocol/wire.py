"""Messages as frames. Each message is one frame, which begins with its kind and the version."""

import struct
from typing import Any

import numpy as np

from node_agent.fusion.vectors import is_finite
from node_agent.protocol import codec
from node_agent.protocol.codec import FLOAT64, Buffer, Malformed
from node_agent.protocol.messages import (
    BetweenNodes,
    FromCoordinator,
    Pulse,
    Refusal,
    Round,
    RoundId,
    Setup,
    ToCoordinator,
)

VERSION = 1

_PREFIX = struct.Struct("<4sI")
_CONTROL = _PREFIX.pack(b"BMCT", VERSION)
_ROUND = _PREFIX.pack(b"BMRD", VERSION)
# Rounds are nearly all of the traffic, so they have a fixed header in place of msgpack.
_ROUND_HEADER = struct.Struct("<8sQIIQQQQ")
_PEER_CONTROL = Setup | Pulse


class OtherVersion(Malformed):
    """A well-formed beginning, from a program that speaks another version."""

    def __init__(self, version: int) -> None:
        super().__init__(f"it speaks protocol version {version}, not {VERSION}")


def encode(message: ToCoordinator | FromCoordinator | BetweenNodes) -> bytes:
    if not isinstance(message, Round):
        return codec.pack(message, _CONTROL)
    header = _ROUND_HEADER.pack(
        _ROUND, message.run, message.sender, message.recipient, *message.position, message.stop
    )
    bits = message.ruled_out
    tail = bits.to_bytes((bits.bit_length() + 7) // 8, "little") if bits else b""
    return b"".join((header, np.ascontiguousarray(message.vector, FLOAT64).data, tail))


def position_of(frame: bytes) -> RoundId | None:
    """That of a round which this process has encoded; None for any other message."""
    return _ROUND_HEADER.unpack_from(frame)[4:7] if frame.startswith(_ROUND) else None


def decode_from_node(frame: Buffer) -> ToCoordinator:
    message: ToCoordinator = _decode_control(frame, ToCoordinator)
    return message


def decode_from_coordinator(frame: Buffer) -> FromCoordinator:
    try:
        message: FromCoordinator = _decode_control(frame, FromCoordinator)
    except OtherVersion as error:
        return Refusal(f"the coordinator cannot be understood: {error}")
    return message


def decode_from_neighbour(frame: Buffer, count: int) -> BetweenNodes:
    """`count` is the number of hypotheses, which every vector must match."""
    end = _ROUND_HEADER.size + 8 * count
    if frame[:8] != _ROUND:
        message: Setup | Pulse = _decode_control(frame, _PEER_CONTROL)
        if isinstance(message, Setup):
            _check_setup(message, count)
        return message
    if len(frame) < end:
        raise Malformed(f"its vector is shorter than {count} values")
    _, run, sender, recipient, plan, epoch, round_, stop = _ROUND_HEADER.unpack_from(frame)
    ruled_out = 0
    if len(frame) > end:
        ruled_out = int.from_bytes(frame[end:], "little")
        if not frame[-1] or ruled_out.bit_length() > count:
            raise Malformed(f"its vector is longer than {count} values")
    vector = np.frombuffer(frame, FLOAT64, count, _ROUND_HEADER.size)
    if not is_finite(vector):
        raise Malformed("its vector is not finite")
    return Round(run, sender, recipient, (plan, epoch, round_), stop, ruled_out, vector)


def _check_setup(message: Setup, count: int) -> None:
    if not 1 <= message.degree <= message.max_degree:
        raise Malformed("its degrees are impossible")
    if (snapshot := message.snapshot) is None:
        return
    if snapshot.estimate.size != count or not snapshot.estimate.max() < np.inf:
        raise Malformed("its snapshot has an impossible estimate")
    if not snapshot.relative_error >= 0:
        raise Malformed("its snapshot has an impossible error")
    if snapshot.belief is not None and not is_belief(snapshot.belief, count):
        raise Malformed("its snapshot has an impossible belief")


def is_belief(vector: Any, count: int) -> bool:
    return bool(vector.size == count and vector.min() >= 0 and 0 < vector.max() < np.inf)


def _decode_control(frame: Buffer, expected: Any) -> Any:
    if len(frame) < _PREFIX.size or frame[:4] != _CONTROL[:4]:
        raise Malformed("it is not a beliefmesh message")
    if frame[:8] != _CONTROL:
        raise OtherVersion(_PREFIX.unpack_from(frame)[1])
    return codec.unpack(memoryview(frame)[_PREFIX.size :], expected)
