"""The coordinator's state machine: it lets nodes in, starts the run, and sees it end."""

from collections.abc import Mapping

from coordinator.supervision.active_run import ActiveRun
from coordinator.supervision.agreement import agree
from coordinator.supervision.roster import Member, Roster, State, outlives_rival
from coordinator.supervision.terms import (
    AgreedRun,
    Effect,
    Joined,
    Lost,
    Notice,
    Reply,
    Route,
    RunRequest,
    Started,
    StartState,
)
from node_agent.errors import MeshError
from node_agent.fusion.epochs import joint_span
from node_agent.limits import EPOCHS_MAX
from node_agent.names import listing
from node_agent.protocol import wire
from node_agent.protocol.codec import Buffer, Malformed
from node_agent.protocol.drops import DropLog
from node_agent.protocol.messages import (
    Ack,
    FromCoordinator,
    Hello,
    Refusal,
    Status,
    Welcome,
    WhoAreYou,
)
from node_agent.protocol.timing import Timing


class Supervisor:
    """Feed it frames and the time, then carry out and clear its `effects`, in order.

    Call `tick` once `wake_at_s` has come. When it `is_over`, write the results and then `dismiss`
    the nodes: a Compose project may be stopped as soon as its first container exits.
    """

    def __init__(
        self,
        request: RunRequest,
        run: int,
        now_s: float,
        keys: Mapping[str, str] | None = None,
        resumption: StartState | None = None,
    ) -> None:
        self.effects: list[Effect] = []
        self.wake_at_s = now_s
        self.is_over = False
        self.failure: MeshError | None = None
        self.mesh: ActiveRun | None = None
        self._request = request
        self._run = resumption.agreed.run if resumption else run
        self._resumption = resumption
        self._timing = Timing(request.settings.timeout)
        self._roster = Roster(request, keys)
        self._drops, self._refusals = DropLog(), DropLog()
        self._began_at_s = now_s
        self._first_heard_at_s: float | None = None
        self._awaited = set(resumption.members if resumption else request.names)
        """Those who must be ready, or lost, before the run can start."""
        self._working: set[Member] = set()
        self._has_had_programs = False
        if resumption:
            self._roster.hypotheses = resumption.agreed.hypotheses
            self._roster.motion, self._roster.is_settled = resumption.agreed.motion, True

    def receive(self, route: Route, frame: Buffer, key: str | None, now_s: float) -> None:
        """`key` is the public key that the frame came under, if there are keys."""
        try:
            message = wire.decode_from_node(frame)
            if cause := self._roster.impostor(message.name, key):
                self._refuse(route, repr(message.name[:100]), cause)
            elif isinstance(message, Hello):
                self._on_hello(route, message, now_s)
            else:
                self._on_status(route, message, now_s)
        except wire.OtherVersion as error:
            self._refuse(route, "of unknown name", str(error))
        except Malformed as error:
            self.drop(error)

    def drop(self, cause: object) -> None:
        if text := self._drops.note(cause):
            self.effects.append(Notice(text))

    def node_exited(self, name: str, cause: str, now_s: float) -> None:
        """A launcher knows of a death at once, with no need to wait out the timeout."""
        member = self._roster.members.get(self._roster.index_of[name])
        if member is None:
            self._note_lost(name, cause, now_s)
        elif member.is_live:
            self._lose(member, cause, now_s)
        self.wake_at_s = min(self.wake_at_s, now_s)

    def tick(self, now_s: float) -> None:
        pause_s = self._timing.pause_in(now_s - self.wake_at_s)
        self.wake_at_s = now_s + self._timing.probe_s
        for member in self._roster.members.values():
            member.heard_at_s = min(now_s, member.heard_at_s + pause_s)
            if member.is_live and now_s - member.heard_at_s > self._timing.timeout_s:
                self._lose(member, f"nothing heard for {self._timing.timeout_s:g} s", now_s)
        if self.mesh is None:
            self._check_join_deadline(now_s)
            self._start_if_ready(now_s)
            return
        self.mesh.close_epochs(now_s)
        self._let_go(self.mesh, list(self._roster))
        if not self.is_over:
            self.mesh.review(now_s)

    def dismiss(self) -> None:
        for member in self._roster:
            if self.failure and self.mesh is None:
                self._reply(member.route, Refusal(str(self.failure), run_failed=True))
            elif self.mesh and member.is_live:
                member.state = State.LEFT
                self.mesh.acknowledge(member)

    # Joining.

    def _on_hello(self, route: Route, hello: Hello, now_s: float) -> None:
        roster = self._roster
        index = roster.index_of[hello.name]
        holder = roster.members.get(index)
        if holder is None or holder.hello.incarnation != hello.incarnation:
            cause = roster.objection(hello)
            if hello.run not in (None, self._run):
                cause = "it belongs to an earlier run; a coordinator takes that up with --resume"
            elif cause is None and holder is not None and holder.is_live:
                if not outlives_rival(holder, hello.incarnation, now_s, self._timing.beat_s / 2):
                    return
                process = f"process {holder.hello.pid} on {holder.hello.host}"
                cause = f"the name is already in use, by {process}"
            if cause is not None:
                self._refuse(route, repr(hello.name), cause)
                return
            self._admit(Member(index, hello, route, now_s, self._has_begun and hello.run is None))
        self._reply(route, Welcome(self._run, index, self._timing.timeout_s, roster.peers(index)))

    @property
    def _has_begun(self) -> bool:
        return self.mesh is not None or self._resumption is not None

    def _admit(self, member: Member) -> None:
        hello, members = member.hello, self._roster.members
        members[member.index] = member
        self._has_had_programs |= hello.span is None
        if self.mesh is None:
            self._awaited.add(hello.name)
        if self._first_heard_at_s is None:
            self._first_heard_at_s = member.heard_at_s
        self.effects.append(Joined(hello.name, hello.address, len(members)))

    def _refuse(self, route: Route, who: str, cause: str) -> None:
        self._reply(route, Refusal(cause))
        if self._refusals.note(cause, first=100):
            self.effects.append(Notice(f"refused node {who}: {cause}"))

    def _check_join_deadline(self, now_s: float) -> None:
        first_heard_s, limit_s = self._first_heard_at_s, self._request.settings.join_timeout
        missing = [name for name in self._request.names if name in self._awaited]
        if self._resumption and first_heard_s is not None:
            if now_s - first_heard_s > self._timing.timeout_s:
                for name in missing:
                    self._note_lost(name, "it did not come back with the coordinator", now_s)
        elif missing and now_s - self._began_at_s > limit_s:
            self._fail(f"after {limit_s:g} s these nodes have not joined: {listing(missing, 50)}")

    def _start_if_ready(self, now_s: float) -> None:
        if self._awaited or self.is_over:
            return
        if (start := self._resumption) is None:
            if (agreed := self._draw_up_agreed()) is None:
                return
            start = StartState(agreed, 0, agreed.first_epoch, self._request.names, down=())
        self.effects.append(Started(start.agreed))
        self.mesh = ActiveRun(self._request, start, self._roster, self.effects)
        self.mesh.review(now_s)

    def _draw_up_agreed(self) -> AgreedRun | None:
        """None if the run cannot start, or must wait for stand-ins for those just refused."""
        roster = self._roster
        members = roster.having(State.WAITING)
        brought = [member.hello.hypotheses for member in members if member.hello.hypotheses]
        span = joint_span([member.hello.span for member in members])
        if all(member.is_relay for member in members) or not (brought or roster.hypotheses):
            self._fail("no node that has joined holds any data")
            return None
        roster.hypotheses = agree(roster.hypotheses, brought)
        if roster.motion is None and not roster.is_settled:
            motions = (member.hello.motion for member in members)
            roster.motion = next((sigma for sigma in motions if sigma is not None), None)
        roster.is_settled = True
        for member in members:
            if cause := roster.objection(member.hello):
                self._refuse(member.route, repr(member.hello.name), cause)
                self._forget(member)
        if self._awaited:
            return None
        if span and span[1] - span[0] > EPOCHS_MAX:
            self._fail(f"the nodes' epochs run from {span[0]} to {span[1] - 1}, over the limit")
        elif roster.motion is not None and roster.hypotheses.grid is None:
            self._fail("tracking needs a grid, and neither the coordinator nor a node has one")
        return (
            None if self.is_over else AgreedRun(self._run, roster.hypotheses, roster.motion, span)
        )

    def _forget(self, member: Member) -> None:
        del self._roster.members[member.index]
        self._working.discard(member)
        self._awaited.add(member.hello.name)

    # Running.

    def _on_status(self, route: Route, status: Status, now_s: float) -> None:
        member = self._roster.members.get(self._roster.index_of[status.name])
        if not member or (status.run, status.incarnation) != (self._run, member.hello.incarnation):
            self._reply(route, WhoAreYou())
            return
        member.heard_at_s = now_s
        if member.status is None or status.serial > member.status.serial:
            member.status, member.route = status, route
        if member.state is State.LOST:
            if cause := self._roster.objection(member.hello):  # settled while it was away
                self._refuse(route, repr(status.name), cause)
                return
            self.effects.append(Notice(f"{status.name} is back", is_warning=False))
        if member.state in (State.WELCOMED, State.LOST):
            member.state = State.WAITING
            self._awaited.discard(status.name)
        if member.is_live and not (member.is_leaving or member.is_relay):
            self._working.add(member)
        else:
            self._working.discard(member)
        if self.mesh is None:
            self._answer_before_start(member, now_s)
            return
        self.mesh.ledger.enter(member, status.reports)
        status.reports = ()
        self.mesh.answer(member, now_s)
        self._let_go(self.mesh, [member])

    def _answer_before_start(self, member: Member, now_s: float) -> None:
        withdraws = member.is_leaving and self._resumption is None
        self._reply(member.route, Ack(self._run, 0, 0, 0, (), released=withdraws))
        if withdraws:
            self.effects.append(Notice(f"{member.hello.name} left before the start"))
            self._forget(member)
        self._start_if_ready(now_s)

    def _let_go(self, mesh: ActiveRun, candidates: list[Member]) -> None:
        """Release those whose epochs are on record, and notice when that is everyone."""
        if not self._working:
            members = self._roster.members.values()
            if all(
                mesh.may_go(m) or (m.is_relay and not m.is_leaving) for m in members if m.is_live
            ):
                self._end(mesh)
                return
        for member in candidates:
            if member.is_live and mesh.may_go(member) and not self._waits_for_results(mesh, member):
                member.state = State.LEFT
                mesh.ledger.stop_expecting(member)
                mesh.acknowledge(member)

    def _waits_for_results(self, mesh: ActiveRun, member: Member) -> bool:
        """Nodes at the end of their files stay, unless a live program may go on without end."""
        is_endless = self._has_had_programs and not all(m.hello.span for m in self._working)
        return mesh.has_finished(member) and not is_endless

    def _end(self, mesh: ActiveRun) -> None:
        self.is_over = True
        span, epoch = mesh.agreed.span, mesh.ledger.open_epoch
        if span is not None and epoch >= span[1]:
            return
        if all(member.state is State.LOST for member in self._roster if not member.is_relay):
            self._fail(f"every node with data was lost, in epoch {epoch}")
        elif span is not None:
            self._fail(f"no node with data is left in epoch {epoch}, and the last is {span[1] - 1}")

    def _lose(self, member: Member, cause: str, now_s: float) -> None:
        self._working.discard(member)
        if self.mesh is not None:
            self.mesh.ledger.stop_expecting(member)
            if member.is_leaving and not self.mesh.ledger.wanted_from(member):  # it gave all it had
                member.state = State.LEFT
                return
        member.state = State.LOST
        self._note_lost(member.hello.name, cause, now_s)

    def _note_lost(self, name: str, cause: str, now_s: float) -> None:
        self._awaited.discard(name)
        self.effects.append(Lost(name, cause, now_s - self._began_at_s))

    def _fail(self, cause: str) -> None:
        self.is_over, self.failure = True, MeshError(cause)

    def _reply(self, route: Route, message: FromCoordinator) -> None:
        self.effects.append(Reply(route, wire.encode(message)))
