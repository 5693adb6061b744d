"""Replanning among the nodes, for when the coordinator cannot do it.

A node that finds its plan broken starts a *wave*: it takes a higher plan number and makes itself
the root of a tree. Whoever hears of a higher wave joins it below the neighbour that it heard it
from. Once all of a node's neighbours have joined and its children's branches are complete, so is
its own. The root's branch is the tree, which goes back down and becomes the plan.
"""

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from node_agent.fusion.certificate import UNIT_ROUNDOFF, Schedule
from node_agent.protocol.links import Link, Links
from node_agent.protocol.messages import Branch, Plan, Wave
from node_agent.protocol.numbering import generation_of, nodes_number
from node_agent.protocol.timing import Timing


class Healer:
    """It speaks to the neighbours only through the plan number and the wave in their pulses."""

    def __init__(self, links: Links, timing: Timing, incarnation: int, *, is_relay: bool) -> None:
        self._links = links
        self._timing = timing
        self._incarnation = incarnation
        self._is_relay = is_relay
        self._children: tuple[int, ...] = ()
        self._apart_since_s: float | None = None

    @property
    def is_building(self) -> bool:
        return self._links.wave is not None and self._links.wave.tree is None

    def stand_down(self, number: int) -> None:
        """The coordinator has sent a plan."""
        self._enter(number, None)

    def join_or_start(
        self, plan: Plan, at_epoch: int | None, is_orphan: bool, now_s: float
    ) -> bool:
        """Whether this node has entered a new wave. `at_epoch` is in rounds here."""
        links, best = self._links, None
        for link in self._partners():
            pulse = link.pulse
            is_open = pulse and pulse.wave and pulse.wave.tree is None
            if (
                pulse
                and is_open
                and pulse.plan_number > (best.plan_number if best else links.plan_number)
            ):
                best = pulse
        if best is not None and best.wave is not None:
            self._enter(best.plan_number, Wave(best.sender, best.wave.depth + 1))
        elif not (is_orphan or links.wave):
            self._apart_since_s, links.is_urgent = None, False
            return False
        elif self._is_broken(plan, at_epoch) or self._stays_apart(plan, is_orphan, now_s):
            highest = max(
                [links.plan_number, *(link.pulse.plan_number for link in links if link.pulse)]
            )
            self._enter(nodes_number(generation_of(highest) + 1, self._incarnation), Wave(None, 0))
        else:
            return False
        links.pulse_all(now_s)
        return True

    def build(self, plan: Plan, now_s: float) -> Plan | None:
        """Take the wave as far as the neighbours' news allows. Returns its plan, once made."""
        links, wave = self._links, self._links.wave
        if wave is None or wave.tree is not None:
            return None
        if wave.branch is None:
            wave.branch = self._own_branch(wave)
            if wave.branch is None:
                return None
            if wave.parent is not None:
                links.pulse(links.by_index[wave.parent], now_s)
        above = None if wave.parent is None else self._wave_of(links.by_index[wave.parent])
        wave.tree = wave.branch if wave.parent is None else above.tree if above else None
        if wave.tree is None:
            return None
        if not wave.tree.members >> links.index & 1:  # we joined too late to be counted
            self._enter(
                nodes_number(generation_of(links.plan_number) + 1, self._incarnation), Wave(None, 0)
            )
            links.pulse_all(now_s)
            return None
        links.is_urgent = False
        for child in self._children:
            links.pulse(links.by_index[child], now_s)
        return self._plan_for(wave, wave.tree, plan)

    def _enter(self, number: int, wave: Wave | None) -> None:
        self._links.plan_number, self._links.wave, self._links.is_urgent = (
            number,
            wave,
            wave is not None,
        )
        self._children, self._apart_since_s = (), None

    def _partners(self) -> list[Link]:
        """The neighbours that a new tree could hold."""
        return [k for k in self._links if k.works and not (k.pulse and k.pulse.is_leaving)]

    def _wave_of(self, link: Link) -> Wave | None:
        """The neighbour's place in our wave, if it has joined."""
        return (
            link.pulse.wave
            if link.pulse and link.pulse.plan_number == self._links.plan_number
            else None
        )

    def _tree_links(self, wave: Wave) -> tuple[int, ...]:
        return tuple(sorted(self._children + (() if wave.parent is None else (wave.parent,))))

    def _is_broken(self, plan: Plan, at_epoch: int | None) -> bool:
        wave = self._links.wave
        for index in plan.used if wave is None else self._tree_links(wave):
            link = self._links.by_index.get(index)
            if link is None or not link.works:
                return True
            if link.pulse and link.pulse.is_leaving:
                # It still serves the epochs that it has finished.
                last = link.pulse.epoch
                if self.is_building or last is None or (at_epoch is not None and at_epoch >= last):
                    return True
        return False

    def _stays_apart(self, plan: Plan, is_orphan: bool, now_s: float) -> bool:
        """Whether a neighbour has been under another plan for longer than a plan takes to come."""
        links = self._links
        pulses = [link.pulse for link in self._partners() if link.pulse]
        if self.is_building:  # one with a lower number is about to join
            is_apart = any(pulse.plan_number > links.plan_number for pulse in pulses)
        else:  # the parts of a split mesh have one number from the coordinator
            is_apart = any(
                p.plan_number != links.plan_number or not plan.members >> p.sender & 1
                for p in pulses
            )
        if not is_apart:
            self._apart_since_s, links.is_urgent = None, self.is_building
            return False
        if self._apart_since_s is None:
            self._apart_since_s, links.is_urgent = now_s, True
        patience_s = self._timing.beat_s if is_orphan else self._timing.timeout_s
        return now_s - self._apart_since_s > patience_s

    def _own_branch(self, wave: Wave) -> Branch | None:
        own = 1 << self._links.index
        branches = {self._links.index: Branch(own, own * self._is_relay, wave.depth)}
        for link in self._partners():
            if (theirs := self._wave_of(link)) is None:
                return None
            if theirs.parent == self._links.index:
                if theirs.branch is None:
                    return None
                branches[link.peer.index] = theirs.branch
        self._children = tuple(index for index in branches if index != self._links.index)
        return Branch(
            reduce(or_, (branch.members for branch in branches.values())),
            reduce(or_, (branch.relays for branch in branches.values())),
            max(branch.height for branch in branches.values()),
        )

    def _plan_for(self, wave: Wave, tree: Branch, earlier: Plan) -> Plan:
        rounds, parent = 2 * tree.height, -1 if wave.parent is None else wave.parent
        # All terms have one sign, so each addition costs one rounding at most.
        error = UNIT_ROUNDOFF * (2 + tree.members.bit_count())
        return replace(
            earlier,
            number=self._links.plan_number,
            members=tree.members,
            relays=tree.relays,
            used=self._tree_links(wave),
            method="tree",
            parameters={"parent": parent, "depth": wave.depth, "height": tree.height, "swap": 0},
            diameter=rounds,
            schedule=Schedule(np.array([float(rounds)]), np.array([error]), error),
            open_epoch=0,  # each node may have heard of another, and they must all rank alike
        )
