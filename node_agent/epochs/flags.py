"""What travels beside a batch's vector: one integer, of which the nodes take the union.

For each epoch it has a bit for every node that is *quiet* (it heard nothing), and one for every
node that is *absent* (it passes the others' sums on, but its own evidence is not to be had). Above
those of all epochs come the belief space's marks for each epoch.
"""

from typing import NamedTuple


class Layout(NamedTuple):
    nodes: int
    """One more than the highest index in the plan."""
    epochs: int
    width: int

    def pack(self, row: int, quiet: int, absent: int, marks: int) -> int:
        of_nodes = (quiet | absent << self.nodes) << 2 * self.nodes * row
        return of_nodes | marks << 2 * self.nodes * self.epochs + self.width * row

    def unpack(self, flags: int, row: int) -> tuple[int, int, int]:
        """Quiet, absent and the marks, in that epoch of the batch."""
        if not flags:
            return 0, 0, 0
        of_nodes, all_nodes = flags >> 2 * self.nodes * row, (1 << self.nodes) - 1
        marks = flags >> 2 * self.nodes * self.epochs + self.width * row
        if marks:
            marks &= (1 << self.width) - 1
        return of_nodes & all_nodes, of_nodes >> self.nodes & all_nodes, marks
