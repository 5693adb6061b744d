"""Settling on the run's hypotheses."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from node_agent.errors import InputError
from node_agent.fusion.hypotheses import Hypotheses


def agree(given: Hypotheses | None, brought: Sequence[Hypotheses]) -> Hypotheses:
    """The coordinator's own, or else those that most nodes bring, as the first of them has them."""
    if given is None:
        counts = Counter(brought)
        if len(counts) > 1:
            label_sets = {each: frozenset(map(str.casefold, each.labels)) for each in counts}
            votes = Counter(label_sets[each] for each in brought)
            given = max(counts, key=lambda each: votes[label_sets[each]])
        else:
            given = brought[0]
    grids = Counter(each.grid for each in brought if each.grid and each.count == given.count)
    if grids and given.grid is None and given.text is None:
        return replace(given, grid=grids.most_common(1)[0][0])
    return given


def mismatch(own: Hypotheses | None, agreed: Hypotheses) -> str | None:
    """Why a node with these hypotheses cannot take part, if it cannot."""
    try:
        if own is not None:
            own.order_for(agreed)
    except InputError as error:
        return f"its hypotheses are not the run's: {error}"
    return None
