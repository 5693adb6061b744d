"""The coordinator's state machine: it lets nodes in, starts the run, rewires it and sees it end."""

import math
from collections.abc import Mapping

from coordinator.supervision.active_run import ActiveRun
from coordinator.supervision.agreement import Agreement
from coordinator.supervision.members import Event, Member, State
from coordinator.supervision.news import Effect, Joined, Lost, Notice, Route, Started, Wired
from coordinator.supervision.replies import Replies
from coordinator.supervision.request import AgreedRun, RunRequest, StartState
from coordinator.supervision.roster import Roster
from coordinator.supervision.timekeeper import Timekeeper
from node_agent.errors import InputError, MeshError
from node_agent.fusion.epochs import start_of
from node_agent.names import listing
from node_agent.protocol import wire
from node_agent.protocol.codec import Buffer, Malformed
from node_agent.protocol.drops import DropLog
from node_agent.protocol.messages import Dismissal, Hello, Line, Status, WhoAreYou
from node_agent.protocol.timing import Timing

_OVER = Dismissal(Dismissal.OVER, "the run is over")


class Supervisor:
    """Feed it frames and the time, then carry out and clear its `effects`, in order.

    Call `tick` once `wake_at_s` has come. When it `is_over`, write the results and then `dismiss`
    the nodes: a Compose project may be stopped as soon as its first container exits.
    """

    def __init__(
        self,
        request: RunRequest,
        run_id: int,
        now_s: float,
        keys: Mapping[str, str] | None = None,
        resumption: StartState | None = None,
        time_s: float = 0.0,
    ) -> None:
        """`time_s` is the time of day, in Unix seconds. The mesh's clock runs on from it."""
        self.effects: list[Effect] = []
        self.wake_at_s = now_s
        self.is_over = False
        self.failure: MeshError | None = None
        self.active: ActiveRun | None = None
        self.roster = Roster(request, keys, resumption.names if resumption else ())
        self._settings, self._resumption = request.settings, resumption
        self._agreement = (
            Agreement(resumption.agreed.run, True) if resumption else Agreement(request.run)
        )
        self._timing = Timing(request.settings.timeout)
        if resumption and resumption.agreed.run.is_live and resumption.agreed.run.period_s:
            time_s = max(time_s, start_of(resumption.open_epoch, resumption.agreed.run.period_s))
        run_id = resumption.agreed.run_id if resumption else run_id
        self._clock = Timekeeper(time_s, now_s, is_resumed=resumption is not None)
        self._replies = Replies(run_id, self.roster, self._timing, self.effects, self._clock)
        self._drops, self._refusals = DropLog(), DropLog()
        self._began_at_s, self._give_up_at_s = now_s, math.inf
        self._awaited = set(request.names)
        """Those who must be ready, or lost, before a new run can start."""
        self._working: set[Member] = set()

    @property
    def is_live(self) -> bool:
        return self._agreement.run.is_live or any(
            member.hello.run.is_live for member in self._working
        )

    def receive(self, route: Route, frame: Buffer, key: str | None, now_s: float) -> None:
        """`key` is the public key that the frame came under, if there are keys."""
        try:
            message = wire.decode_from_node(frame)
            if cause := self.roster.impostor(message.name, key):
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

    def pass_on(self, name: str, payload: bytes) -> None:
        """Give a live message to its node, if that is there."""
        if (member := self.roster.members.get(self.roster.index_of[name])) and member.is_in_touch:
            self._replies.tell(member.route, Line(payload))

    def node_exited(self, name: str, cause: str, now_s: float) -> None:
        """A launcher knows of a death at once, with no need to wait out the timeout."""
        member = self.roster.members.get(self.roster.index_of[name])
        if member is None:
            self._note_lost(name, cause, now_s)
        elif member.is_in_touch:
            self._lose(member, cause, now_s)
        self.wake_at_s = min(self.wake_at_s, now_s)

    def rewire(self, request: RunRequest, keys: Mapping[str, str] | None, now_s: float) -> None:
        """Go on with another topology, or other keys."""
        roster = self.roster
        before = {m: (roster.key_of(m.hello.name), roster.wiring(m.index)) for m in roster}
        added = set(request.names) - roster.index_of.keys()
        roster.wire(request, keys)
        self._awaited = (self._awaited | added) & roster.index_of.keys()
        self.effects.append(Wired(request, roster.names))
        for member, (key, wiring) in before.items():
            name = member.hello.name
            if name not in roster.index_of:
                self._replies.tell(
                    member.route, Dismissal(Dismissal.OVER, "it was taken out of the topology")
                )
                self._forget(member)
            elif key != roster.key_of(name):
                self._refuse(member.route, repr(name), "its key has been revoked")
                self._forget(member)
                if self.active is not None:
                    self._note_lost(name, "its key was revoked", now_s)
            elif wiring != roster.wiring(member.index):
                member.since = None
                self._replies.welcome(member)
        if self.active is not None:
            self.active.replanner.is_outdated = True
            self.active.review(now_s)

    def stop(self, now_s: float) -> None:
        """End a live run, once the epoch at hand is on record."""
        period_s = self._agreement.run.period_s
        if self.active is None or period_s is None or not self._working:
            self.is_over = True
        elif self._give_up_at_s == math.inf:
            self.active.ledger.stop_epoch = math.floor(self._clock.time_at(now_s) / period_s) + 1
            # A long period is not waited out.
            if period_s > self._timing.timeout_s:
                self.active.ledger.stop_epoch -= 1
            self._give_up_at_s = (
                now_s + min(period_s, self._timing.timeout_s) + self._timing.timeout_s
            )

    def tick(self, now_s: float) -> None:
        pause_s = self._timing.pause_in(now_s - self.wake_at_s)
        self.wake_at_s = now_s + self._timing.probe_s
        for member in self.roster.members.values():
            member.heard_at_s = min(now_s, member.heard_at_s + pause_s)
            if member.is_in_touch and now_s - member.heard_at_s > self._timing.timeout_s:
                self._lose(member, f"nothing heard for {self._timing.timeout_s:g} s", now_s)
        if (active := self.active) is None:
            self._start_if_ready(now_s)
            return
        active.close_epochs(now_s)
        self._let_go(active, list(self.roster))
        self.is_over |= (
            active.ledger.open_epoch >= active.ledger.stop_epoch or now_s > self._give_up_at_s
        )
        if not self.is_over:
            active.review(now_s)

    def dismiss(self) -> None:
        for member in self.roster:
            # A node that has data and a plan may yet be taken up by a resumed coordinator.
            if self.failure and (self.active is None or (member.is_relay and member.is_in_touch)):
                self._replies.tell(member.route, Dismissal(Dismissal.FAILED, str(self.failure)))
            elif member.is_in_touch:
                self._release(member)

    # Joining.

    def _on_hello(self, route: Route, hello: Hello, now_s: float) -> None:
        index = self.roster.index_of[hello.name]
        member = self.roster.members.get(index)
        if member is None or member.hello.incarnation != hello.incarnation:
            cause = self.roster.objection(hello) or self._agreement.objection(hello)
            if hello.run_id not in (None, self._replies.run_id):
                cause = "it belongs to an earlier run; a coordinator takes that up with --resume"
            elif cause is None and member is not None and member.is_in_touch:
                if not member.outlives_rival(hello.incarnation, now_s, self._timing.beat_s / 2):
                    return
                cause = (
                    f"the name is already in use, by process {member.hello.pid} on "
                    f"{member.hello.host}"
                )
            if cause is not None:
                self._refuse(route, repr(hello.name), cause)
                return
            has_begun = self.active is not None or self._resumption is not None
            self._admit(member := Member(index, hello, route, now_s, has_begun), now_s)
        member.route = route
        self._replies.welcome(member)

    def _admit(self, member: Member, now_s: float) -> None:
        hello, members = member.hello, self.roster.members
        members[member.index] = member
        self._awaited.add(hello.name)
        if hello.run_id is not None and not (self.active and self.active.replanner.number):
            member.since = 0
            if hello.time_s is not None:
                self._clock.hear(hello.time_s, now_s)
        self.effects.append(Joined(hello.name, hello.address, len(members)))

    def _refuse(self, route: Route, who: str, cause: str) -> None:
        self._replies.tell(route, Dismissal(Dismissal.REFUSED, cause))
        if self._refusals.note(cause, first=100):
            self.effects.append(Notice(f"refused node {who}: {cause}"))

    def _start_if_ready(self, now_s: float) -> None:
        limit_s = self._settings.join_timeout
        is_late = now_s - self._began_at_s > limit_s
        if self._resumption is not None:
            is_ready = any(member.state is State.WAITING for member in self.roster.members.values())
        else:
            is_ready = (
                bool(self._working and (is_late or not self._awaited))
                if self.is_live
                else not self._awaited
            )
        if self.is_over or not is_ready:
            if is_late and not (self.is_live or self.is_over):
                missing = [name for name in self.roster.index_of if name in self._awaited]
                self._fail(
                    f"after {limit_s:g} s these nodes have not joined: {listing(missing, 50)}"
                )
            return
        if (start := self._resumption) is None:
            if (agreed := self._draw_up_agreed(now_s)) is None:
                return
            start = StartState(agreed, 0, agreed.first_epoch, members=())
            if missing := [name for name in self.roster.index_of if name in self._awaited]:
                self.effects.append(
                    Notice(f"starting without {listing(missing)}, which may join later")
                )
        self.effects += Wired(self.roster.request, self.roster.names), Started(start.agreed)
        self.active = ActiveRun(start, self._replies, self._began_at_s, now_s)
        self.active.review(now_s)

    def _draw_up_agreed(self, now_s: float) -> AgreedRun | None:
        """None if the run cannot start, or must wait for stand-ins for those just refused."""
        members, agreement = self.roster.having(State.WAITING), self._agreement
        if all(member.is_relay for member in members):
            self._fail("no node that has joined holds any data")
            return None
        agreement.settle([member.hello for member in members])
        refused = [(m, cause) for m in members if (cause := agreement.objection(m.hello))]
        for member, cause in refused:
            self._refuse(member.route, repr(member.hello.name), cause)
            self._forget(member)
        if refused:
            return None
        try:
            hellos = [member.hello for member in members]
            return agreement.run_of(hellos, self._replies.run_id, self._clock.time_at(now_s))
        except InputError as error:
            self._fail(str(error))
            return None

    def _forget(self, member: Member) -> None:
        del self.roster.members[member.index]
        member.move(Event.RELEASE)
        self._working.discard(member)
        if member.hello.name in self.roster.index_of:
            self._awaited.add(member.hello.name)
        if self.active is not None:
            self.active.ledger.stop_expecting(member)

    # Running.

    def _on_status(self, route: Route, status: Status, now_s: float) -> None:
        member = self.roster.members.get(self.roster.index_of[status.name])
        if not member or (status.run_id, status.incarnation) != (
            self._replies.run_id,
            member.hello.incarnation,
        ):
            self._replies.tell(route, WhoAreYou())
            return
        if member.state is State.LEFT:
            self._replies.tell(route, _OVER)
            return
        was_leaving = member.is_leaving
        if member.status is None or status.serial > member.status.serial:
            member.status, member.route = status, route
        # A node that does not hear us cannot be given a plan, however well we hear it.
        if not status.is_orphan and not self._hear(member, now_s):
            return
        if member.is_in_touch and not (member.is_leaving or member.is_relay):
            self._working.add(member)
        else:
            self._working.discard(member)
        if not self._replies.is_wired(member):
            self._replies.welcome(member)
        if self.active is None and member.is_leaving and self._resumption is None:
            self.effects.append(Notice(f"{status.name} left before the start"))
            self._replies.tell(route, _OVER)
            self._forget(member)
        if self.active is None:
            self._start_if_ready(now_s)
        if self.active is None:
            self._replies.acknowledge(member, 0, 0, now_s)
            return
        if status.leaving is not None and not was_leaving:
            why = " ".join(status.leaving[:200].split())
            self.active.explain(member, why or None)
            if why:
                self.effects.append(Notice(f"{status.name} is leaving: {why}"))
        self.active.take(member, status, now_s)
        self._let_go(self.active, [member])

    def _hear(self, member: Member, now_s: float) -> bool:
        """False if it turns out that it cannot take part."""
        member.heard_at_s, name = now_s, member.hello.name
        if member.state in (State.WELCOMED, State.LOST):
            if cause := self._agreement.objection(member.hello):  # settled while it was away
                self._refuse(member.route, repr(name), cause)
                self._forget(member)
                return False
            if member.state is State.LOST:
                self.effects.append(Notice(f"{name} is back", is_warning=False))
            member.move(Event.STATUS)
            member.ready_at_s = now_s
            self._awaited.discard(name)
        return True

    def _let_go(self, active: ActiveRun, candidates: list[Member]) -> None:
        """Release those whose epochs are on record, and notice when that is everyone."""
        if not (self._working or active.agreed.run.is_live or active.is_holding):
            staying = (member for member in self.roster.members.values() if member.is_in_touch)
            if all(active.may_go(m) or (m.is_relay and not m.is_leaving) for m in staying):
                self._end(active)
                return
        for member in candidates:
            if (
                member.is_in_touch
                and active.may_go(member)
                and not self._waits_for_results(active, member)
            ):
                active.ledger.stop_expecting(member)
                self._release(member)

    def _release(self, member: Member) -> None:
        member.move(Event.RELEASE)
        self._replies.tell(member.route, _OVER)

    def _waits_for_results(self, active: ActiveRun, member: Member) -> bool:
        """Nodes at the end of their files stay, unless a program may go on without end."""
        is_endless = any(other.hello.role.is_open_ended for other in self._working)
        return active.has_finished(member) and not is_endless

    def _end(self, active: ActiveRun) -> None:
        self.is_over = True
        span, epoch = active.agreed.span, active.ledger.open_epoch
        if span is not None and epoch >= span[1]:
            return
        if all(member.state is State.LOST for member in self.roster if not member.is_relay):
            self._fail(f"every node with data was lost, in epoch {epoch}")
        elif span is not None:
            self._fail(f"no node with data is left in epoch {epoch}, and the last is {span[1] - 1}")

    def _lose(self, member: Member, cause: str, now_s: float) -> None:
        self._working.discard(member)
        if self.active is not None:
            self.active.ledger.stop_expecting(member)
            if member.is_leaving and member.through >= member.epoch:  # it gave all that it had
                member.move(Event.RELEASE)
                return
            self.active.explain(member, None)
        member.move(Event.SILENCE)
        self._note_lost(
            member.hello.name, (member.status and member.status.leaving) or cause, now_s
        )

    def _note_lost(self, name: str, cause: str, now_s: float) -> None:
        self._awaited.discard(name)
        epoch = self.active.ledger.open_epoch if self.active else None
        self.effects.append(
            Lost(name, " ".join(cause[:500].split()), now_s - self._began_at_s, epoch)
        )

    def _fail(self, cause: str) -> None:
        self.is_over, self.failure = True, MeshError(cause)
