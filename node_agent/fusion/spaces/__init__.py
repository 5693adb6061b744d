"""The belief spaces. To add one, write a `BeliefSpace` and add it to `Space`.

Code outside `fusion` gets a space from the functions here, and then asks the space itself.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.grid import Grid, GridSpace
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.fusion.spaces.linear import Gaussian

FiniteSpace = Hypotheses | GridSpace
"""A space with a list of hypotheses, each of which gets a probability."""
Space = FiniteSpace | GaussianSpace
SpaceLike = int | Iterable[object] | Grid | Gaussian | Space


def space_of(given: SpaceLike) -> Space:
    """The space for a count, some labels, a grid or a Gaussian."""
    if isinstance(given, Space):
        return given
    if isinstance(given, Gaussian):
        return GaussianSpace.of(given)
    return GridSpace(given) if isinstance(given, Grid) else Hypotheses.of(given)


def space_of_labels(given: int | Iterable[object]) -> FiniteSpace:
    """The space for a count or some labels, such as a table's headings."""
    return Hypotheses.of(given)


def space_from_json(saved: Mapping[str, Any], read_labels: Callable[[], FiniteSpace]) -> Space:
    """The space that gave these keys as its `as_json`. Labels are stored apart from them."""
    if gaussian := saved.get("gaussian"):
        prior = Gaussian(gaussian["mean"], gaussian["covariance"])
        return GaussianSpace.of(prior, gaussian["axes"], gaussian["z"])
    return GridSpace(Grid(**saved["grid"])) if saved["grid"] else read_labels()


def common_space(given: Space | None, brought: Sequence[Space]) -> Space:
    """The space of a run: the one that was `given`, or else the one that most nodes bring.

    Nodes may list the same labels in different orders. The first of them then sets the order.
    """
    if given is None:
        counts = Counter(brought)
        given = next(iter(counts))
        if len(counts) > 1:
            votes = Counter(each.identity for each in brought)
            given = max(counts, key=lambda each: votes[each.identity])
    return given.with_positions_from(brought)
