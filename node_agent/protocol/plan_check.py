"""What a node makes sure of before it takes a plan from the coordinator."""

import math
from collections.abc import Set

from node_agent.errors import InputError
from node_agent.fusion.rules import RULES
from node_agent.fusion.spaces import Space
from node_agent.protocol.codec import Malformed
from node_agent.protocol.messages import Plan
from node_agent.protocol.roster import unpack_names


def check_plan(plan: Plan, own: Space | None, neighbours: Set[int], *, is_first: bool) -> None:
    """Raises `Malformed`. Only the first plan settles the hypotheses and the motion."""
    terms = plan.terms
    space, located = terms.space or own, {link.index for link in plan.links if link.address}
    if not (
        space is not None
        and plan.method in RULES
        and set(plan.used) <= located
        and {link.index for link in plan.links} <= neighbours
        and min(terms.batch, terms.depth, terms.window) >= 1
        and (terms.prior is None or space.is_posterior(terms.prior))
        and (not terms.is_clocked if terms.period_s is None else 0 < terms.period_s < math.inf)
    ):
        raise Malformed("it is an impossible plan")
    unpack_names(plan.roster)
    try:
        if is_first and own is not None:
            own.order_for(space)
        if is_first and terms.motion is not None:
            terms.motion.fitted_to(space)
    except InputError as error:
        raise Malformed(f"its hypotheses are not ours: {error}") from None
