"""Sets of nodes, which travel as bits, and the list of names that gives the bits their meaning."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from node_agent.limits import FRAME_BYTES_MAX
from node_agent.protocol.codec import Malformed


def bits_of(indices: Iterable[int]) -> int:
    return sum(1 << index for index in set(indices))


def holds(bits: int, index: int) -> bool:
    """Whether the node with this index is in the set."""
    return bool(bits >> index & 1)


def indices_in(bits: int) -> Iterator[int]:
    return (index for index, digit in enumerate(reversed(f"{bits:b}")) if digit == "1")


def names_in(bits: int, names: Sequence[str]) -> list[str]:
    """Name the nodes in the set. A node that was added after the list was made is left out."""
    return [names[index] for index in indices_in(bits) if index < len(names)] if bits else []


def pack_names(names: Sequence[str]) -> bytes:
    return zlib.compress("\n".join(names).encode())


@lru_cache(maxsize=1)
def unpack_names(roster: bytes) -> Sequence[str]:
    try:
        return zlib.decompressobj().decompress(roster, FRAME_BYTES_MAX).decode().split("\n")
    except (zlib.error, UnicodeError):
        raise Malformed("its list of names is damaged") from None
