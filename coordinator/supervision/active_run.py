"""A run once it has started: closing epochs, replanning around faults, and letting nodes go."""

from coordinator.supervision.ledger import Ledger
from coordinator.supervision.roster import Member, Roster, State
from coordinator.supervision.terms import (
    Effect,
    Link,
    Notice,
    Planned,
    Reply,
    RunRequest,
    StartState,
)
from coordinator.supervision.wiring import PlanContext, islands, link_between, plans_for
from node_agent.limits import MIB
from node_agent.protocol import wire
from node_agent.protocol.messages import Ack
from node_agent.protocol.timing import Timing

_WINDOW_MAX = 64
_WINDOW_BYTES_AT_NODE = 4 * MIB
_WINDOW_BYTES_IN_ALL = 256 * MIB


class ActiveRun:
    """Nodes may run a window of epochs ahead of the record, which keeps all memory flat.

    While the mesh is in islands the window is one epoch. They then stay in step, and between two
    epochs can be joined again without any of them having to skip one.
    """

    def __init__(
        self,
        request: RunRequest,
        start: StartState,
        roster: Roster,
        effects: list[Effect],
    ) -> None:
        self.agreed = agreed = start.agreed
        self._request = request
        self._roster = roster
        self._effects = effects
        self._timing = Timing(request.settings.timeout)
        self._number = start.plan
        self._founders = set(start.members)
        self._in_plan: list[Member] = []
        self._island_of: dict[int, int] = {}
        self._is_split = False
        self._down = dict.fromkeys(start.down, start.open_epoch)
        """Links that are planned around, each with the epoch that was open when it failed."""
        count, senders = (
            agreed.hypotheses.count,
            len(request.names) * request.wants_every_belief or 1,
        )
        room = min(_WINDOW_BYTES_AT_NODE, _WINDOW_BYTES_IN_ALL // senders)
        window = min(max(room // (8 * count), 2), _WINDOW_MAX)
        self.ledger = Ledger(
            request.names, count, start.open_epoch, window, request.wants_every_belief
        )

    @property
    def _horizon(self) -> int:
        return self.ledger.open_epoch + (1 if self._is_split else self.ledger.window)

    def has_finished(self, member: Member) -> bool:
        """Whether all the epochs that the nodes have on file are behind it."""
        return self.agreed.span is not None and member.epoch >= self.agreed.span[1]

    def may_go(self, member: Member) -> bool:
        return member.is_leaving and member.epoch <= self.ledger.open_epoch

    def answer(self, member: Member, now_s: float) -> None:
        """After a Status: see to whatever it completes, and reply."""
        self.close_epochs(now_s, answering=member)
        plan, status = member.plan, member.status
        is_due = now_s - member.plan_sent_at_s >= self._timing.beat_s / 2
        if plan and status and status.plan < plan.number and is_due:
            self._send_plan(member, now_s)
        self.acknowledge(member)

    def close_epochs(self, now_s: float, answering: Member | None = None) -> None:
        ledger, owing = self.ledger, self.ledger.owing_posterior
        open_before = ledger.open_epoch
        while closed := ledger.close_next():
            self._effects.append(closed)
        to_tell = ledger.owing_posterior if ledger.owing_posterior != owing else []
        if ledger.open_epoch > open_before:
            planned = [member for member in self._in_plan if member.state is State.PLANNED]
            if self._is_split and all(member.epoch <= ledger.open_epoch for member in planned):
                self.review(now_s, in_step=True)
            to_tell = ledger.owing_posterior + [m for m in planned if self._nears_horizon(m)]
        for member in to_tell:
            if member is not answering:
                self.acknowledge(member)

    def acknowledge(self, member: Member) -> None:
        is_planned = member.state is State.PLANNED
        member.horizon_told = self._horizon
        ack = Ack(
            run=self.agreed.run,
            plan=self._number if is_planned else 0,
            open_epoch=self.ledger.open_epoch,
            horizon=self._horizon if is_planned else 0,
            wanted=self.ledger.wanted_from(member) if is_planned else (),
            released=member.state is State.LEFT,
        )
        self._effects.append(Reply(member.route, wire.encode(ack)))

    def review(self, now_s: float, *, in_step: bool = False) -> None:
        """Replan if a node or a link has failed, or has come back and may be taken in."""
        members = {m.index: m for m in self._in_plan if m.state is State.PLANNED}
        gone = [member for member in self._in_plan if member.state is not State.PLANNED]
        broken = self._broken_links(members, now_s)
        may_grow = in_step or len({self._island_of[index] for index in members}) <= 1
        newcomers = self._newcomers(members) if may_grow else []
        mended = self._mended_links(members) if may_grow else []
        # Nodes that leave one by one after their last epoch are no reason to replan.
        is_missed = any(member.state is not State.LEFT for member in gone) or (
            gone and any(m.status and m.status.fusing and not m.is_relay for m in members.values())
        )
        if not (broken or newcomers or mended or is_missed):
            return
        for link in mended:
            del self._down[link]
            self._effects.append(Notice(f"{self._describe(link)} works again", is_warning=False))
        self._down |= dict.fromkeys(broken, self.ledger.open_epoch)
        self._replan(members | {member.index: member for member in newcomers}, now_s)

    def _nears_horizon(self, member: Member) -> bool:
        room = member.horizon_told - member.epoch
        return member.horizon_told < self._horizon and 2 * room <= self.ledger.window

    def _silent_to(self, member: Member) -> tuple[int, ...] | None:
        """None until the node has said so under the current plan."""
        status = member.status
        return status.silent if status and status.plan == self._number else None

    def _broken_links(self, members: dict[int, Member], now_s: float) -> set[Link]:
        broken: set[Link] = set()
        for index, member in members.items():
            for other in self._silent_to(member) or ():
                link, peer = link_between(index, other), members.get(other)
                # If the far end is silent here too, it is the node that has failed, not the link.
                if peer is None or now_s - peer.heard_at_s > 2 * self._timing.beat_s:
                    continue
                if link not in self._down and link not in broken:
                    broken.add(link)
                    text = (
                        f"{self._describe(link)} is down: {member.hello.name} hears nothing from "
                        f"{peer.hello.name}, which tried to reach it at {member.hello.address}"
                    )
                    self._effects.append(Notice(text))
        return broken

    def _mended_links(self, members: dict[int, Member]) -> list[Link]:
        def hears(listener: int, speaker: int) -> bool:
            silent = self._silent_to(members[listener]) if listener in members else None
            return silent is not None and speaker not in silent

        # Waiting out an epoch ensures progress, even if a link passes pulses but no vectors.
        return [
            (a, b)
            for (a, b), failed_in in self._down.items()
            if failed_in < self.ledger.open_epoch and hears(a, b) and hears(b, a)
        ]

    def _newcomers(self, members: dict[int, Member]) -> list[Member]:
        """One that has run ahead waits for the mesh, which would otherwise have to skip epochs."""
        waiting = self._roster.having(State.WAITING)
        if not members or not waiting:
            return [member for member in waiting if member.hello.name in self._founders] or waiting
        front = max(self.ledger.open_epoch, *(member.epoch for member in members.values()))
        return [member for member in waiting if member.epoch <= front]

    def _replan(self, members: dict[int, Member], now_s: float) -> None:
        self._number += 1
        self._down = {link: at for link, at in self._down.items() if set(link) <= members.keys()}
        for member in members.values():
            if member.state is not State.PLANNED:
                member.state, member.since = State.PLANNED, self._number
        self._in_plan = [members[index] for index in sorted(members)]
        self.ledger.expect(self._in_plan)
        hellos = [member.hello for member in self._in_plan]
        self._effects.append(Planned(self._number, hellos, list(self._down)))
        parts = islands(self._request, members, self._down)
        self._is_split = len(parts) > 1
        self._island_of = {index: n for n, part in enumerate(parts) for index in part.indices}
        if self._is_split:
            sizes = ", ".join(str(len(part.indices)) for part in parts)
            self._effects.append(Notice(f"the mesh is split into parts of {sizes} nodes"))
        context = PlanContext(
            self._number, self.ledger.open_epoch, self._horizon, self.ledger.window
        )
        for part in parts:
            for member, plan in plans_for(
                part, members, self._roster, self._request, self.agreed, context
            ):
                member.plan, member.horizon_told = plan, plan.horizon
                self._send_plan(member, now_s)

    def _send_plan(self, member: Member, now_s: float) -> None:
        if member.plan is not None and member.state is State.PLANNED:
            member.plan_sent_at_s = now_s
            self._effects.append(Reply(member.route, wire.encode(member.plan)))

    def _describe(self, link: Link) -> str:
        return f"the link between {self._request.names[link[0]]} and {self._request.names[link[1]]}"
