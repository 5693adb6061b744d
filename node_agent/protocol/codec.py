"""Dataclasses as msgpack, checked against their annotations on the way in.

Vectors and long byte strings stand behind the msgpack header, which refers to them by offset.
The header can then have a tight size limit, and a vector is read where it lies.
"""

import dataclasses
import struct
import types
import typing
from collections.abc import Callable
from functools import cache
from typing import Any

import msgpack
import numpy as np

from node_agent.fusion.vectors import Vector
from node_agent.limits import HEADER_BYTES_MAX

Buffer = bytes | memoryview
FLOAT64 = np.dtype("<f8")

_LENGTH = struct.Struct("<Q")
_EXTENT = struct.Struct("<QQ")
_VECTOR, _BYTES = 1, 2
_SCALARS = (bool, int, float, str)
_Check = Callable[[Any], Any]


class Malformed(ValueError):
    """These bytes are not a message."""


def pack(record: object, prefix: bytes = b"") -> bytes:
    blobs: list[Buffer] = []
    size = 0

    def set_aside(kind: int, data: Buffer) -> msgpack.ExtType:
        nonlocal size
        reference = msgpack.ExtType(kind, _EXTENT.pack(size, len(data)))
        blobs.extend((data, _padding(len(data))))
        size += len(data) + len(blobs[-1])
        return reference

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return set_aside(_VECTOR, np.ascontiguousarray(value, FLOAT64).view(np.uint8).data)
        if isinstance(value, np.generic):
            return value.item()
        fields = {"type": type(value).__name__}
        for name in _field_types(value.__class__):
            item = getattr(value, name)
            fields[name] = set_aside(_BYTES, item) if type(item) is bytes else item
        return fields

    header = msgpack.packb(record, default=plain)
    return b"".join([prefix, _LENGTH.pack(len(header)), header, _padding(len(header)), *blobs])


def unpack(data: Buffer, expected: Any) -> Any:
    """The record in `data`, which must be of the `expected` class or union of classes."""
    view = memoryview(data)
    try:
        (length,) = _LENGTH.unpack_from(view)
        if length > HEADER_BYTES_MAX:
            raise Malformed("its header is too long")
        end = _LENGTH.size + length
        blobs = view[end + len(_padding(length)) :]

        def fetch(kind: int, extent: bytes) -> Vector | memoryview:
            offset, size = _EXTENT.unpack(extent)
            if offset + size > len(blobs) or kind not in (_VECTOR, _BYTES):
                raise Malformed("it refers to data that it does not hold")
            blob = blobs[offset : offset + size]
            return np.frombuffer(blob, FLOAT64) if kind == _VECTOR else blob

        header = msgpack.unpackb(view[_LENGTH.size : end], ext_hook=fetch, use_list=False)
        return _check_for(expected)(header)
    except (ValueError, OverflowError, struct.error) as error:
        raise Malformed(str(error)[:200] or type(error).__name__) from None


def _padding(size: int) -> bytes:
    return bytes(-size % 8)


@cache
def _field_types(record_type: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(record_type)
    return {field.name: hints[field.name] for field in dataclasses.fields(record_type)}


def _require(value: Any, wanted: type) -> Any:
    if type(value) is not wanted:
        raise Malformed(f"{type(value).__name__} stands where {wanted.__name__} belongs")
    return value


@cache
def _check_for(annotation: Any) -> _Check:
    """A function that turns decoded msgpack into a value of this type, or raises."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if annotation == Vector:
        return lambda value: _require(value, np.ndarray)
    if annotation is bytes:
        return lambda value: bytes(_require(value, memoryview))
    if annotation is float:
        return lambda value: float(value) if type(value) is int else _require(value, float)
    if origin in (types.UnionType, typing.Union):
        return _union_check(arguments)
    if origin is dict:
        key, item = map(_check_for, arguments)
        return lambda value: {key(k): item(v) for k, v in _require(value, dict).items()}
    if origin is tuple and arguments[-1] is Ellipsis:
        item = _check_for(arguments[0])
        return lambda value: tuple(map(item, _require(value, tuple)))
    if origin is tuple:
        items = [_check_for(argument) for argument in arguments]
        return lambda value: tuple(f(v) for f, v in zip(items, _require(value, tuple), strict=True))
    if dataclasses.is_dataclass(annotation):
        return _record_check(annotation)
    return lambda value: _require(value, annotation)


def _union_check(choices: tuple[Any, ...]) -> _Check:
    if type(None) in choices:
        present = _union_check(tuple(choice for choice in choices if choice is not type(None)))
        return lambda value: None if value is None else present(value)
    if len(choices) == 1:
        return _check_for(choices[0])
    checks = {choice.__name__: _check_for(choice) for choice in choices}

    def check(value: Any) -> Any:
        name = _require(_require(value, dict).get("type"), str)
        if name not in checks:
            raise Malformed(f"a message of type {name!r} does not belong here")
        return checks[name](value)

    return check


def _record_check(record_type: Any) -> _Check:
    annotations = _field_types(record_type)
    keys = {"type", *annotations}
    # Most fields are scalars that are right as they come, and a call for each would show.
    fields = [
        (name, annotation if annotation in _SCALARS else None, _check_for(annotation))
        for name, annotation in annotations.items()
    ]

    def check(value: Any) -> Any:
        if (
            _require(value, dict).keys() != keys
            or _require(value["type"], str) != record_type.__name__
        ):
            raise Malformed(f"these are not the fields of {record_type.__name__}")
        items = [
            item if type(item := value[name]) is scalar else convert(item)
            for name, scalar, convert in fields
        ]
        return record_type(*items)

    return check
