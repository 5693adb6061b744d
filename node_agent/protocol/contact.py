"""A node's contact with the coordinator: when to speak, and whether anybody answers."""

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
        """Whether the coordinator that now runs has welcomed us."""
        self.ack: Ack | None = None
        """The latest."""
        self.serial = self._planned_at_serial = 0
        self.horizon = 0
        """Epochs from this one on must wait, for as long as the coordinator answers."""
        self.knows_the_time = False
        """A slow answer may have waited out a pause of ours, so the time takes several of those."""
        self._times_heard = 0
        self._plan_wants_posteriors = False
        self.heard_at_s = now_s
        self.told_at_s = -math.inf

    @property
    def wants_posteriors(self) -> bool:
        return self._plan_wants_posteriors or bool(self.ack and self.ack.wants_posteriors)

    def is_orphan(self, now_s: float) -> bool:
        return now_s - self.heard_at_s > self._timing.timeout_s

    def is_overdue(self, now_s: float) -> bool:
        return self._timing.is_overdue(now_s - self.heard_at_s)

    def on_welcome(self, welcome: Welcome, now_s: float) -> None:
        if self.hello.run_id not in (None, welcome.run_id) or not 0 < welcome.timeout_s < math.inf:
            raise Malformed("it is an impossible welcome")
        self.welcome, self.is_known, self.heard_at_s = welcome, True, now_s
        self._timing.set_timeout(welcome.timeout_s)

    def on_plan(self, plan: Plan) -> None:
        self.horizon, self._planned_at_serial = plan.horizon, self.serial
        self._plan_wants_posteriors = plan.wants_posteriors

    def on_ack(self, ack: Ack, now_s: float) -> bool:
        """Returns whether it is the latest."""
        if not (math.isfinite(ack.time_s or 0) and ack.sent_at_s <= now_s):
            raise Malformed("its times are impossible")
        self.heard_at_s = now_s
        if self.ack and (ack.serial, ack.open_epoch) < (self.ack.serial, self.ack.open_epoch):
            return False
        is_repeat = self.ack is not None and ack.serial == self.ack.serial
        self.ack = ack
        if ack.serial > self._planned_at_serial:  # or it may be older than the plan
            self.horizon = ack.horizon
        if ack.time_s is not None:
            self._clock.set(ack.time_s, ack.sent_at_s, now_s)
            self._times_heard += not is_repeat
            is_prompt = now_s - ack.sent_at_s <= self._timing.probe_s
            self.knows_the_time |= is_prompt or self._times_heard >= _SLOW_ANSWERS_ENOUGH
        return True

    def say_hello(self, now_s: float) -> None:
        time_s = self._clock.time_at(now_s) if self._clock.period_s else None
        self.tell(replace(self.hello, time_s=time_s), now_s)

    def tell(self, message: Hello | Status, now_s: float) -> None:
        self.told_at_s = now_s
        self._effects.append(Tell(wire.encode(message)))

    def interval_s(self, now_s: float) -> float:
        """Between two signs of life, as things stand."""
        probing = self.is_known and self.is_overdue(now_s) and not self.is_orphan(now_s)
        return self._timing.probe_s if probing else self._timing.beat_s

    def tick(self, now_s: float) -> None:
        if self.is_orphan(now_s) and now_s - self._dialled_at_s > self._timing.timeout_s:
            self._dialled_at_s = now_s
            self._effects.append(RedialCoordinator())
