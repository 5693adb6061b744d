"""A node's links: who is heard, and the pulses by which neighbours know of each other."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from node_agent.protocol import wire
from node_agent.protocol.clock import MeshClock
from node_agent.protocol.codec import Malformed
from node_agent.protocol.effects import Allow, Dial, Effect, HangUp, Send, Warn
from node_agent.protocol.messages import (
    EVERYONE,
    Hello,
    Peer,
    PlannedLink,
    Pulse,
    RoundId,
    Wave,
    Welcome,
)
from node_agent.protocol.timing import Timing


@dataclass(slots=True)
class Link:
    peer: Peer
    address: str = ""
    """Empty until a plan or a pulse gives it."""
    incarnation: int | None = None
    is_silent: bool = True
    pulse: Pulse | None = None
    """The latest."""
    heard_at_s: float = -math.inf
    dialled_at_s: float = -math.inf
    pulsed_at_s: float = -math.inf

    @property
    def works(self) -> bool:
        """Whether each end hears the other."""
        return not self.is_silent and (self.pulse is None or self.pulse.hears_you)


class Links:
    """Every neighbour is watched, whatever the plan: that is how one that comes back is noticed."""

    def __init__(
        self, hello: Hello, timing: Timing, clock: MeshClock, effects: list[Effect]
    ) -> None:
        self._hello = hello
        self._timing = timing
        self._clock = clock
        self._effects = effects
        self._serial = 0
        self.by_index: dict[int, Link] = {}
        self.run_id = self.index = 0
        self.bytes_sent = 0
        self.is_urgent = False
        """Whether to ask every neighbour for news much more often than usual."""
        # What our pulses say.
        self.plan_number = 0
        self.wave: Wave | None = None
        self.epoch: int | None = None
        self.is_leaving = False

    def __iter__(self) -> Iterator[Link]:
        return iter(self.by_index.values())

    def introduce(self, welcome: Welcome) -> set[int]:
        """Take the coordinator's list of neighbours. Returns those who are shut out by it."""
        self.run_id, self.index = welcome.run_id, welcome.index
        peers = {peer.index: peer for peer in welcome.peers}
        gone = {index for index, link in self.by_index.items() if link.peer != peers.get(index)}
        self._effects.extend(map(HangUp, sorted(gone)))
        kept = {index: link for index, link in self.by_index.items() if index not in gone}
        self.by_index = {index: kept.get(index) or Link(peer) for index, peer in peers.items()}
        owners = {peer.key: peer.index for peer in welcome.peers if peer.key}
        self._effects.append(Allow(owners, len(peers)))
        return gone

    def locate(self, planned: Iterable[PlannedLink], now_s: float) -> None:
        """Dial each process that is new to us. It gets a timeout in which to be heard."""
        for each in planned:
            link = self.by_index[each.index]
            if (link.incarnation, link.address) != (each.incarnation, each.address):
                link.incarnation, link.address, link.pulse = each.incarnation, each.address, None
                link.is_silent, link.heard_at_s = False, now_s
                self._dial(link, now_s)

    def link_of(self, run_id: int, sender: int, recipient: int, key_owner: int | None) -> Link:
        """The one that a message came over. Raises `Malformed` if it should not have come."""
        if run_id != self.run_id:
            raise Malformed("it belongs to another run")
        if (link := self.by_index.get(sender)) is None:
            raise Malformed("its sender is not a neighbour")
        if key_owner is not None and key_owner != sender:
            raise Malformed("it came under another node's key")
        if recipient != EVERYONE and recipient != self.index:
            raise Malformed("it is meant for another node")
        return link

    def on_pulse(self, pulse: Pulse, now_s: float) -> None:
        link = self.by_index[pulse.sender]
        if pulse.incarnation != link.incarnation:
            if not (link.is_silent and pulse.address):
                return  # only the place of a process that has gone silent can be taken
            link.incarnation, link.address, link.pulse = pulse.incarnation, pulse.address, None
            link.dialled_at_s = -math.inf
        was_silent, link.is_silent, link.heard_at_s = link.is_silent, False, now_s
        if link.pulse is None or pulse.serial > link.pulse.serial:
            link.pulse = pulse
        if not link.works:
            self._dial_again(link, now_s)
        if pulse.wants_answer or was_silent:
            self.pulse(link, now_s)

    def tick(self, now_s: float) -> float:
        """Show signs of life, and notice who has stopped. Returns when to be called again."""
        timing, wake_at_s = self._timing, math.inf
        for link in self:
            if not link.address:
                continue
            silence_s = now_s - link.heard_at_s
            self._watch(link, silence_s > timing.timeout_s, now_s)
            probing = not link.is_silent and (self.is_urgent or timing.is_overdue(silence_s))
            interval_s = timing.probe_s if probing else timing.beat_s
            if now_s >= link.pulsed_at_s + interval_s / 2:
                self.pulse(link, now_s, wants_answer=probing)
            wake_at_s = min(wake_at_s, link.pulsed_at_s + interval_s)
        return wake_at_s

    def pulse(
        self,
        link: Link,
        now_s: float,
        *,
        wants: tuple[RoundId, ...] = (),
        wants_answer: bool = False,
    ) -> None:
        link.pulsed_at_s = now_s
        self._serial += 1
        pulse = Pulse(
            run_id=self.run_id,
            sender=self.index,
            recipient=link.peer.index,
            incarnation=self._hello.incarnation,
            serial=self._serial,
            plan_number=self.plan_number,
            wave=self.wave,
            epoch=self.epoch,
            is_leaving=self.is_leaving,
            address=self._hello.address if link.is_silent else None,
            time_s=self._clock.time_at(now_s) if self._clock.period_s else None,
            wants=wants,
            wants_answer=wants_answer,
        )
        self.post((link.peer.index,), wire.encode(pulse))

    def pulse_all(self, now_s: float) -> None:
        for link in self:
            if link.address:
                self.pulse(link, now_s)

    def post(self, neighbours: tuple[int, ...], frame: bytes) -> None:
        self.bytes_sent += len(frame) * len(neighbours)
        self._effects.append(Send(neighbours, frame))

    def excuse(self, pause_s: float, now_s: float) -> None:
        """Take a time in which this process was held up off the others' silence."""
        for link in self:
            if not link.is_silent:
                link.heard_at_s = min(now_s, link.heard_at_s + pause_s)

    def unheard(self) -> tuple[int, ...]:
        return tuple(index for index, link in self.by_index.items() if link.is_silent)

    def anyone_needs(self, epoch: int) -> bool:
        """Whether a neighbour under our plan may still be working on an epoch before this one."""
        pulses = (link.pulse for link in self if link.works)
        return any(
            pulse is None or (pulse.plan_number == self.plan_number and (pulse.epoch or 0) < epoch)
            for pulse in pulses
        )

    def _watch(self, link: Link, is_silent: bool, now_s: float) -> None:
        if is_silent and not link.is_silent:
            link.pulsed_at_s = -math.inf  # in case it still hears us
            if not (link.pulse and link.pulse.is_leaving):
                text = f"nothing heard from neighbour {link.peer.name} at {link.address}"
                self._effects.append(Warn(f"{text} for {self._timing.timeout_s:g} s"))
        link.is_silent = is_silent
        if is_silent:
            self._dial_again(link, now_s)

    def _dial_again(self, link: Link, now_s: float) -> None:
        """A connection whose packets vanish can look open for many minutes."""
        if now_s - link.dialled_at_s > self._timing.timeout_s:
            self._dial(link, now_s)

    def _dial(self, link: Link, now_s: float) -> None:
        link.dialled_at_s = now_s
        self._effects.append(Dial(link.peer.index, link.address, link.peer.key))
