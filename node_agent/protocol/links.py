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
    """What a node knows of one neighbour. Only this module changes it."""

    peer: Peer
    address: str = ""
    """Where the neighbour listens. It is empty until a plan or a pulse gives it."""
    incarnation: int | None = None
    is_unheard: bool = True
    """Whether nothing has come from the neighbour for a timeout, or ever."""
    pulse: Pulse | None = None
    """The neighbour's latest pulse."""
    heard_at_s: float = -math.inf
    dialled_at_s: float = -math.inf
    pulsed_at_s: float = -math.inf

    @property
    def works(self) -> bool:
        """Whether each end hears the other."""
        return not self.is_unheard and (self.pulse is None or self.pulse.hears_you)

    @property
    def is_leaving(self) -> bool:
        return self.pulse is not None and self.pulse.is_leaving

    def note_round(self, now_s: float) -> None:
        """Count a round's message as a sign of life, if we know where its sender listens.

        Without an address we cannot answer, so the link does not work yet.
        """
        if self.address:
            self.heard_at_s = now_s


class Links:
    """Sends pulses to the neighbours, and notices which of them fall silent.

    It watches every neighbour, even one that the plan leaves out. That is how a node notices that
    a lost neighbour has come back.
    """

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
        # Our pulses carry the next four fields. `Pulse` explains them.
        self.plan_number = 0
        self.wave: Wave | None = None
        self.epoch: int | None = None
        self.is_leaving = False

    def __iter__(self) -> Iterator[Link]:
        return iter(self.by_index.values())

    def announce_plan(self, plan_number: int, wave: Wave | None) -> None:
        """Say in later pulses that we are under this plan, or in the wave that will make it."""
        self.plan_number, self.wave = plan_number, wave

    def announce_epoch(self, epoch: int | None) -> None:
        """Say in later pulses that this is the first epoch that we have not finished."""
        self.epoch = epoch

    def announce_leaving(self, now_s: float, *, still_serves: bool) -> None:
        """Tell the neighbours that we are going, and whether we still serve finished epochs.

        To *serve* an epoch is to repeat its rounds for a neighbour that has not finished it.
        """
        self.is_leaving = True
        if not still_serves:
            self.epoch = None
        self.pulse_all(now_s)

    def set_urgent(self, is_urgent: bool) -> None:
        self.is_urgent = is_urgent

    def introduce(self, welcome: Welcome) -> set[int]:
        """Take the coordinator's list of neighbours, and return the indices of those it removes.

        A neighbour whose name or key has changed counts as removed, and gets a new link.
        """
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
        """Dial each neighbour for which a plan gives a new process or a new address.

        The neighbour counts as just heard, so it has a whole timeout in which to answer.
        """
        for each in planned:
            link = self.by_index[each.index]
            if (link.incarnation, link.address) != (each.incarnation, each.address):
                link.incarnation, link.address, link.pulse = each.incarnation, each.address, None
                link.is_unheard, link.heard_at_s = False, now_s
                self._dial(link, now_s)

    def link_of(self, run_id: int, sender: int, recipient: int, key_owner: int | None) -> Link:
        """Return the link that a message came over, or raise `Malformed` if it is a stray."""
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
            # Another process speaks under this name. It takes the link over only if we no longer
            # hear the earlier one, and only if it says where it listens.
            if not (link.is_unheard and pulse.address):
                return
            link.incarnation, link.address, link.pulse = pulse.incarnation, pulse.address, None
            link.dialled_at_s = -math.inf
        was_unheard, link.is_unheard, link.heard_at_s = link.is_unheard, False, now_s
        if link.pulse is None or pulse.serial > link.pulse.serial:
            link.pulse = pulse
        if not link.works:
            self._dial_again(link, now_s)
        if pulse.wants_answer or was_unheard:
            self.pulse(link, now_s)

    def tick(self, now_s: float) -> float:
        """Send the pulses that are due, notice who is silent, and return when to tick next."""
        timing, wake_at_s = self._timing, math.inf
        for link in self:
            if not link.address:
                continue
            silence_s = now_s - link.heard_at_s
            self._watch(link, silence_s > timing.timeout_s, now_s)
            probing = not link.is_unheard and (self.is_urgent or timing.is_overdue(silence_s))
            interval_s = timing.probe_s if probing else timing.beat_s
            # A pulse that is half due goes now, so that one tick serves all the links.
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
            address=self._hello.address if link.is_unheard else None,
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
        """Do not count a pause of this process as the neighbours' silence."""
        for link in self:
            if not link.is_unheard:
                link.heard_at_s = min(now_s, link.heard_at_s + pause_s)

    def unheard(self) -> tuple[int, ...]:
        return tuple(index for index, link in self.by_index.items() if link.is_unheard)

    def anyone_needs(self, epoch: int) -> bool:
        """Whether a neighbour under our plan may still be working on an epoch before this one."""
        pulses = (link.pulse for link in self if link.works)
        return any(
            pulse is None or (pulse.plan_number == self.plan_number and (pulse.epoch or 0) < epoch)
            for pulse in pulses
        )

    def _watch(self, link: Link, is_unheard: bool, now_s: float) -> None:
        if is_unheard and not link.is_unheard:
            # The link may have failed one way only, so we tell the neighbour at once.
            link.pulsed_at_s = -math.inf
            if not link.is_leaving:
                text = f"nothing heard from neighbour {link.peer.name} at {link.address}"
                self._effects.append(Warn(f"{text} for {self._timing.timeout_s:g} s"))
        link.is_unheard = is_unheard
        if is_unheard:
            self._dial_again(link, now_s)

    def _dial_again(self, link: Link, now_s: float) -> None:
        """Dial afresh once in each timeout, since a dead connection can look open for minutes."""
        if now_s - link.dialled_at_s > self._timing.timeout_s:
            self._dial(link, now_s)

    def _dial(self, link: Link, now_s: float) -> None:
        link.dialled_at_s = now_s
        self._effects.append(Dial(link.peer.index, link.address, link.peer.key))
