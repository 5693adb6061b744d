"""Replanning among the nodes, for when the coordinator cannot do it.

1. An orphan that finds its plan broken starts a *wave*. It takes a plan number above all that it
   has seen, and makes itself the root of a tree.
2. A node that hears of a wave with a higher number than its own joins it, as a child of the
   neighbour that told it. Of several waves, the highest therefore takes the whole part.
3. A node's *branch* is the node with all that lies below it. The branch is complete once all the
   node's neighbours have joined the wave, and the branches of its children are complete.
4. The root's branch is the whole tree. It travels back down, and each node makes a plan of it.

A fault at any step starts a higher wave.
"""

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from node_agent.fusion.certificate import UNIT_ROUNDOFF, Schedule
from node_agent.protocol.links import Link, Links
from node_agent.protocol.messages import Branch, Plan, Pulse, Wave
from node_agent.protocol.numbering import generation_of, nodes_number
from node_agent.protocol.roster import holds
from node_agent.protocol.timing import Timing

_NO_PARENT = -1


class Healer:
    """One node's share in the waves.

    It has no messages of its own. It puts a plan number and a `Wave` into the node's pulses, and
    reads those in the latest pulse of each neighbour, so a lost pulse only delays it.
    """

    def __init__(self, links: Links, timing: Timing, incarnation: int, *, is_relay: bool) -> None:
        self._links = links
        self._timing = timing
        self._incarnation = incarnation
        self._is_relay = is_relay
        self._children: tuple[int, ...] = ()
        self._apart_since_s: float | None = None
        """When we first saw a working neighbour under another plan, while there is one."""

    @property
    def is_building(self) -> bool:
        """Whether the node is in a wave whose tree has not reached it yet."""
        return self._links.wave is not None and self._links.wave.tree is None

    def stand_down(self, plan_number: int) -> None:
        """Leave any wave, because the coordinator has sent the plan with this number."""
        self._enter(plan_number, None)

    def join_or_start(
        self, plan: Plan, fusing_epoch: int | None, is_orphan: bool, now_s: float
    ) -> bool:
        """Enter a new wave if there is cause to, and return whether the node has done so.

        `fusing_epoch` is the oldest epoch whose rounds are under way at this node, if any is.
        """
        links = self._links
        if (invitation := self._highest_invitation()) and invitation.wave:
            wave = Wave(parent=invitation.sender, depth=invitation.wave.depth + 1)
            self._enter(invitation.plan_number, wave)
            links.pulse_all(now_s)
            return True
        if not is_orphan and links.wave is None:
            # The coordinator made our plan and still answers, so it will make the next one too.
            self._apart_since_s = None
            links.set_urgent(False)
            return False
        if self._is_broken(plan, fusing_epoch) or self._stays_apart(plan, is_orphan, now_s):
            heard_of = [link.pulse.plan_number for link in links if link.pulse]
            self._start_wave_above(max([links.plan_number, *heard_of]), now_s)
            return True
        return False

    def build(self, plan: Plan, now_s: float) -> Plan | None:
        """Take the wave as far as the neighbours' pulses allow.

        When the tree arrives, return the plan that is to replace `plan`. That happens only once.
        """
        links, wave = self._links, self._links.wave
        if wave is None or wave.tree is not None:
            return None
        if wave.branch is None:
            if (branch := self._complete_branch(wave)) is None:
                return None
            wave = replace(wave, branch=branch)
            links.announce_plan(links.plan_number, wave)
            if wave.parent is not None:
                links.pulse(links.by_index[wave.parent], now_s)
        if (tree := self._tree_of(wave)) is None:
            return None
        if not holds(tree.members, links.index):  # We joined too late to be counted.
            self._start_wave_above(links.plan_number, now_s)
            return None
        links.announce_plan(links.plan_number, replace(wave, tree=tree))
        links.set_urgent(False)
        for child in self._children:
            links.pulse(links.by_index[child], now_s)
        return self._plan_for(wave, tree, plan)

    # Entering a wave.

    def _highest_invitation(self) -> Pulse | None:
        """Return a pulse of the highest unfinished wave around us, if that is above our plan."""
        invitations = [
            pulse
            for pulse in self._partners_pulses()
            if pulse.wave is not None
            and pulse.wave.tree is None
            and pulse.plan_number > self._links.plan_number
        ]
        return max(invitations, key=lambda pulse: pulse.plan_number, default=None)

    def _start_wave_above(self, plan_number: int, now_s: float) -> None:
        generation = generation_of(plan_number) + 1
        self._enter(nodes_number(generation, self._incarnation), Wave(parent=None, depth=0))
        self._links.pulse_all(now_s)

    def _enter(self, plan_number: int, wave: Wave | None) -> None:
        self._links.announce_plan(plan_number, wave)
        self._links.set_urgent(wave is not None)
        self._children, self._apart_since_s = (), None

    def _is_broken(self, plan: Plan, fusing_epoch: int | None) -> bool:
        """Whether a neighbour that our plan or our wave relies on can no longer do its share."""
        wave = self._links.wave
        relied_on = plan.used if wave is None else self._tree_links(wave)
        for index in relied_on:
            link = self._links.by_index.get(index)
            if link is None or not link.works:
                return True
            if link.pulse and link.pulse.is_leaving:
                # A leaving neighbour joins no wave, and repeats only epochs that it has finished.
                served_until = link.pulse.epoch
                if self.is_building or served_until is None:
                    return True
                if fusing_epoch is not None and fusing_epoch >= served_until:
                    return True
        return False

    def _stays_apart(self, plan: Plan, is_orphan: bool, now_s: float) -> bool:
        """Whether a neighbour has been under another plan for longer than a plan takes to come.

        That is how two parts find that they can merge, or that a node has come back. This also
        times the wait, and makes the pulses urgent while it lasts.
        """
        links, pulses = self._links, self._partners_pulses()
        if self.is_building:
            # A neighbour with a lower plan number is not apart: it is about to join our wave.
            is_apart = any(pulse.plan_number > links.plan_number for pulse in pulses)
        else:
            # The coordinator gives all parts of a split mesh one number, so members count too.
            is_apart = any(
                pulse.plan_number != links.plan_number or not holds(plan.members, pulse.sender)
                for pulse in pulses
            )
        if not is_apart:
            self._apart_since_s = None
            links.set_urgent(self.is_building)
            return False
        if self._apart_since_s is None:
            self._apart_since_s = now_s
            links.set_urgent(True)
        patience_s = self._timing.beat_s if is_orphan else self._timing.timeout_s
        return now_s - self._apart_since_s > patience_s

    # Building the tree.

    def _partners(self) -> list[Link]:
        """Return the links to the neighbours that a new tree could hold."""
        return [link for link in self._links if link.works and not link.is_leaving]

    def _partners_pulses(self) -> list[Pulse]:
        return [link.pulse for link in self._partners() if link.pulse]

    def _wave_of(self, link: Link) -> Wave | None:
        """Return the neighbour's place in our wave, or None if it has not joined that."""
        if link.pulse is None or link.pulse.plan_number != self._links.plan_number:
            return None
        return link.pulse.wave

    def _tree_links(self, wave: Wave) -> tuple[int, ...]:
        parents = [] if wave.parent is None else [wave.parent]
        return tuple(sorted([*self._children, *parents]))

    def _complete_branch(self, wave: Wave) -> Branch | None:
        """Settle our children and return our branch, or None while a neighbour is not ready."""
        of_children: dict[int, Branch] = {}
        for link in self._partners():
            if (theirs := self._wave_of(link)) is None:
                return None
            if theirs.parent == self._links.index:
                if theirs.branch is None:
                    return None
                of_children[link.peer.index] = theirs.branch
        self._children = tuple(of_children)
        own_bit = 1 << self._links.index
        alone = Branch(members=own_bit, relays=own_bit if self._is_relay else 0, height=wave.depth)
        branches = [alone, *of_children.values()]
        return Branch(
            members=reduce(or_, (branch.members for branch in branches)),
            relays=reduce(or_, (branch.relays for branch in branches)),
            height=max(branch.height for branch in branches),
        )

    def _tree_of(self, wave: Wave) -> Branch | None:
        """Return the whole tree, which the root has at once and any other node from its parent."""
        if wave.parent is None:
            return wave.branch
        parents_wave = self._wave_of(self._links.by_index[wave.parent])
        return parents_wave.tree if parents_wave else None

    def _plan_for(self, wave: Wave, tree: Branch, earlier: Plan) -> Plan:
        """Make the plan that sums up the tree to its root, and passes the total back down."""
        rounds = 2 * tree.height
        parent = _NO_PARENT if wave.parent is None else wave.parent
        # All terms have one sign, so each addition costs one rounding at most.
        error = UNIT_ROUNDOFF * (2 + tree.members.bit_count())
        return replace(
            earlier,
            number=self._links.plan_number,
            members=tree.members,
            relays=tree.relays,
            used=self._tree_links(wave),
            method="tree",
            # `swap` is for a tree with two roots, and a wave's tree has a single root.
            parameters={"parent": parent, "depth": wave.depth, "height": tree.height, "swap": 0},
            diameter=rounds,
            schedule=Schedule(np.array([float(rounds)]), np.array([error]), error),
            # The set-up ranks snapshots by this field, so it must be the same at every node. The
            # values that they last had from the coordinator may differ.
            open_epoch=0,
        )
