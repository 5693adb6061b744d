"""A node's state machine: joining, taking plans, reporting, giving up and leaving."""

import math
from dataclasses import replace

import numpy as np

from node_agent.errors import InputError, MeshError, Refused, RunEnded
from node_agent.fusion.hypotheses import Hypotheses, Order
from node_agent.fusion.rules import RULES
from node_agent.fusion.vectors import Vector
from node_agent.names import listing
from node_agent.protocol import wire
from node_agent.protocol.codec import Buffer, Malformed
from node_agent.protocol.drops import DropLog
from node_agent.protocol.effects import Effect, RedialCoordinator, Tell, Warn
from node_agent.protocol.links import Links
from node_agent.protocol.messages import (
    EVERYONE,
    SETUP_EPOCH,
    Ack,
    Hello,
    Plan,
    Pulse,
    Refusal,
    Report,
    Round,
    Setup,
    Status,
    Welcome,
    WhoAreYou,
)
from node_agent.protocol.reports import ReportBook
from node_agent.protocol.runner import EpochRunner
from node_agent.protocol.timing import JOIN_TIMEOUT_S, REPORT_DELAY_S, Timing


class NodeMachine:
    """Feed it frames, observations and the time, then carry out and clear its `effects`.

    Call `tick` once `wake_at_s` has come. An epoch is done when `has_result`; the node is done
    for good when `failure` is set or it `has_left`.
    """

    def __init__(
        self,
        hello: Hello,
        coordinator: str,
        now_s: float,
        join_timeout_s: float = JOIN_TIMEOUT_S,
        *,
        skips_missed: bool = False,
    ) -> None:
        self.effects: list[Effect] = []
        self.wake_at_s = now_s
        self.failure: MeshError | None = None
        self.has_left = False
        self.stream: EpochRunner | None = None
        self.timing = Timing()
        self._hello = hello
        self._coordinator = coordinator
        self._join_timeout_s = join_timeout_s
        self._skips_missed = skips_missed
        self._links = Links(self.timing, self.effects)
        self._drops = DropLog()
        self._book = ReportBook(count=1, window=1)
        self._welcome: Welcome | None = None
        self._is_known = False
        self._order: Order | None = None
        self._observation: tuple[Vector | None, float, Vector | None] | None = None
        self._horizon = 0
        self._serial = 0
        self._silent_told: tuple[int, ...] = ()
        self._heard_at_s = self._dialled_at_s = now_s
        self._told_at_s = self._asked_at_s = -math.inf
        self._leaving_since_s: float | None = None

    @property
    def has_result(self) -> bool:
        return self.stream is not None and self.stream.outcome is not None

    @property
    def has_plan(self) -> bool:
        return self.stream is not None

    @property
    def is_in_rounds(self) -> bool:
        return self.stream is not None and self.stream.exchange is not None

    @property
    def is_leaving(self) -> bool:
        return self._leaving_since_s is not None

    @property
    def epoch(self) -> int | None:
        """The epoch that the next observation belongs to, once that is known."""
        return self.stream.epoch if self.stream else None

    # The program's side.

    def observe(
        self, values: Vector | None, peak: float, prior: Vector | None, now_s: float
    ) -> None:
        """Begin an epoch with a checked log-likelihood, whose largest value is `peak`."""
        self._observation = values, peak, prior
        self._work(now_s)

    def collect(self, now_s: float) -> Report:
        """The finished epoch, with its posterior in the node's own order."""
        assert self.stream is not None
        report = self.stream.collect(now_s)
        self._book.add(report)
        batch_is_full = 4 * self._book.unsent >= self.stream.plan.window
        at_horizon = report.epoch + 1 == self._horizon
        if batch_is_full or at_horizon or now_s >= self._told_at_s + REPORT_DELAY_S:
            self._tell(now_s)
        else:
            self.wake_at_s = min(self.wake_at_s, now_s + REPORT_DELAY_S)
        if self._order is None:
            return report
        return replace(report, posterior=self.in_own_order(report.posterior))

    def in_own_order(self, vector: Vector | None) -> Vector | None:
        if vector is None or self._order is None:
            return vector
        reordered = np.empty_like(vector)
        reordered[self._order] = vector
        return reordered

    def leave(self, now_s: float) -> None:
        """Stay on only until the others have no more need of this node."""
        if self.failure or self.is_leaving:
            return
        self._leaving_since_s = self.wake_at_s = now_s
        self._observation = None
        if self.has_result:
            self.collect(now_s)
        self._links.pulse_all(now_s)
        self._tell(now_s)

    # The network's side.

    def from_neighbour(self, frame: Buffer, key_owner: int | None, now_s: float) -> None:
        """`key_owner` is the neighbour whose key the frame came under, if there are keys."""
        hypotheses = self.stream.hypotheses if self.stream else self._hello.hypotheses
        if self.failure or hypotheses is None:
            return  # a relay cannot read a vector before its plan, and will ask for it again
        try:
            message = wire.decode_from_neighbour(frame, hypotheses.count)
            self._check_addressing(message, key_owner)
        except Malformed as error:
            self.drop(error)
            return
        if isinstance(message, Pulse):
            self._links.on_pulse(message, now_s)
        elif self.stream and message.position < self.stream.position:
            self.drop(f"{message.position} (plan, epoch, round) is over", routine=True)
        elif self._links.hold(message, now_s):
            self._work(now_s)

    def from_coordinator(self, frame: Buffer, now_s: float) -> None:
        if self.failure:
            return
        try:
            match message := wire.decode_from_coordinator(frame):
                case Refusal(reason, run_failed=True):
                    self._fail(MeshError(f"the run failed: {reason}"), now_s)
                case Refusal(reason):
                    self._fail(Refused(f"node {self._hello.name!r} was refused: {reason}"), now_s)
                case WhoAreYou() if self._is_known:
                    self._is_known = False
                    self._tell(now_s)
                case Welcome():
                    self._on_welcome(message, now_s)
                case Plan() | Ack() if not self._welcome or message.run != self._welcome.run:
                    raise Malformed("it belongs to another run")
                case Plan():
                    self._on_plan(message, now_s)
                case Ack():
                    self._on_ack(message, now_s)
        except Malformed as error:
            self.drop(error)

    def drop(self, cause: object, *, routine: bool = False) -> None:
        if text := self._drops.note(cause, routine):
            self.effects.append(Warn(text, routine))

    def tick(self, now_s: float) -> None:
        if self.failure or self.has_left:
            self.wake_at_s = math.inf
            return
        if pause_s := self.timing.pause_in(now_s - self.wake_at_s):
            self._heard_at_s = min(now_s, self._heard_at_s + pause_s)
            self._links.excuse(pause_s, now_s)
        self.wake_at_s = self._links.tick(now_s)
        self._keep_in_touch(now_s)
        self._work(now_s)
        self._ask_again(now_s)
        self._check_deadlines(now_s)

    # Messages.

    def _check_addressing(self, message: Setup | Round | Pulse, key_owner: int | None) -> None:
        if self._welcome is None or message.run != self._welcome.run:
            raise Malformed("it belongs to another run")
        if message.sender not in self._links.peers:
            raise Malformed("its sender is not a neighbour")
        if key_owner is not None and key_owner != message.sender:
            raise Malformed("it came under another node's key")
        if isinstance(message, Setup):
            if message.position[1] != SETUP_EPOCH:
                raise Malformed("it sets up in the middle of an epoch")
        elif message.recipient != EVERYONE and message.recipient != self._welcome.index:
            raise Malformed("it is meant for another node")

    def _on_welcome(self, welcome: Welcome, now_s: float) -> None:
        if (self.stream and welcome.run != self.stream.plan.run) or not welcome.timeout_s > 0:
            raise Malformed("it is an impossible welcome")
        self._welcome, self._is_known, self._heard_at_s = welcome, True, now_s
        self.timing.set_timeout(welcome.timeout_s)
        self.wake_at_s = min(self.wake_at_s, now_s + self.timing.beat_s)
        self._links.introduce(welcome)
        self._tell(now_s)

    def _on_plan(self, plan: Plan, now_s: float) -> None:
        self._heard_at_s = now_s
        if self.stream and plan.number <= self.stream.plan.number:
            return
        own = self._hello.hypotheses
        hypotheses = plan.hypotheses or own
        if hypotheses is None or not self._is_usable(plan, hypotheses):
            raise Malformed("it is an impossible plan")
        if self.stream is None:
            assert self._welcome is not None
            try:
                self._order = own.order_for(hypotheses) if own else None
            except InputError as error:
                raise Malformed(f"its hypotheses are not ours: {error}") from None
            name, index = self._hello.name, self._welcome.index
            self.stream = EpochRunner(name, index, hypotheses, self._links, plan)
            self.stream.skips_missed = self._skips_missed
            self._book = ReportBook(hypotheses.count, plan.window)
            self._hello = replace(self._hello, run=plan.run)
        self._horizon = plan.horizon
        self._links.rewire(plan, now_s)
        self.stream.adopt(plan, now_s)
        self._work(now_s)
        self._tell(now_s)

    def _is_usable(self, plan: Plan, hypotheses: Hypotheses) -> bool:
        return (
            plan.method in RULES
            and all(link.index in self._links.peers for link in plan.wires)
            and (plan.prior is None or wire.is_belief(plan.prior, hypotheses.count))
        )

    def _on_ack(self, ack: Ack, now_s: float) -> None:
        self._heard_at_s = now_s
        if ack.released and not self.is_leaving:
            self._fail(RunEnded("the run is over"), now_s)
        elif ack.released:
            self.has_left = True
        elif self.stream is not None:
            if ack.plan == self.stream.plan.number:
                self._horizon = max(self._horizon, ack.horizon)
            if self._book.settle(ack.open_epoch, ack.wanted):
                self._tell(now_s)
            self._work(now_s)

    def _tell(self, now_s: float) -> None:
        self._told_at_s = now_s
        if self._welcome is None or not self._is_known:
            self.effects.append(Tell(wire.encode(self._hello)))
            return
        stream = self.stream
        self._serial += 1
        self._silent_told = self._links.silent()
        oldest = self._book.oldest
        status = Status(
            name=self._hello.name,
            incarnation=self._hello.incarnation,
            run=self._welcome.run,
            serial=self._serial,
            plan=stream.plan.number if stream else 0,
            epoch=self.epoch,
            kept_from=self.epoch if oldest is None else oldest,
            fusing=self._observation is not None
            or bool(stream and (stream.evidence or stream.exchange)),
            leaving=self.is_leaving,
            silent=self._silent_told,
            reports=self._book.take(
                with_posteriors=bool(stream and stream.plan.send_posteriors),
                coordinator_listens=not self.timing.is_overdue(now_s - self._heard_at_s),
            ),
        )
        self.effects.append(Tell(wire.encode(status)))

    # Progress and deadlines.

    def _work(self, now_s: float) -> None:
        if (stream := self.stream) is None:
            return
        answers = now_s - self._heard_at_s <= self.timing.timeout_s
        horizon = self._horizon if answers or stream.plan.relays_only else math.inf
        had_epoch = stream.epoch is not None
        stream.work(horizon, now_s)
        if self._observation is not None and stream.can_begin(horizon):
            (values, peak, prior), self._observation = self._observation, None
            stream.observe(self._in_run_order(values), peak, self._in_run_order(prior), now_s)
            stream.work(horizon, now_s)
        if not had_epoch and stream.epoch is not None:
            self._tell(now_s)
        if stream.exchange is not None:
            self.wake_at_s = min(self.wake_at_s, now_s + self.timing.ask_after_s)

    def _in_run_order(self, vector: Vector | None) -> Vector | None:
        return vector if vector is None or self._order is None else vector[self._order]

    def _keep_in_touch(self, now_s: float) -> None:
        timing, silence_s = self.timing, now_s - self._heard_at_s
        is_gone = silence_s > timing.timeout_s
        if is_gone and now_s - self._dialled_at_s > timing.timeout_s:
            self._dialled_at_s = now_s
            self.effects.append(RedialCoordinator())
        probing = self._is_known and not is_gone and timing.is_overdue(silence_s)
        interval_s = timing.probe_s if probing else timing.beat_s
        has_news = self._is_known and (
            self._book.unsent or self._links.silent() != self._silent_told
        )
        if has_news or now_s >= self._told_at_s + interval_s / 2:
            self._tell(now_s)
        self.wake_at_s = min(self.wake_at_s, self._told_at_s + interval_s)

    def _ask_again(self, now_s: float) -> None:
        if self.stream is None or (exchange := self.stream.exchange) is None:
            return
        # The longer the wait, the likelier that a neighbour is merely busy, so ask less often.
        waited_s = now_s - self.stream.progress_at_s
        interval_s = min(max(waited_s / 4, self.timing.ask_after_s), self.timing.beat_s)
        if now_s - max(self._asked_at_s, self.stream.progress_at_s) >= interval_s / 2:
            self._asked_at_s = now_s
            self._links.ask_for(exchange.position, exchange.senders(), now_s)

    def _check_deadlines(self, now_s: float) -> None:
        timing, silence_s = self.timing, now_s - self._heard_at_s
        no_answer = f"no answer from the coordinator at {self._coordinator} for {silence_s:.0f} s"
        if self._leaving_since_s is not None:
            is_needed = self.epoch is not None and self._links.anyone_needs(self.epoch)
            # A coordinator that has only just died may yet be resumed, and want our reports.
            is_alone = silence_s > 2 * timing.timeout_s and not is_needed
            is_late = now_s - self._leaving_since_s > timing.patience_s + timing.timeout_s
            self.has_left = self._welcome is None or is_alone or is_late
        elif self.stream is None:
            if silence_s > self._join_timeout_s:
                self._fail(MeshError(no_answer), now_s)
        elif silence_s > timing.patience_s:
            if self.stream.plan.relays_only:
                self._fail(MeshError(no_answer), now_s)
            elif self.stream.exchange and (missing := list(self._links.out_of_step(now_s))):
                cause = f"cannot go on without {listing(missing)}, and has had {no_answer}"
                self._fail(MeshError(f"node {self._hello.name!r} {cause}"), now_s)

    def _fail(self, error: MeshError, now_s: float) -> None:
        self.failure = error
        self._links.pulse_all(now_s, gave_up=True)
