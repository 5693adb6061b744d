"""Making the plans for whichever nodes and links are working."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from coordinator.methods import Network, TunedMethod, tune
from coordinator.methods.choice import check_runnable
from coordinator.supervision.link_watch import link_between
from coordinator.supervision.members import Member, State
from coordinator.supervision.news import Link
from coordinator.supervision.request import AgreedRun, RunRequest
from coordinator.supervision.roster import Roster
from node_agent.errors import InputError
from node_agent.protocol.messages import Pace, Plan, PlannedLink
from node_agent.protocol.roster import bits_of
from topologies import matrices


@dataclass(frozen=True)
class TunedPart:
    """One part of the mesh: working nodes that can reach each other, and a method that suits them.

    `tuned` numbers the nodes by their position in `indices`.
    """

    indices: list[int]
    tuned: TunedMethod


def tuned_parts(
    roster: Roster, members: Collection[int], down: Collection[Link]
) -> list[TunedPart]:
    """Return the parts into which these members fall when the links in `down` are left out."""
    request, index_at = roster.request, roster.index_at
    if len(members) == len(request.names) and not down:
        return [TunedPart(index_at, request.tuned)]
    rows, columns = request.network.links.nonzero()
    working = [
        (a, b)
        for a, b in zip(rows.tolist(), columns.tolist(), strict=True)
        if a < b
        and index_at[a] in members
        and index_at[b] in members
        and link_between(index_at[a], index_at[b]) not in down
    ]
    links = matrices.from_links(len(request.names), *np.array(working, np.intp).reshape(-1, 2).T)
    _, labels = csgraph.connected_components(links)
    groups: dict[int, list[int]] = {}
    for place in sorted(map(roster.place_of.__getitem__, members)):
        groups.setdefault(labels[place], []).append(place)
    return [
        TunedPart([index_at[place] for place in group], _tuned(request, links[group][:, group]))
        for group in groups.values()
    ]


def _tuned(request: RunRequest, links: matrices.Sparse) -> TunedMethod:
    """Tune the method to what is left of the graph.

    The user's settings were meant for the whole graph, and may not converge on this one. Then rho
    and the step are chosen afresh. If that fails too the nodes use a tree, which suits any graph.
    """
    network, settings = Network(links.sorted_indices()), request.settings
    for attempt in (settings, replace(settings, rho=None, step=None)):
        with contextlib.suppress(InputError):
            tuned = tune(network, attempt)
            check_runnable(tuned, attempt)
            return tuned
    return tune(network, replace(settings, method="tree"))


@dataclass(frozen=True)
class PlanMaker:
    """This holds what all the plans of one replanning share, and makes each member's plan."""

    roster: Roster
    members: Mapping[int, Member]
    """The members that get a plan, by index."""
    agreed: AgreedRun
    pace: Pace
    plan_number: int
    open_epoch: int
    relays: int

    def plans_for(self, part: TunedPart) -> Iterator[tuple[Member, Plan]]:
        tuned, roster, agreed = part.tuned, self.roster, self.agreed
        diameter, rounds = tuned.network.extent.diameter_at_most, roster.request.settings.rounds
        if rounds is not None and agreed.run.is_live:
            # The rounds also carry the nodes' clocks. These must cross the whole part, or the
            # nodes would disagree on which epochs to pass over.
            rounds = max(rounds, diameter)
        part_bits, run = bits_of(part.indices), agreed.run
        bound_allowed = roster.request.settings.suited_to(run.space).bound_allowed
        has_programs = any(member.hello.role.is_open_ended for member in self.members.values())
        for place, index in enumerate(part.indices):
            member = self.members[index]
            # A program may need a relay after the others' files have ended.
            is_open_ended = member.hello.role.is_open_ended or (member.lacks_data and has_programs)
            span = None if is_open_ended else agreed.span
            # A plan gives the addresses of lost neighbours too. Such a node may be cut off from the
            # coordinator only, and still be within its neighbours' reach.
            known = filter(None, map(roster.members.get, roster.neighbours(index)))
            peers = [
                peer for peer in known if peer.index in self.members or peer.state is State.LOST
            ]
            used = matrices.neighbours(tuned.network.links, place).tolist()
            plan = Plan(
                run_id=agreed.run_id,
                number=self.plan_number,
                run=run.without_space() if member.hello.run.space == run.space else run,
                pace=self.pace,
                first_epoch=agreed.first_epoch,
                files_stop=agreed.span[1] if agreed.span else None,
                bound_allowed=bound_allowed,
                roster=roster.packed_names,
                everyone=roster.everyone,
                relays=self.relays,
                members=part_bits,
                links=tuple(
                    PlannedLink(p.index, p.hello.incarnation, p.hello.address) for p in peers
                ),
                used=tuple(part.indices[other] for other in used),
                method=tuned.rule,
                parameters=tuned.parameters(place, part.indices.__getitem__),
                diameter=diameter,
                schedule=tuned.schedule(rounds),
                open_epoch=self.open_epoch,
                stop_epoch=span[1] if span else None,
                joins_late=member.joins_late or agreed.run.is_live,
                # The nodes of a part all reach the same belief, so one posterior is usually enough.
                wants_posteriors=roster.request.wants_every_belief or place == 0,
            )
            yield member, plan
