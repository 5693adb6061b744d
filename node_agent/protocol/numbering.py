"""Plan numbers, which the coordinator and the nodes both make, and which must never repeat.

The high bits of a plan number are its generation, and the low 32 bits name its author. Whoever
makes a plan takes the generation after the highest that it has seen. The coordinator has all the
low bits set, so its plan beats any that the nodes make in the same generation.
"""

_AUTHOR_BITS = 32
_COORDINATOR = (1 << _AUTHOR_BITS) - 1


def generation_of(plan_number: int) -> int:
    return plan_number >> _AUTHOR_BITS


def coordinators_number(generation: int) -> int:
    return generation << _AUTHOR_BITS | _COORDINATOR


def nodes_number(generation: int, incarnation: int) -> int:
    """Return the number for a plan that a node makes.

    The author is the process and not the node, because a node that restarts forgets which numbers
    it has used.
    """
    return generation << _AUTHOR_BITS | incarnation % _COORDINATOR


def is_made_by_nodes(plan_number: int) -> bool:
    return plan_number > 0 and plan_number & _COORDINATOR != _COORDINATOR
