"""Turns messages into frames, and checks frames as it turns them back.

A frame begins with its kind and the version. docs/protocol.md gives the layout.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from node_agent.fusion.run import RunOutline
from node_agent.fusion.vectors import is_finite
from node_agent.protocol.codec import (
    FLOAT64,
    Buffer,
    Malformed,
    bits_to_bytes,
    pack,
    padding,
    unpack,
)
from node_agent.protocol.messages import (
    SETUP_EPOCH,
    Dismissal,
    FromCoordinator,
    NeighbourControl,
    Pulse,
    Round,
    RoundId,
    Setup,
    Snapshot,
    ToCoordinator,
)

VERSION = 3

_PREFIX = struct.Struct("<4sI")
_CONTROL = _PREFIX.pack(b"BMCT", VERSION)
_ROUND = _PREFIX.pack(b"BMRD", VERSION)
# Rounds are nearly all of the traffic, so they have a fixed header in place of msgpack.
_ROUND_HEADER = struct.Struct("<8sQIIQQIIQII")
_ANY_CONTROL = ToCoordinator | FromCoordinator | NeighbourControl


class OtherVersion(Malformed):
    """The frame comes from a program that speaks another version of the protocol."""

    def __init__(self, version: int) -> None:
        super().__init__(
            f"it speaks protocol version {version}, not {VERSION}; "
            "install the same release of beliefmesh on every host"
        )


def encode(message: ToCoordinator | FromCoordinator | NeighbourControl) -> bytes:
    return pack(message, _ANY_CONTROL, _CONTROL)


def encode_rounds(rounds: Sequence[Round]) -> bytes:
    """Make one frame of these rounds, which may belong to several batches."""
    parts: list[Any] = []
    for each in rounds:
        flags = bits_to_bytes(each.flags) if each.flags else b""
        (plan_number, epoch, round_), vector = each.round_id, each.vector
        header = _ROUND_HEADER.pack(
            _ROUND,
            each.run_id,
            each.sender,
            each.recipient,
            plan_number,
            epoch,
            round_,
            each.stop,
            each.clock,
            vector.size,
            len(flags),
        )
        parts += header, np.ascontiguousarray(vector, FLOAT64)
        if flags:
            parts += flags, padding(len(flags))
    return b"".join(parts)


def is_rounds(frame: Buffer) -> bool:
    return frame[:8] == _ROUND


def round_id_of(frame: bytes) -> RoundId | None:
    """Return the id of a frame's first round, or None if the frame holds no rounds.

    This checks nothing, so it is only for frames that this process has encoded.
    """
    return _ROUND_HEADER.unpack_from(frame)[4:7] if is_rounds(frame) else None


def decode_rounds(frame: Buffer, width: int) -> list[Round]:
    """Return a frame's rounds, which all have the same run, sender and recipient.

    `width` is the length of one epoch's term. The vectors are views of the frame, not copies.
    """
    rounds: list[Round] = []
    at, length = 0, len(frame)
    numbers = np.frombuffer(frame, FLOAT64, length // 8)
    while at < length:
        start = at + _ROUND_HEADER.size
        if start > length:
            raise Malformed("its header is cut short")
        kind, run, sender, recipient, plan_number, epoch, round_, stop, clock, size, flag_bytes = (
            _ROUND_HEADER.unpack_from(frame, at)
        )
        end = start + 8 * size
        at = end + flag_bytes + -flag_bytes % 8  # The flags are padded to a multiple of 8.
        if at > length or kind != _ROUND:
            raise Malformed("it is not as long as its header says")
        if not size or size % width:
            raise Malformed("its vector has the wrong length")
        if not rounds:
            envelope = run, sender, recipient
        elif envelope != (run, sender, recipient):
            raise Malformed("its rounds are not all from one node to another")
        vector = numbers[start // 8 : end // 8]
        flags = int.from_bytes(frame[end:at], "little") if flag_bytes else 0
        round_id = plan_number, epoch, round_
        rounds.append(Round(run, sender, recipient, round_id, stop, clock, flags, vector))
    if not (vectors := [each.vector for each in rounds]):
        raise Malformed("it is empty")
    if not is_finite(vectors[0] if len(vectors) == 1 else np.concatenate(vectors)):
        raise Malformed("its vector is not finite")
    return rounds


def decode_from_node(frame: Buffer) -> ToCoordinator:
    message: ToCoordinator = _decode_control(frame, ToCoordinator)
    return message


def decode_from_coordinator(frame: Buffer) -> FromCoordinator:
    try:
        message: FromCoordinator = _decode_control(frame, FromCoordinator)
    except OtherVersion as error:
        return Dismissal(Dismissal.REFUSED, f"the coordinator cannot be understood: {error}")
    return message


def decode_from_neighbour(frame: Buffer, run: RunOutline) -> NeighbourControl:
    """Decode a pulse or a set-up message. Frames of rounds go to `decode_rounds`."""
    message: NeighbourControl = _decode_control(frame, NeighbourControl)
    if isinstance(message, Pulse):
        if not math.isfinite(message.time_s or 0):
            raise Malformed("its time is impossible")
    else:
        _check_setup(message, run)
    return message


def _check_setup(message: Setup, run: RunOutline) -> None:
    if message.round_id[1] != SETUP_EPOCH:
        raise Malformed("it sets up in the middle of an epoch")
    if not (1 <= message.degree <= message.max_degree and message.batch >= 1):
        raise Malformed("its figures are impossible")
    if message.snapshot is not None and not _is_possible(message.snapshot, run):
        raise Malformed("its snapshot is impossible")


def _is_possible(snapshot: Snapshot, run: RunOutline) -> bool:
    return (
        bool(snapshot.totals)
        and snapshot.belief.epoch < snapshot.totals[-1].stop
        and snapshot.belief.fits(run)
        and all(
            0 < total.estimate.size == total.count * (run.width or 0)
            and is_finite(total.estimate)
            and total.relative_error >= 0
            and total.rounding >= 0
            and total.passes >= 1
            and (total.point is None or is_finite(total.point))
            for total in snapshot.totals
        )
    )


def _decode_control(frame: Buffer, expected: Any) -> Any:
    if len(frame) < _PREFIX.size or frame[:4] != _CONTROL[:4]:
        raise Malformed("it is not a beliefmesh message")
    if frame[:8] != _CONTROL:
        raise OtherVersion(_PREFIX.unpack_from(frame)[1])
    return unpack(memoryview(frame)[_PREFIX.size :], expected)
