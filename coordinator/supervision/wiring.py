"""Plans for whichever nodes and links are working."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from coordinator.methods import Design, Network, design_for
from coordinator.methods.choice import check_runnable
from coordinator.supervision.roster import Member, Roster
from coordinator.supervision.terms import Brief, Charter, Link
from node_agent.errors import InputError
from node_agent.protocol.messages import Plan, Wire
from topologies import matrices


def link_between(first: int, second: int) -> Link:
    return min(first, second), max(first, second)


@dataclass(frozen=True)
class Island:
    """A connected set of working nodes. Its design numbers them by their place in `indices`."""

    indices: list[int]
    design: Design


def islands(brief: Brief, members: Collection[int], down: Collection[Link]) -> list[Island]:
    if len(members) == len(brief.names) and not down:
        return [Island(list(range(len(members))), brief.design)]
    rows, columns = brief.network.links.nonzero()
    working = [
        (a, b)
        for a, b in zip(rows.tolist(), columns.tolist(), strict=True)
        if a < b and a in members and b in members and (a, b) not in down
    ]
    links = matrices.from_links(len(brief.names), *np.array(working, np.intp).reshape(-1, 2).T)
    _, labels = csgraph.connected_components(links)
    groups: dict[int, list[int]] = {}
    for index in sorted(members):
        groups.setdefault(labels[index], []).append(index)
    return [Island(group, _design(brief, links[group][:, group])) for group in groups.values()]


def _design(brief: Brief, links: matrices.Sparse) -> Design:
    """The user's rho, step or method need not suit what is left of the graph."""
    network, settings = Network(links.sorted_indices()), brief.settings
    for attempt in (settings, replace(settings, rho=None, step=None)):
        with contextlib.suppress(InputError):
            design = design_for(network, attempt)
            check_runnable(design, attempt)
            return design
    return design_for(network, replace(settings, method="tree"))


@dataclass(frozen=True)
class Occasion:
    """What all the plans of one replanning share."""

    number: int
    open_epoch: int
    horizon: int
    window: int


def plans_for(
    island: Island,
    members: Mapping[int, Member],
    roster: Roster,
    brief: Brief,
    charter: Charter,
    occasion: Occasion,
) -> Iterator[tuple[Member, Plan]]:
    design, settings = island.design, brief.settings
    inside = set(island.indices)
    excluded = tuple(name for index, name in enumerate(brief.names) if index not in inside)
    everyone = "\n".join(brief.names).encode() if occasion.number > 1 else b""
    relays_only = all(members[index].is_relay for index in island.indices)
    has_programs = any(member.hello.span is None for member in members.values())
    for place, index in enumerate(island.indices):
        member = members[index]
        # A live program may need a relay after the others' files have ended.
        span = None if member.is_relay and has_programs else charter.span
        used = {island.indices[other] for other in matrices.neighbours(design.network.links, place)}
        wires = tuple(
            Wire(other, peer.hello.address, max(member.since, peer.since), other in used)
            for other in roster.neighbours(index)
            if (peer := members.get(other))
        )
        yield (
            member,
            Plan(
                run=charter.run,
                number=occasion.number,
                wires=wires,
                excluded=excluded,
                everyone=everyone,
                method=design.rule,
                parameters=design.parameters(place, island.indices.__getitem__),
                diameter=design.network.extent.diameter_at_most,
                schedule=design.schedule(settings.rounds),
                tolerance=settings.tolerance if settings.rounds is None else 1.0,
                hypotheses=None
                if member.hello.hypotheses == charter.hypotheses
                else charter.hypotheses,
                prior=brief.prior,
                motion=charter.motion,
                first_epoch=charter.first_epoch,
                joins_late=member.joins_late,
                open_epoch=occasion.open_epoch,
                stop_epoch=span[1] if span else None,
                horizon=occasion.horizon,
                window=occasion.window,
                send_posteriors=brief.wants_every_belief or place == 0,
                relays_only=relays_only,
            ),
        )
