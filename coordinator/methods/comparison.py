"""`plan`: what every method would cost on a graph, and what would break the graph."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import networkx as nx

from coordinator.methods.choice import fastest, tune, tune_all
from coordinator.methods.tuning import Network, TunedMethod
from coordinator.settings import ROUNDS_MAX, Settings
from node_agent.names import listing
from topologies.matrices import adjacency
from topologies.spectra import DENSE_NODES_MAX


@dataclass(frozen=True)
class Cost:
    """Of one epoch, until the sum's relative error is within the tolerance."""

    rate: float
    rounds: int
    messages: int
    rounding: float
    """The relative error that rounding may add in those rounds."""
    tuning: Mapping[str, float | int | str]

    @classmethod
    def of(cls, tuned: TunedMethod, tolerance: float) -> "Cost":
        rounds = tuned.rounds_for(tolerance)
        rounding = tuned.rounding_error(rounds)
        return cls(tuned.rate, rounds, tuned.messages(rounds), rounding, dict(tuned.details))


@dataclass(frozen=True, repr=False)
class Comparison:
    """Shows itself as the table of `beliefmesh plan`."""

    nodes: int
    links: int
    diameter: int
    diameter_at_most: int
    """Above `diameter` only on a graph too large to search from every node."""
    bridges: list[tuple[str, str]]
    cut_nodes: list[str]
    tolerance: float
    methods: Mapping[str, Cost]
    auto: str
    why: str

    def as_dict(self) -> dict[str, Any]:
        """What `beliefmesh plan --json` prints."""
        facts = asdict(self)
        for entry in facts["methods"].values():
            entry |= entry.pop("tuning")
        return facts

    def __repr__(self) -> str:
        return "\n".join(_lines(self))


def compare(graph: nx.Graph, settings: Settings) -> Comparison:
    network = Network(adjacency(graph))
    designs = tune_all(network, settings)
    costs = {method: Cost.of(tuned, settings.tolerance) for method, tuned in designs.items()}
    # `auto` takes no tuning, so it chooses among the methods as they come.
    plain = Settings(tolerance=settings.tolerance)
    for method in designs.keys() & {"urw", "uniform"}:
        designs[method] = tune(network, replace(plain, method=method))
    best = fastest(designs, plain)
    return Comparison(
        network.count,
        network.link_count,
        network.extent.diameter_at_least,
        network.extent.diameter_at_most,
        *_weak_points(graph),
        tolerance=settings.tolerance,
        methods=costs,
        auto=best.method,
        why=str(best.details["why"]),
    )


def _weak_points(graph: nx.Graph) -> tuple[list[tuple[str, str]], list[str]]:
    """A bridge is a biconnected block of two nodes, and a cut node lies in several blocks."""
    blocks = list(nx.biconnected_components(graph))
    pairs = {frozenset(block) for block in blocks if len(block) == 2}
    memberships = Counter(node for block in blocks for node in block)
    bridges = [link for link in graph.edges if frozenset(link) in pairs] if pairs else []
    return bridges, [node for node in graph if memberships[node] > 1]


def _lines(found: Comparison) -> Iterator[str]:
    diameter = f"{found.diameter:,}"
    if found.diameter_at_most > found.diameter:
        diameter += f" to {found.diameter_at_most:,}"
    yield f"nodes {found.nodes:,}, links {found.links:,}, diameter {diameter}"
    yield ""
    rows = [("method", "rate", "rounds", "messages", "")] + [
        (method, _rate(cost.rate), f"{cost.rounds:,}", f"{cost.messages:,}", _remarks(cost, found))
        for method, cost in found.methods.items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for method, *figures, remarks in rows:
        cells = (method.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), remarks)
        yield "  ".join(("", *cells)).rstrip()
    yield ""
    yield (
        f"Rounds until the sum's relative error is within {found.tolerance:g}. "
        "No method can beat the diameter."
    )
    if found.nodes > DENSE_NODES_MAX:
        yield "On a graph of this size, rates and rounds are safe upper bounds."
    yield f"auto: {found.why}"
    yield _weak_point_line("bridges", [f"{first} -- {second}" for first, second in found.bridges])
    yield _weak_point_line("cut nodes", found.cut_nodes)


def _rate(rate: float) -> str:
    """With enough digits to tell it from 1."""
    if not rate:
        return "exact"
    return f"{rate:.{max(4, 1 - math.floor(math.log10(max(1 - rate, 1e-15))))}f}"


def _remarks(cost: Cost, found: Comparison) -> str:
    remarks = [f"{key} {cost.tuning[key]:.6g}" for key in ("rho", "step") if key in cost.tuning]
    for key, noun in (("self_loops", "self-loops"), ("deleted_links", "deleted links")):
        if cost.tuning.get(key):
            remarks.append(f"{noun} {cost.tuning[key]:,}")
    if cost.rounds > ROUNDS_MAX:
        remarks.append("too many rounds to run")
    elif cost.rounding > found.tolerance:
        remarks.append(f"rounding may add {cost.rounding:.1e}")
    return ", ".join(remarks)


def _weak_point_line(kind: str, names: list[str]) -> str:
    return f"{kind} ({len(names):,}): {listing(names)}" if names else f"{kind}: none"
