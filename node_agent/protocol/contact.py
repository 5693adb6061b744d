"""What the coordinator has told a node, and whether the coordinator still answers."""

import math
from dataclasses import replace

from node_agent.protocol import wire
from node_agent.protocol.clock import MeshClock
from node_agent.protocol.codec import Malformed
from node_agent.protocol.effects import Effect, RedialCoordinator, Tell
from node_agent.protocol.messages import Ack, Hello, Plan, Status, Welcome
from node_agent.protocol.timing import Timing

_SLOW_ANSWERS_ENOUGH = 3


class Contact:
    def __init__(
        self, hello: Hello, timing: Timing, clock: MeshClock, effects: list[Effect], now_s: float
    ) -> None:
        self._timing = timing
        self._clock = clock
        self._effects = effects
        self._dialled_at_s = now_s
        self.hello = hello
        self.welcome: Welcome | None = None
        self.is_known = False
        """Whether the present coordinator knows us. After its restart we must say hello again."""
        self.ack: Ack | None = None
        """The latest acknowledgement."""
        self.serial = 0
        """The serial number of the latest status that we have sent."""
        self._planned_at_serial = 0
        """What `serial` was when the coordinator's latest plan came."""
        self.horizon = 0
        """Epochs from this one on must wait, for as long as the coordinator answers."""
        self.knows_the_time = False
        """Whether the mesh's clock is good enough to begin live epochs by.

        One prompt answer is enough. A slow one may have lain unread while this process was
        suspended, and so give a time that is long past. We trust slow answers only after several.
        """
        self._answers_with_time = 0
        self.heard_at_s = now_s
        self.told_at_s = -math.inf

    def is_orphan(self, now_s: float) -> bool:
        """Whether the coordinator has been silent for a timeout, so that the nodes must heal."""
        return now_s - self.heard_at_s > self._timing.timeout_s

    def is_overdue(self, now_s: float) -> bool:
        return self._timing.is_overdue(now_s - self.heard_at_s)

    def excuse(self, pause_s: float, now_s: float) -> None:
        """Do not count a pause of this process as the coordinator's silence."""
        self.heard_at_s = min(now_s, self.heard_at_s + pause_s)

    # Hearing.

    def on_welcome(self, welcome: Welcome, now_s: float) -> None:
        if self.hello.run_id not in (None, welcome.run_id) or not 0 < welcome.timeout_s < math.inf:
            raise Malformed("it is an impossible welcome")
        self.welcome, self.is_known, self.heard_at_s = welcome, True, now_s
        self._timing.set_timeout(welcome.timeout_s)

    def on_who_are_you(self) -> None:
        """Go back to saying hello, because the coordinator has been started again."""
        self.is_known = False

    def hear(self, plan: Plan, now_s: float) -> None:
        """Take a plan as a sign of life, even if the node will not adopt it."""
        self._check_run(plan.run_id)
        self.heard_at_s = now_s

    def on_plan(self, plan: Plan) -> None:
        """Note a plan that the node adopts. From now on the node belongs to that plan's run."""
        self.hello = replace(self.hello, run_id=plan.run_id)
        self.horizon, self._planned_at_serial = plan.horizon, self.serial

    def on_ack(self, ack: Ack, now_s: float) -> bool:
        """Take in an acknowledgement. Return False if a later one has overtaken it."""
        self._check_run(ack.run_id)
        if not (math.isfinite(ack.time_s or 0) and ack.sent_at_s <= now_s):
            raise Malformed("its times are impossible")
        self.heard_at_s = now_s
        if self.ack and (ack.serial, ack.open_epoch) < (self.ack.serial, self.ack.open_epoch):
            return False
        is_repeat = self.ack is not None and ack.serial == self.ack.serial
        self.ack = ack
        # The answer to a status from before the plan may hold an older horizon than the plan did.
        if ack.serial > self._planned_at_serial:
            self.horizon = ack.horizon
        if ack.time_s is not None:
            self._clock.set(ack.time_s, ack.sent_at_s, now_s)
            if not is_repeat:
                self._answers_with_time += 1
            is_prompt = now_s - ack.sent_at_s <= self._timing.probe_s
            if is_prompt or self._answers_with_time >= _SLOW_ANSWERS_ENOUGH:
                self.knows_the_time = True
        return True

    def _check_run(self, run_id: int) -> None:
        if self.welcome is None or run_id != self.welcome.run_id:
            raise Malformed("it belongs to another run")

    # Speaking.

    def next_serial(self) -> int:
        """Give out the serial number for a new status."""
        self.serial += 1
        return self.serial

    def say_hello(self, now_s: float) -> None:
        time_s = self._clock.time_at(now_s) if self._clock.period_s else None
        self.tell(replace(self.hello, time_s=time_s), now_s)

    def tell(self, message: Hello | Status, now_s: float) -> None:
        self.told_at_s = now_s
        self._effects.append(Tell(wire.encode(message)))

    def interval_s(self, now_s: float) -> float:
        """Return the time between two signs of life, which is short while an answer is overdue."""
        is_probing = self.is_known and self.is_overdue(now_s) and not self.is_orphan(now_s)
        return self._timing.probe_s if is_probing else self._timing.beat_s

    def tick(self, now_s: float) -> None:
        """Dial a silent coordinator afresh, once in each timeout."""
        if self.is_orphan(now_s) and now_s - self._dialled_at_s > self._timing.timeout_s:
            self._dialled_at_s = now_s
            self._effects.append(RedialCoordinator())
