"""What travels beside a batch's vector: one integer, of whose bits the nodes take the union.

For each epoch it has a bit for every node that is *quiet*, which heard nothing, and one for every
node that is *absent*, which passes the others' sums on although its own evidence is gone. Above
the bits of all epochs come the belief space's marks, row by row.
"""

from typing import NamedTuple

import numpy as np

from node_agent.fusion.vectors import Mask
from node_agent.protocol.codec import bits_to_bytes


class Layout(NamedTuple):
    nodes: int
    """One more than the highest index in the plan."""
    epochs: int
    mark_count: int
    """How many marks a row has."""

    def pack_nodes(self, row: int, quiet: int, absent: int) -> int:
        return (quiet | absent << self.nodes) << 2 * self.nodes * row

    def unpack_nodes(self, flags: int, row: int) -> tuple[int, int]:
        """The nodes that were quiet in this epoch of the batch, and those that were absent."""
        of_row, all_nodes = flags >> 2 * self.nodes * row, (1 << self.nodes) - 1
        return of_row & all_nodes, of_row >> self.nodes & all_nodes

    def pack_marks(self, marks: Mask | None) -> int:
        if marks is None:
            return 0
        packed = np.packbits(marks, bitorder="little").tobytes()
        return int.from_bytes(packed, "little") << self._marks_start

    def unpack_marks(self, flags: int) -> Mask | None:
        if not (bits := flags >> self._marks_start):
            return None
        count = self.epochs * self.mark_count
        packed = np.frombuffer(bits_to_bytes(bits), np.uint8)
        marks = np.unpackbits(packed, count=count, bitorder="little")
        return marks.view(bool).reshape(self.epochs, self.mark_count)

    @property
    def _marks_start(self) -> int:
        return 2 * self.nodes * self.epochs
