"""What a node makes sure of before it takes a plan from the coordinator."""

from collections.abc import Set

from node_agent.errors import InputError
from node_agent.fusion.rules import RULES
from node_agent.fusion.run import RunOutline
from node_agent.protocol.codec import Malformed
from node_agent.protocol.messages import Plan
from node_agent.protocol.roster import unpack_names


def check_plan(plan: Plan, own: RunOutline, neighbours: Set[int], *, is_first: bool) -> None:
    """Raise `Malformed` if the plan is impossible.

    `own` is what the node itself knows of the run. A node takes its run from its first plan, so
    the run is checked only in that one.
    """
    located, pace = {link.index for link in plan.links if link.address}, plan.pace
    if not (
        plan.method in RULES
        and set(plan.used) <= located
        and {link.index for link in plan.links} <= neighbours
        and min(pace.batch, pace.depth, pace.window) >= 1
    ):
        raise Malformed("it is an impossible plan")
    unpack_names(plan.roster)  # This raises if the list is damaged.
    if not is_first:
        return
    try:
        plan.run.with_space(own.space).check(own)
    except InputError as error:
        raise Malformed(f"its run is not one that we can join: {error}") from None
