"""The messages of rounds: those that came early, and those that may be asked for again."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from node_agent.protocol import wire
from node_agent.protocol.links import Links
from node_agent.protocol.messages import Round, RoundId, Setup
from node_agent.protocol.timing import Timing

# A frame counts as still on its way for as long as a link this slow would need for it.
_SLOW_BYTES_PER_S = 2e6


@dataclass(slots=True)
class _Sent:
    neighbours: tuple[int, ...]
    message: Setup | Round
    """Its vector is one that the rule holds anyway, where the frame would be a copy."""
    arrives_by_s: float


class Mailbox:
    """Nothing is acknowledged. A node that waits too long asks, and only then is a frame resent."""

    def __init__(self, links: Links, timing: Timing) -> None:
        self._links = links
        self._timing = timing
        self._inbox: dict[RoundId, dict[int, Any]] = {}
        self._outbox: dict[tuple[int, ...], list[Round]] = {}
        self._sent: dict[int, list[_Sent]] = {}
        """By the first epoch of their batch."""
        self.depth = 1

    def begin_plan(self, number: int) -> None:
        self._sent.clear()
        self._outbox.clear()
        self._inbox = {at: held for at, held in self._inbox.items() if at[0] >= number}

    def hold(self, message: Setup | Round) -> None:
        """Keep a message until its round."""
        if (held := self._inbox.get(message.round_id)) is None:
            held = self._inbox[message.round_id] = {}
            # Two rounds of each batch, and the first of as many more. The furthest ahead give
            # way, and are asked for when their time comes.
            if len(self._inbox) > 3 * self.depth + 1:
                del self._inbox[max(self._inbox)]
        held.setdefault(message.sender, message)

    def take(self, round_id: RoundId, senders: tuple[int, ...]) -> list[Any] | None:
        """A round's messages in the order of `senders`, once they are all here."""
        if not senders:
            return []
        held = self._inbox.get(round_id, ())
        if not held or len(held) < len(senders) or not all(messages := [*map(held.get, senders)]):
            return None
        self._inbox.pop(round_id, None)
        return messages

    def forget_before(self, round_id: RoundId) -> None:
        for stale in [at for at in self._inbox if at < round_id]:
            del self._inbox[stale]

    def send_setup(self, neighbours: tuple[int, ...], message: Setup, now_s: float) -> None:
        self._post(neighbours, [message], wire.encode(message), now_s)

    def queue(self, neighbours: tuple[int, ...], message: Round) -> None:
        """It leaves at the next `flush`, in one frame with all else for these neighbours."""
        self._outbox.setdefault(neighbours, []).append(message)

    def flush(self, now_s: float) -> None:
        for neighbours, rounds in self._outbox.items():
            self._post(neighbours, rounds, wire.encode_rounds(rounds), now_s)
        self._outbox.clear()

    def retire(self, first: int) -> None:
        """This batch is done here. So everyone has begun it, and finished those `depth` before."""
        if len(self._sent) > self.depth:
            for old in sorted(epoch for epoch in self._sent if epoch <= first)[: -self.depth]:
                del self._sent[old]

    def ask_for(self, awaited: Iterable[tuple[RoundId, tuple[int, ...]]], now_s: float) -> None:
        missing: dict[int, list[RoundId]] = {}
        for round_id, senders in awaited:
            for sender in senders:
                if sender not in self._inbox.get(round_id, ()):
                    missing.setdefault(sender, []).append(round_id)
        for sender, wants in missing.items():
            self._links.pulse(self._links.by_index[sender], now_s, wants=tuple(wants))

    def resend(self, neighbour: int, wants: tuple[RoundId, ...], now_s: float) -> None:
        for round_id in wants[: self.depth]:
            for sent in self._sent.get(round_id[1], ()):
                message = sent.message
                is_meant = message.round_id == round_id and neighbour in sent.neighbours
                if is_meant and now_s >= sent.arrives_by_s:
                    is_setup = isinstance(message, Setup)
                    frame = wire.encode(message) if is_setup else wire.encode_rounds([message])  # type: ignore[arg-type, list-item]
                    self._links.post((neighbour,), frame)
                    sent.arrives_by_s = now_s + len(frame) / _SLOW_BYTES_PER_S

    def _post(
        self,
        neighbours: tuple[int, ...],
        messages: Iterable[Setup | Round],
        frame: bytes,
        now_s: float,
    ) -> None:
        arrives_by_s = now_s + self._timing.probe_s + len(frame) / _SLOW_BYTES_PER_S
        for message in messages:
            # A neighbour needs our message to finish a round, so it is at most one round behind.
            epoch, sent = message.round_id[1], _Sent(neighbours, message, arrives_by_s)
            earlier = self._sent.get(epoch)
            self._sent[epoch] = [earlier[-1], sent] if earlier else [sent]
        self._links.post(neighbours, frame)
