"""Which links are down, by what the nodes at their ends say."""

from collections.abc import Iterator, Mapping

from coordinator.supervision.members import Member
from coordinator.supervision.news import Link
from node_agent.protocol.numbering import generation_of


def link_between(first: int, second: int) -> Link:
    return min(first, second), max(first, second)


def is_witness(listener: Member, speaker: Member) -> bool:
    """Whether the one has been told where the other is, so that its silence means something."""
    if listener.status is None or listener.since is None or speaker.since is None:
        return False
    return generation_of(listener.status.plan_number) >= max(listener.since, speaker.since)


def silences(members: Mapping[int, Member]) -> Iterator[tuple[Member, Member]]:
    """Each pair of a listener and a neighbour that it does not hear."""
    for listener in members.values():
        for index in listener.status.unheard if listener.status else ():
            if (speaker := members.get(index)) and is_witness(listener, speaker):
                yield listener, speaker


def works(link: Link, members: Mapping[int, Member]) -> bool:
    """Whether each end has said that it hears the other."""

    def hears(listener: Member, speaker: Member) -> bool:
        return is_witness(listener, speaker) and speaker.index not in listener.status.unheard  # type: ignore[union-attr]

    first, second = map(members.get, link)
    return bool(first and second and hears(first, second) and hears(second, first))
