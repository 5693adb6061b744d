"""Exact fusion on the shallowest spanning tree."""

from collections.abc import Callable

from coordinator.methods.tuning import Network, TunedMethod
from coordinator.settings import Settings
from node_agent.fusion.certificate import UNIT_ROUNDOFF, Schedule
from topologies.distances import shallowest_tree


class Tree(TunedMethod):
    rule = "tree"
    exact_round: int

    def __init__(self, whole: Network, settings: Settings) -> None:
        self._tree = shallowest_tree(whole.links, whole.extent.centres)
        super().__init__(Network(self._tree.links), rate=0.0)
        self.exact_round = self._tree.diameter
        self._height = int(self._tree.depths.max())

    def parameters(self, node: int, index_of: Callable[[int], int] = int) -> dict[str, float]:
        parent = int(self._tree.parents[node])
        return {
            "parent": index_of(parent) if parent >= 0 else -1,
            "depth": int(self._tree.depths[node]),
            "height": self._height,
            "swap": int(self._tree.centre_is_link),
        }

    def rounding_error(self, rounds: int) -> float:
        """All terms have one sign, so each addition on the way up costs one rounding at most."""
        additions = min(self.network.count, (self._height + 1) * self.network.max_degree)
        return UNIT_ROUNDOFF * (2 + additions)

    def messages(self, rounds: int) -> int:
        return 2 * self.network.link_count

    def schedule(self, fixed_rounds: int | None = None) -> Schedule:
        """The tree cannot stop half-way, not even where a fault has made it deeper."""
        return super().schedule(max(fixed_rounds or 0, self.exact_round))
