"""Letting nodes in, before the start and after it, and deciding when the run starts."""

from collections.abc import Iterable

from coordinator.supervision.agreement import Agreement
from coordinator.supervision.members import Event, Member, State
from coordinator.supervision.news import Joined, Notice, Route
from coordinator.supervision.outbox import Outbox
from coordinator.supervision.request import AgreedRun, StartState
from coordinator.supervision.roster import Roster
from coordinator.supervision.timekeeper import Timekeeper
from node_agent.errors import InputError, MeshError
from node_agent.names import listing
from node_agent.protocol.messages import Hello
from node_agent.protocol.timing import Timing


class Admission:
    """A node joins in two steps, which together show that messages pass both ways.

    Its hello makes it a member, in the state `WELCOMED`. Its first status shows that the welcome
    has arrived, and makes it `WAITING` for a plan.
    """

    def __init__(
        self,
        roster: Roster,
        outbox: Outbox,
        timing: Timing,
        clock: Timekeeper,
        resumption: StartState | None,
    ) -> None:
        self._roster, self._outbox, self._timing, self._clock = roster, outbox, timing, clock
        self._resumption = resumption
        self._join_timeout_s = roster.request.settings.join_timeout
        if resumption is None:
            self._agreement = Agreement(roster.request.run)
        else:
            self._agreement = Agreement(resumption.agreed.run, is_settled=True)
        self._awaited = set(roster.request.names)
        """The names of the nodes that must be ready, or lost, before a new run can start."""
        self.has_begun = resumption is not None
        """Whether the run has started, under this coordinator or an earlier one."""

    @property
    def is_live(self) -> bool:
        """Whether the run is live. Before the start, one live node is enough to make it so."""
        return self._agreement.run.is_live or any(
            member.hello.run.is_live for member in self._roster.working()
        )

    # Joining.

    def on_hello(self, route: Route, hello: Hello, now_s: float) -> None:
        """Welcome the sender, refuse it, or leave it to ask again."""
        member = self._roster.member_named(hello.name)
        if member is not None and member.hello.incarnation == hello.incarnation:
            # The same process is asking again, so our welcome was lost or is still on its way.
            member.note_route(route)
            self._outbox.welcome(member)
        elif cause := self._objection(hello):
            self._outbox.refuse(route, repr(hello.name), cause)
        elif member is None or not member.is_in_touch:
            self._admit(route, hello, now_s)
        elif member.outlives_rival(hello.incarnation, now_s, self._timing.beat_s / 2):
            holder = member.hello
            cause = f"the name is already in use, by process {holder.pid} on {holder.host}"
            self._outbox.refuse(route, repr(hello.name), cause)
        # Otherwise the name's holder may have crashed, and this may be its restart. The sender
        # gets no answer, and repeats its hello until the holder has spoken again or is lost.

    def confirm(self, member: Member) -> bool:
        """Check a new or lost member whose status has come, and return whether it may take part.

        Its hello was checked once, but the run may have been settled differently since then.
        """
        if cause := self._agreement.objection(member.hello):
            self.expel(member, cause)
            return False
        self.stop_awaiting(member.hello.name)
        return True

    def expel(self, member: Member, cause: str) -> None:
        """Refuse a process that had been admitted."""
        self._outbox.refuse(member.route, repr(member.hello.name), cause)
        self.forget(member)

    def forget(self, member: Member) -> None:
        """Take a member off the roster, so that another process may join under its name."""
        self._roster.remove(member)
        if member.allows(Event.RELEASE):  # A rewiring also forgets members that have left.
            member.release()
        if member.hello.name in self._roster.index_of:
            self._awaited.add(member.hello.name)

    def stop_awaiting(self, name: str) -> None:
        """Let the run start without waiting any longer for this node."""
        self._awaited.discard(name)

    def note_rewiring(self, added: Iterable[str]) -> None:
        """Await the nodes that a new topology adds, and no longer those that it takes out."""
        self._awaited = self._awaited.union(added) & self._roster.index_of.keys()

    def _objection(self, hello: Hello) -> str | None:
        if hello.run_id not in (None, self._outbox.run_id):
            return "it belongs to an earlier run; a coordinator takes that up with --resume"
        return self._roster.objection(hello) or self._agreement.objection(hello)

    def _admit(self, route: Route, hello: Hello, now_s: float) -> None:
        # A node that still holds a plan from before the resumption has kept the mesh's time, and
        # its neighbours have known its address all along.
        is_survivor = hello.run_id is not None and self._clock.is_resuming
        if is_survivor and hello.time_s is not None:
            self._clock.hear(hello.time_s, now_s)
        member = Member(
            self._roster.index_of[hello.name],
            hello,
            route,
            heard_at_s=now_s,
            joins_late=self.has_begun,
            located_since=0 if is_survivor else None,
        )
        self._roster.add(member)
        self._awaited.add(hello.name)
        self._outbox.announce(Joined(hello.name, hello.address, len(self._roster.members)))
        self._outbox.welcome(member)

    # Starting.

    def start_if_ready(self, now_s: float) -> StartState | None:
        """Return where the run starts, or None if it must wait. Raise `MeshError` if it cannot."""
        is_late = self._clock.elapsed_s(now_s) > self._join_timeout_s
        if not self._has_enough_members(is_late):
            if is_late and not self.is_live:
                missing = listing(self._missing(), 50)
                raise MeshError(
                    f"after {self._join_timeout_s:g} s these nodes have not joined: {missing}"
                )
            return None
        if self._resumption is not None:
            return self._resumption
        if (agreed := self._agree_on_run(now_s)) is None:
            return None
        if absent := self._missing():
            self._outbox.announce(
                Notice(f"starting without {listing(absent)}, which may join later")
            )
        self.has_begun = True
        return StartState(agreed, generation=0, open_epoch=agreed.first_epoch, members=())

    def _has_enough_members(self, is_late: bool) -> bool:
        if self._resumption is not None:
            # One is enough, because `ActiveRun` gives the others time to return.
            return any(member.state is State.WAITING for member in self._roster.members.values())
        if self.is_live:
            # A live run needs a node with a sensor, and waits for the rest until the join timeout.
            return self._roster.has_working_member and (is_late or not self._awaited)
        return not self._awaited

    def _missing(self) -> list[str]:
        return [name for name in self._roster.index_of if name in self._awaited]

    def _agree_on_run(self, now_s: float) -> AgreedRun | None:
        """Settle the run from the hellos of the waiting members.

        Members that do not fit the outcome are refused. The result is then None, and the start
        waits for other processes to take their places.
        """
        members, agreement = self._roster.having(State.WAITING), self._agreement
        if all(member.lacks_data for member in members):
            raise MeshError("no node that has joined holds any data")
        hellos = [member.hello for member in members]
        agreement.settle(hellos)
        misfits = [(each, cause) for each in members if (cause := agreement.objection(each.hello))]
        for member, cause in misfits:
            self.expel(member, cause)
        if misfits:
            return None
        try:
            return agreement.run_of(hellos, self._outbox.run_id, self._clock.time_at(now_s))
        except InputError as error:
            raise MeshError(str(error)) from None
