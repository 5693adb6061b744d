"""Plans for whichever nodes and links are working."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from coordinator.methods import Network, TunedMethod, tune
from coordinator.methods.choice import check_runnable
from coordinator.supervision.roster import Member, Roster
from coordinator.supervision.terms import AgreedRun, Link, RunRequest
from node_agent.errors import InputError
from node_agent.protocol.messages import Plan, PlannedLink
from topologies import matrices


def link_between(first: int, second: int) -> Link:
    return min(first, second), max(first, second)


@dataclass(frozen=True)
class Island:
    """A connected set of working nodes. Its tuned numbers them by their place in `indices`."""

    indices: list[int]
    tuned: TunedMethod


def islands(request: RunRequest, members: Collection[int], down: Collection[Link]) -> list[Island]:
    if len(members) == len(request.names) and not down:
        return [Island(list(range(len(members))), request.tuned)]
    rows, columns = request.network.links.nonzero()
    working = [
        (a, b)
        for a, b in zip(rows.tolist(), columns.tolist(), strict=True)
        if a < b and a in members and b in members and (a, b) not in down
    ]
    links = matrices.from_links(len(request.names), *np.array(working, np.intp).reshape(-1, 2).T)
    _, labels = csgraph.connected_components(links)
    groups: dict[int, list[int]] = {}
    for index in sorted(members):
        groups.setdefault(labels[index], []).append(index)
    return [Island(group, _tuned(request, links[group][:, group])) for group in groups.values()]


def _tuned(request: RunRequest, links: matrices.Sparse) -> TunedMethod:
    """The user's rho, step or method need not suit what is left of the graph."""
    network, settings = Network(links.sorted_indices()), request.settings
    for attempt in (settings, replace(settings, rho=None, step=None)):
        with contextlib.suppress(InputError):
            tuned = tune(network, attempt)
            check_runnable(tuned, attempt)
            return tuned
    return tune(network, replace(settings, method="tree"))


@dataclass(frozen=True)
class PlanContext:
    """What all the plans of one replanning share."""

    number: int
    open_epoch: int
    horizon: int
    window: int


def plans_for(
    island: Island,
    members: Mapping[int, Member],
    roster: Roster,
    request: RunRequest,
    agreed: AgreedRun,
    context: PlanContext,
) -> Iterator[tuple[Member, Plan]]:
    tuned, settings = island.tuned, request.settings
    inside = set(island.indices)
    excluded = tuple(name for index, name in enumerate(request.names) if index not in inside)
    everyone = "\n".join(request.names).encode() if context.number > 1 else b""
    relays_only = all(members[index].is_relay for index in island.indices)
    has_programs = any(member.hello.span is None for member in members.values())
    for place, index in enumerate(island.indices):
        member = members[index]
        # A live program may need a relay after the others' files have ended.
        span = None if member.is_relay and has_programs else agreed.span
        used = {island.indices[other] for other in matrices.neighbours(tuned.network.links, place)}
        wires = tuple(
            PlannedLink(other, peer.hello.address, max(member.since, peer.since), other in used)
            for other in roster.neighbours(index)
            if (peer := members.get(other))
        )
        yield (
            member,
            Plan(
                run=agreed.run,
                number=context.number,
                wires=wires,
                excluded=excluded,
                everyone=everyone,
                method=tuned.rule,
                parameters=tuned.parameters(place, island.indices.__getitem__),
                diameter=tuned.network.extent.diameter_at_most,
                schedule=tuned.schedule(settings.rounds),
                tolerance=settings.bound_allowed,
                hypotheses=None
                if member.hello.hypotheses == agreed.hypotheses
                else agreed.hypotheses,
                prior=request.prior,
                motion=agreed.motion,
                first_epoch=agreed.first_epoch,
                joins_late=member.joins_late,
                open_epoch=context.open_epoch,
                stop_epoch=span[1] if span else None,
                horizon=context.horizon,
                window=context.window,
                send_posteriors=request.wants_every_belief or place == 0,
                relays_only=relays_only,
            ),
        )
