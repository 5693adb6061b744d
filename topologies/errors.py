"""The one error of this package, and the sizes past which it is raised."""

NODES_MAX = 200_000
LINKS_MAX = 2_000_000
NESTING_MAX = 100


class TopologyError(ValueError):
    """A graph cannot be made, read or used."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def check_size(nodes: float, links: float) -> None:
    if nodes > NODES_MAX:
        raise TopologyError(f"the graph has more nodes than the limit of {NODES_MAX:,}")
    if links > LINKS_MAX:
        raise TopologyError(f"the graph has more links than the limit of {LINKS_MAX:,}")
