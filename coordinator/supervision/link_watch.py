"""Which links are down, by what the nodes at their ends say.

Each status lists the neighbours that its sender does not hear. Here the sender is the *listener*,
and such a neighbour is the *speaker*.
"""

from collections.abc import Iterator, Mapping

from coordinator.supervision.members import Member
from coordinator.supervision.news import Link
from node_agent.protocol.numbering import generation_of


def link_between(first: int, second: int) -> Link:
    return min(first, second), max(first, second)


def silences(members: Mapping[int, Member]) -> Iterator[tuple[Member, Member]]:
    """Yield each listener with each neighbour that it should hear and does not."""
    for listener in members.values():
        for index in listener.status.unheard if listener.status else ():
            if (speaker := members.get(index)) and _is_witness(listener, speaker):
                yield listener, speaker


def works(link: Link, members: Mapping[int, Member]) -> bool:
    """Whether both ends of a link are among `members`, and each says that it hears the other."""
    first, second = map(members.get, link)
    if first is None or second is None:
        return False
    return _hears(first, second) and _hears(second, first)


def _hears(listener: Member, speaker: Member) -> bool:
    return (
        listener.status is not None
        and _is_witness(listener, speaker)
        and speaker.index not in listener.status.unheard
    )


def _is_witness(listener: Member, speaker: Member) -> bool:
    """Whether the listener's status says anything about its link with this speaker.

    Nodes learn each other's addresses from their plans. A status that was sent under an older plan
    may speak of an earlier process of that name, or of a link that nobody had dialled yet.
    """
    if listener.status is None or listener.located_since is None or speaker.located_since is None:
        return False
    generation = generation_of(listener.status.plan_number)
    return generation >= max(listener.located_since, speaker.located_since)
