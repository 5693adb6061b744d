"""Writes dataclasses as msgpack, and checks them against their annotations as it reads them.

A dataclass is an array of its fields, and one of several choices is `[tag, array]`, so no name in
the code reaches the wire. Vectors and byte strings stand behind the msgpack header, which refers
to them by offset. The header can then have a tight size limit, and a vector is read where it lies.
"""

import dataclasses
import struct
import types
import typing
from collections.abc import Callable, Sequence
from enum import Enum
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import msgpack
import numpy as np

from node_agent.fusion.vectors import Bits, Vector
from node_agent.limits import HEADER_BYTES_MAX

Buffer = bytes | memoryview
FLOAT64 = np.dtype("<f8")

_LENGTH = struct.Struct("<Q")
_EXTENT = struct.Struct("<QQ")
_VECTOR, _BYTES, _LONG_BITS = 1, 2, 3
_Convert = Callable[[Any], Any]


class Malformed(ValueError):
    """These bytes are not a message."""


class _LongBits(int):
    """An integer that was too long for msgpack. Only a field of type `Bits` accepts it."""


class _Form(NamedTuple):
    """How the values of one annotation are written and read."""

    write: _Convert | None
    """This prepares a value for msgpack. It is None if msgpack takes the value as it is."""
    read: _Convert
    """This checks what msgpack has read, and makes the value of it."""


def pack(value: object, annotation: Any, prefix: bytes = b"") -> bytes:
    """Return the value as bytes. `annotation` is its dataclass, or a union that holds that."""
    blobs: list[Buffer] = []
    size = 0

    def plain(item: Any) -> Any:
        """Stand in for what msgpack cannot write: a numpy number, a long integer or an array."""
        nonlocal size
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, int):
            return msgpack.ExtType(_LONG_BITS, bits_to_bytes(item))
        is_bytes = item.dtype == np.uint8
        data = (item if is_bytes else np.ascontiguousarray(item, FLOAT64).view(np.uint8)).data
        reference = msgpack.ExtType(_BYTES if is_bytes else _VECTOR, _EXTENT.pack(size, len(data)))
        blobs.extend((data, padding(len(data))))
        size += len(data) + len(blobs[-1])
        return reference

    write = _form_of(annotation).write
    header = msgpack.packb(write(value) if write else value, default=plain)
    return b"".join([prefix, _LENGTH.pack(len(header)), header, padding(len(header)), *blobs])


def unpack(data: Buffer, annotation: Any) -> Any:
    """Return the value that `pack` turned into these bytes, or raise `Malformed`."""
    view = memoryview(data)
    try:
        (length,) = _LENGTH.unpack_from(view)
        if length > HEADER_BYTES_MAX:
            raise Malformed("its header is too long")
        end = _LENGTH.size + length
        blobs = view[end + len(padding(length)) :]

        def fetch(kind: int, content: bytes) -> Vector | memoryview | int:
            if kind == _LONG_BITS:
                return _LongBits.from_bytes(content, "little")
            offset, size = _EXTENT.unpack(content)
            if offset + size > len(blobs) or kind not in (_VECTOR, _BYTES):
                raise Malformed("it refers to data that it does not hold")
            blob = blobs[offset : offset + size]
            return np.frombuffer(blob, FLOAT64) if kind == _VECTOR else blob

        header = msgpack.unpackb(view[_LENGTH.size : end], ext_hook=fetch, use_list=False)
        return _form_of(annotation).read(header)
    except (ValueError, OverflowError, struct.error) as error:
        raise Malformed(str(error)[:200] or type(error).__name__) from None


def padding(size: int) -> bytes:
    """Return the zeros that fill `size` up to a multiple of 8, so that what follows is aligned."""
    return bytes(-size % 8)


