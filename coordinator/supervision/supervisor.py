"""The coordinator's state machine, which hands each input to admission, the run or the ending."""

from collections.abc import Mapping

from coordinator.supervision.active_run import ActiveRun
from coordinator.supervision.admission import Admission
from coordinator.supervision.ending import Ending
from coordinator.supervision.members import Event, Member, State
from coordinator.supervision.news import Notice, Route, Started, Wired
from coordinator.supervision.outbox import Outbox
from coordinator.supervision.request import RunRequest, StartState
from coordinator.supervision.roster import Roster
from coordinator.supervision.timekeeper import Timekeeper
from node_agent.errors import MeshError
from node_agent.fusion.epochs import start_of
from node_agent.protocol import wire
from node_agent.protocol.codec import Buffer, Malformed
from node_agent.protocol.drops import DropLog
from node_agent.protocol.messages import Hello, Line, Status, WhoAreYou
from node_agent.protocol.timing import Timing


class Supervisor:
    """Feed it frames and the time, then carry out and clear its `effects`, in order.

    Call `tick` once `wake_at_s` has come. When it `is_over`, write the results and only then
    `dismiss` the nodes: a Compose project may be stopped as soon as its first container exits.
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
        """`now_s` is always by a monotonic clock. `time_s` is the time of day, in Unix seconds."""
        if resumption is not None:
            run_id, run = resumption.agreed.run_id, resumption.agreed.run
            if run.is_live and run.period_s:
                # The mesh's clock must not go back to an epoch that is already on record.
                time_s = max(time_s, start_of(resumption.open_epoch, run.period_s))
        self.roster = roster = Roster(request, keys, resumption.names if resumption else ())
        self._timing = timing = Timing(request.settings.timeout)
        self._clock = clock = Timekeeper(time_s, now_s, is_resumed=resumption is not None)
        self._outbox = outbox = Outbox(run_id, roster, timing, clock)
        self._admission = Admission(roster, outbox, timing, clock, resumption)
        self._ending = Ending(roster, outbox, timing, clock)
        self._drops = DropLog()
        self.active: ActiveRun | None = None
        """The running mesh, once this coordinator has started or resumed the run."""
        self.effects = outbox.effects
        self.wake_at_s = now_s

    @property
    def is_live(self) -> bool:
        return self._admission.is_live

    @property
    def is_over(self) -> bool:
        return self._ending.is_over

    @property
    def failure(self) -> MeshError | None:
        return self._ending.failure

    def receive(self, route: Route, frame: Buffer, key: str | None, now_s: float) -> None:
        """Act on a node's frame. `key` is the public key that it came under, if there are keys."""
        try:
            message = wire.decode_from_node(frame)
            if cause := self.roster.objection_to_sender(message.name, key):
                self._outbox.refuse(route, repr(message.name[:100]), cause)
            elif isinstance(message, Hello):
                self._admission.on_hello(route, message, now_s)
            else:
                self._on_status(route, message, now_s)
        except wire.OtherVersion as error:
            self._outbox.refuse(route, "of unknown name", str(error))
        except Malformed as error:
            self.drop(error)

    def drop(self, cause: object) -> None:
        """Warn that a frame was dropped, unless that would flood the log."""
        if text := self._drops.note(cause):
            self._outbox.announce(Notice(text))

    def tick(self, now_s: float) -> None:
        """Do what the passing of time calls for: notice losses, replan, start and end."""
        pause_s = self._timing.pause_in(now_s - self.wake_at_s)
        self.wake_at_s = now_s + self._timing.probe_s
        timeout_s = self._timing.timeout_s
        for member in self.roster.members.values():
            member.excuse(pause_s, now_s)
            if member.allows(Event.SILENCE) and now_s - member.heard_at_s > timeout_s:
                self._lose(member, f"nothing heard for {timeout_s:g} s", now_s)
        if (active := self.active) is None:
            self._start_if_ready(now_s)
            return
        active.close_epochs(now_s)
        self._ending.let_go(active, self.roster)
        self._ending.end_if_stopped(active, now_s)
        if not self.is_over:
            active.review(now_s)

    def pass_on(self, name: str, payload: bytes) -> None:
        """Send a live message to its node. The message is dropped if the node is not in touch."""
        if (member := self.roster.member_named(name)) and member.is_in_touch:
            self._outbox.tell(member.route, Line(payload))

    def node_exited(self, name: str, cause: str, now_s: float) -> None:
        """Take a launcher's word that a node has died, which saves waiting out the timeout."""
        member = self.roster.member_named(name)
        if member is None:
            self._announce_loss(name, cause, now_s)
        elif member.allows(Event.SILENCE):
            self._lose(member, cause, now_s)
        self.wake_at_s = min(self.wake_at_s, now_s)

    def rewire(self, request: RunRequest, keys: Mapping[str, str] | None, now_s: float) -> None:
        """Go on with another topology, or other keys."""
        roster, active = self.roster, self.active
        before = {m: (roster.key_of(m.hello.name), roster.wiring(m.index)) for m in roster}
        added = set(request.names) - roster.index_of.keys()
        roster.wire(request, keys)
        self._admission.note_rewiring(added)
        self._outbox.announce(Wired(request, roster.names))
        for member, (old_key, old_wiring) in before.items():
            name = member.hello.name
            if name not in roster.index_of:
                self._outbox.say_goodbye(member.route, "it was taken out of the topology")
                self._admission.forget(member)
            elif old_key != roster.key_of(name):
                self._admission.expel(member, "its key has been revoked")
                if active is not None:
                    self._announce_loss(name, "its key was revoked", now_s)
            elif old_wiring != roster.wiring(member.index):
                member.note_new_neighbours()
                self._outbox.welcome(member)
        if active is not None:
            active.note_rewiring(now_s)

    def stop(self, now_s: float) -> None:
        """End a live run, once the epoch at hand is on record."""
        self._ending.stop(self.active, now_s)

    def dismiss(self) -> None:
        """Tell the nodes that the run is over, or that it has failed."""
        self._ending.dismiss(has_started=self.active is not None)

    def _on_status(self, route: Route, status: Status, now_s: float) -> None:
        member = self.roster.member_named(status.name)
        if (
            member is None
            or status.run_id != self._outbox.run_id
            or status.incarnation != member.hello.incarnation
        ):
            # This coordinator has not admitted the sender, most likely because it was restarted.
            self._outbox.tell(route, WhoAreYou())
            return
        if not member.allows(Event.STATUS):
            # The member has left, and its dismissal was lost or is still on its way.
            self._outbox.say_goodbye(route)
            return
        was_leaving = member.is_leaving
        is_newest = member.note_status(status, route)
        # An orphan does not hear us, and so cannot be given a plan. Its reports are taken, but its
        # status does not count as a sign of life.
        if not status.is_orphan and not self._hear(member, now_s):
            return
        self._outbox.renew_welcome(member)
        if member.is_leaving and not self._admission.has_begun:
            self._outbox.announce(Notice(f"{status.name} left before the start"))
            self._outbox.say_goodbye(route)
            self._admission.forget(member)
        if self.active is None:
            self._start_if_ready(now_s)
        if (active := self.active) is None:
            self._outbox.acknowledge(member, open_epoch=0, horizon=0, now_s=now_s)
            return
        if status.leaving is not None and not was_leaving:
            active.note_leaving(member, status.leaving)
        active.on_status(member, status, now_s, is_newest=is_newest)
        self._ending.let_go(active, [member])

    def _hear(self, member: Member, now_s: float) -> bool:
        """Count a status as a sign of life. Return False if the member is refused instead."""
        if member.state in (State.WELCOMED, State.LOST) and not self._admission.confirm(member):
            return False
        if member.state is State.LOST:
            self._outbox.announce(Notice(f"{member.hello.name} is back", is_warning=False))
        member.hear(now_s)
        return True

    def _start_if_ready(self, now_s: float) -> None:
        if self.is_over:
            return
        try:
            start = self._admission.start_if_ready(now_s)
        except MeshError as failure:
            self._ending.fail(failure)
            return
        if start is not None:
            self._outbox.announce(Wired(self.roster.request, self.roster.names))
            self._outbox.announce(Started(start.agreed))
            self.active = ActiveRun(
                start, self.roster, self._outbox, self._timing, self._clock, now_s
            )
            self.active.review(now_s)

    def _lose(self, member: Member, cause: str, now_s: float) -> None:
        """Give up on a member that is silent or has exited. The next review plans without it."""
        if self.active is not None:
            self.active.stop_expecting(member)
            if member.is_leaving and member.reported_to >= member.epoch:
                # It meant to go, and all its reports are in, so nothing has been lost.
                member.release()
                return
            self.active.note_loss_on_record(member)
        member.mark_lost()
        own_reason = member.status.leaving if member.status else None
        self._announce_loss(member.hello.name, own_reason or cause, now_s)

    def _announce_loss(self, name: str, cause: str, now_s: float) -> None:
        self._admission.stop_awaiting(name)
        epoch = self.active.open_epoch if self.active else None
        self._outbox.announce_loss(name, cause, epoch, now_s)
