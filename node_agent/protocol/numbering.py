"""Plan numbers, which the coordinator and the nodes both make, and which must never repeat.

A number is a generation, and below that 32 bits for its author. Whoever makes a plan takes the
generation after the highest that it has seen.
"""

_AUTHOR_BITS = 32
_COORDINATOR = (1 << _AUTHOR_BITS) - 1


def generation_of(number: int) -> int:
    return number >> _AUTHOR_BITS


def coordinators_number(generation: int) -> int:
    return generation << _AUTHOR_BITS | _COORDINATOR


def nodes_number(generation: int, incarnation: int) -> int:
    """By the process and not the node, since a node that restarts forgets what it has made."""
    return generation << _AUTHOR_BITS | incarnation % _COORDINATOR


def is_made_by_nodes(number: int) -> bool:
    return number > 0 and number & _COORDINATOR != _COORDINATOR
