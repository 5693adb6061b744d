"""A node's links: what came early, what may be asked for again, and who has gone silent."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from node_agent.protocol import wire
from node_agent.protocol.effects import Allow, Dial, Effect, HangUp, Send, Warn
from node_agent.protocol.messages import (
    Peer,
    Plan,
    PlannedLink,
    Pulse,
    Round,
    RoundId,
    Setup,
    Welcome,
)
from node_agent.protocol.timing import Timing

# A neighbour needs our message to finish a round, so it is never more than one round behind.
_SENT_KEPT = 2
# The round at hand, the next, and the first under a plan that has not reached us yet.
_POSITIONS_HELD = 3
# A frame counts as still on its way for as long as a link this slow would need for it.
_SLOW_BYTES_PER_S = 2e6


@dataclass(slots=True)
class _Sent:
    message: Setup | Round
    """Its vector is one that the rule holds anyway, where the frame would be a copy."""
    size: int
    at_s: float


@dataclass(slots=True)
class _Link:
    peer: Peer
    wire: PlannedLink
    heard_at_s: float
    in_step_at_s: float
    """When it was last heard to hold the same plan."""
    dialled_at_s: float
    pulsed_at_s: float = -math.inf
    epoch: int | None = None
    was_silent: bool = False
    sent: deque[_Sent] = field(default_factory=lambda: deque(maxlen=_SENT_KEPT))


class Links:
    """Nothing is acknowledged. A node that waits too long asks, and only then is a frame resent."""

    def __init__(self, timing: Timing, effects: list[Effect]) -> None:
        self._timing = timing
        self._effects = effects
        self._links: dict[int, _Link] = {}
        self._inbox: dict[RoundId, dict[int, Any]] = {}
        self._awaited = 0
        self._run = self._index = self._plan = 0
        self.peers: dict[int, Peer] = {}
        self.epoch: int | None = None
        """What our pulses say that we have yet to finish."""
        self.bytes_sent = 0

    def introduce(self, welcome: Welcome) -> None:
        self._run, self._index = welcome.run, welcome.index
        self.peers = {peer.index: peer for peer in welcome.peers}
        owners = {peer.key: peer.index for peer in welcome.peers if peer.key}
        self._effects.append(Allow(owners, len(self.peers)))

    def rewire(self, plan: Plan, now_s: float) -> None:
        """A link that goes on keeps its clock, so that one replan does not delay the next."""
        earlier, self._links, self._plan = self._links, {}, plan.number
        for wire_ in plan.wires:
            link = earlier.pop(wire_.index, None)
            if link is None or link.wire.since != wire_.since:
                link = _Link(self.peers[wire_.index], wire_, now_s, now_s, now_s, now_s)
                self._dial(link, now_s)
            link.wire, link.in_step_at_s = wire_, now_s
            link.sent.clear()
            self._links[wire_.index] = link
        self._effects.extend(HangUp(index) for index in earlier)
        self._inbox = {at: held for at, held in self._inbox.items() if at[0] >= plan.number}

    def send(self, neighbours: tuple[int, ...], message: Setup | Round, now_s: float) -> None:
        frame = wire.encode(message)
        sent = _Sent(message, len(frame), now_s)
        for index in neighbours:
            self._links[index].sent.append(sent)
        self._post(neighbours, frame)

    def hold(self, message: Setup | Round, now_s: float) -> bool:
        """Keep a message until its round. The furthest ahead give way, and are asked for later.

        Returns whether it may be the last that `take` was missing.
        """
        if (link := self._links.get(message.sender)) is not None:
            link.heard_at_s = now_s
            if message.position[0] == self._plan:
                link.in_step_at_s = now_s
        if (held := self._inbox.get(message.position)) is None:
            held = self._inbox[message.position] = {}
            if len(self._inbox) > _POSITIONS_HELD:
                del self._inbox[max(self._inbox)]
        held.setdefault(message.sender, message)
        return len(held) >= self._awaited

    def take(self, position: RoundId, senders: tuple[int, ...]) -> list[Any] | None:
        """A round's messages in the order of `senders`, once they are all here."""
        held = self._inbox.get(position, {})
        self._awaited = len(senders)
        if len(held) < len(senders) or not all(messages := [*map(held.get, senders)]):
            return None
        self._inbox.pop(position, None)
        return messages

    def forget_before(self, position: RoundId) -> None:
        for stale in [at for at in self._inbox if at < position]:
            del self._inbox[stale]

    def on_pulse(self, pulse: Pulse, now_s: float) -> None:
        if (link := self._links.get(pulse.sender)) is None:
            return
        link.epoch = pulse.epoch
        if pulse.gave_up:
            link.in_step_at_s = -math.inf
            return
        link.heard_at_s = now_s
        if not pulse.hears_you and now_s - link.dialled_at_s > self._timing.timeout_s:
            self._dial(link, now_s)
        if pulse.plan == self._plan:
            link.in_step_at_s = now_s
        for slot, sent in enumerate(link.sent):
            in_flight_s = self._timing.probe_s + sent.size / _SLOW_BYTES_PER_S
            if sent.message.position == pulse.wants and now_s - sent.at_s >= in_flight_s:
                link.sent[slot] = _Sent(sent.message, sent.size, now_s)
                self._post((pulse.sender,), wire.encode(sent.message))
                return
        if pulse.answer:
            self._pulse(link, now_s)

    def ask_for(self, position: RoundId, senders: tuple[int, ...], now_s: float) -> None:
        held = self._inbox.get(position, {})
        for sender in senders:
            if sender not in held:
                self._pulse(self._links[sender], now_s, wants=position)

    def tick(self, now_s: float) -> float:
        """Show signs of life. Returns when to be called again."""
        timing = self._timing
        wake_at_s = math.inf
        for link in self._links.values():
            silence_s = now_s - link.heard_at_s
            self._watch(link, silence_s > timing.timeout_s, now_s)
            probing = timing.is_overdue(silence_s) and not link.was_silent
            interval_s = timing.probe_s if probing else timing.beat_s
            if now_s >= link.pulsed_at_s + interval_s / 2:
                self._pulse(link, now_s, answer=probing)
            wake_at_s = min(wake_at_s, link.pulsed_at_s + interval_s)
        return wake_at_s

    def pulse_all(self, now_s: float, *, gave_up: bool = False) -> None:
        for link in self._links.values():
            self._pulse(link, now_s, gave_up=gave_up)

    def excuse(self, pause_s: float, now_s: float) -> None:
        for link in self._links.values():
            link.heard_at_s = min(now_s, link.heard_at_s + pause_s)
            link.in_step_at_s = min(now_s, link.in_step_at_s + pause_s)

    def silent(self) -> tuple[int, ...]:
        return tuple(index for index, link in self._links.items() if link.was_silent)

    def out_of_step(self, now_s: float) -> Iterator[str]:
        """The neighbours that the rule needs, and that there is no point in waiting for."""
        for link in self._links.values():
            if link.wire.used and now_s - link.in_step_at_s > self._timing.patience_s:
                yield f"{link.peer.name} at {link.wire.address}"

    def anyone_needs(self, epoch: int) -> bool:
        """Whether a live neighbour may still be working on an epoch before this one."""
        return any(
            link.wire.used and not link.was_silent and (link.epoch is None or link.epoch < epoch)
            for link in self._links.values()
        )

    def _watch(self, link: _Link, silent: bool, now_s: float) -> None:
        if silent and not link.was_silent and link.in_step_at_s > -math.inf:
            text = f"nothing heard from neighbour {link.peer.name} at {link.wire.address}"
            self._effects.append(Warn(f"{text} for {self._timing.timeout_s:g} s"))
        link.was_silent = silent
        if silent and now_s - link.dialled_at_s > self._timing.timeout_s:
            self._dial(link, now_s)

    def _dial(self, link: _Link, now_s: float) -> None:
        link.dialled_at_s = now_s
        self._effects.append(Dial(link.wire.index, link.wire.address, link.peer.key))

    def _pulse(
        self,
        link: _Link,
        now_s: float,
        *,
        wants: RoundId | None = None,
        answer: bool = False,
        gave_up: bool = False,
    ) -> None:
        link.pulsed_at_s = now_s
        index = link.wire.index
        pulse = Pulse(
            self._run,
            self._index,
            index,
            self._plan,
            self.epoch,
            wants,
            answer,
            gave_up,
            not link.was_silent,
        )
        self._post((index,), wire.encode(pulse))

    def _post(self, neighbours: tuple[int, ...], frame: bytes) -> None:
        self.bytes_sent += len(frame) * len(neighbours)
        self._effects.append(Send(neighbours, frame))