def bits_to_bytes(bits: int) -> bytes:
    return bits.to_bytes((bits.bit_length() + 7) // 8, "little")


def _require(value: Any, wanted: type) -> Any:
    if type(value) is not wanted:
        raise Malformed(f"{type(value).__name__} stands where {wanted.__name__} belongs")
    return value


def _read_bits(value: Any) -> int:
    if type(value) not in (int, _LongBits) or value < 0:
        raise Malformed("a set of bits is missing")
    return int(value)


@cache
def _form_of(annotation: Any) -> _Form:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if annotation == Vector:
        return _Form(None, lambda value: _require(value, np.ndarray))
    if annotation == Bits:
        return _Form(None, _read_bits)
    if annotation is bytes:
        return _Form(lambda v: np.frombuffer(v, np.uint8), lambda v: bytes(_require(v, memoryview)))
    if annotation is float:
        return _Form(None, lambda v: float(v) if type(v) is int else _require(v, float))
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return _Form(attrgetter("value"), lambda value: annotation(_require(value, str)))
    if origin is typing.Literal:
        return _Form(None, lambda value: arguments[arguments.index(_require(value, str))])
    if origin in (types.UnionType, typing.Union):
        return _optional_form(arguments) if type(None) in arguments else _choice_form(arguments)
    if origin is dict:
        return _dict_form(arguments[1])
    if origin is tuple and arguments[-1] is Ellipsis:
        return _sequence_form(arguments[0])
    if origin is tuple:
        return _row_form(arguments, tuple, lambda *items: items)
    if dataclasses.is_dataclass(annotation):
        hints = typing.get_type_hints(annotation, include_extras=True)
        names = [field.name for field in dataclasses.fields(annotation)]
        # `attrgetter` is faster, but gives a tuple only for two names or more.
        items_of = (
            attrgetter(*names) if len(names) > 1 else lambda v: [getattr(v, n) for n in names]
        )
        return _row_form([hints[name] for name in names], items_of, annotation)  # type: ignore[arg-type]
    return _Form(None, lambda value: _require(value, annotation))


def _dict_form(item_annotation: Any) -> _Form:
    write_item, read_item = _form_of(item_annotation)

    def read(value: Any) -> Any:
        return {_require(key, str): read_item(item) for key, item in _require(value, dict).items()}

    if write_item is None:
        return _Form(None, read)
    return _Form(lambda value: {key: write_item(item) for key, item in value.items()}, read)


def _sequence_form(item_annotation: Any) -> _Form:
    write_item, read_item = _form_of(item_annotation)

    def read(value: Any) -> Any:
        return tuple(map(read_item, _require(value, tuple)))

    if write_item is None:
        return _Form(None, read)
    return _Form(lambda value: list(map(write_item, value)), read)


def _optional_form(choices: tuple[Any, ...]) -> _Form:
    others = tuple(choice for choice in choices if choice is not type(None))
    write_other, read_other = _choice_form(others) if len(others) > 1 else _form_of(others[0])

    def read(value: Any) -> Any:
        return None if value is None else read_other(value)

    if write_other is None:
        return _Form(None, read)
    return _Form(lambda value: None if value is None else write_other(value), read)


def _choice_form(choices: tuple[Any, ...]) -> _Form:
    """Return the form of a union, whose values are written with a tag that names their class.

    A class that travels between hosts has a fixed `tag`. Any other, such as a part of the job that
    a launcher gives to a node, is tagged with its name.
    """
    tags = {choice: getattr(choice, "tag", choice.__name__) for choice in choices}
    forms = {tag: _form_of(choice) for choice, tag in tags.items()}

    def write(value: Any) -> Any:
        tag = tags[type(value)]
        return tag, convert(value) if (convert := forms[tag].write) else value

    def read(value: Any) -> Any:
        tag, content = _require(value, tuple)
        if _require(tag, str) not in forms:
            raise Malformed(f"a message of type {tag!r} does not belong here")
        return forms[tag].read(content)

    return _Form(write, read)


def _row_form(annotations: Sequence[Any], items_of: _Convert, build: Callable[..., Any]) -> _Form:
    """Return the form of a dataclass or a tuple of fixed length, which is written as an array."""
    forms = [_form_of(annotation) for annotation in annotations]
    writers = [(place, form.write) for place, form in enumerate(forms) if form.write]
    readers = [(annotation, form.read) for annotation, form in zip(annotations, forms, strict=True)]

    def write(value: Any) -> Any:
        items = list(items_of(value))
        for place, convert in writers:
            items[place] = convert(items[place])
        return items

    def read(value: Any) -> Any:
        if len(_require(value, tuple)) != len(readers):
            raise Malformed("it has too few fields, or too many")
        # Most fields are scalars that already have the right type, and we save the call for those.
        # Bytes are always checked, because they belong behind the header and not in it.
        items = [
            item if type(item) is kind and kind is not bytes else check(item)
            for item, (kind, check) in zip(value, readers, strict=True)
        ]
        return build(*items)

    return _Form(write, read)
