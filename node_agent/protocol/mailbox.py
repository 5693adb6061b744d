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
    """A message that a neighbour may ask for again."""

    neighbours: tuple[int, ...]
    message: Setup | Round
    """It is encoded again when asked for. To keep its frame would be to hold the vector twice."""
    arrives_by_s: float
    """Until then the message may still be on its way, and it is not sent again."""


class Mailbox:
    """Holds the messages of rounds until they are needed, and makes up for lost ones.

    Nothing is acknowledged. A node that waits too long asks, and only then is a message resent.
    """

    def __init__(self, links: Links, timing: Timing) -> None:
        self._links = links
        self._timing = timing
        self._inbox: dict[RoundId, dict[int, Any]] = {}
        self._outbox: dict[tuple[int, ...], list[Round]] = {}
        self._sent: dict[int, list[_Sent]] = {}
        """The last three messages of each batch, under the batch's first epoch."""
        self._depth = 1

    def set_depth(self, depth: int) -> None:
        """Make room for this many batches to be under way at once."""
        self._depth = depth

    def begin_plan(self, plan_number: int) -> None:
        """Forget all that we have sent, and all that came under an earlier plan."""
        self._sent.clear()
        self._outbox.clear()
        self._inbox = {at: held for at, held in self._inbox.items() if at[0] >= plan_number}

    def hold(self, message: Setup | Round) -> None:
        """Keep a message until its round."""
        if (held := self._inbox.get(message.round_id)) is None:
            held = self._inbox[message.round_id] = {}
            # Neighbours can have sent two rounds of each batch under way, and the first round of
            # as many further batches. If more come, we drop the round that is furthest ahead, and
            # ask for it when its time comes.
            if len(self._inbox) > 3 * self._depth + 1:
                del self._inbox[max(self._inbox)]
        held.setdefault(message.sender, message)

    def take(self, round_id: RoundId, senders: tuple[int, ...]) -> list[Any] | None:
        """Take out a round's messages in the order of `senders`, or None while one is missing."""
        if not senders:
            return []
        held = self._inbox.get(round_id, ())
        if not held or len(held) < len(senders):
            return None
        messages = [*map(held.get, senders)]
        if not all(messages):
            return None
        self._inbox.pop(round_id, None)
        return messages

    def forget_before(self, round_id: RoundId) -> None:
        for stale in [at for at in self._inbox if at < round_id]:
            del self._inbox[stale]

    def send_setup(self, neighbours: tuple[int, ...], message: Setup, now_s: float) -> None:
        self._post(neighbours, [message], wire.encode(message), now_s)

    def queue(self, neighbours: tuple[int, ...], message: Round) -> None:
        """Keep a message for the next `flush`, which sends one frame to each set of neighbours."""
        self._outbox.setdefault(neighbours, []).append(message)

    def flush(self, now_s: float) -> None:
        for neighbours, rounds in self._outbox.items():
            self._post(neighbours, rounds, wire.encode_rounds(rounds), now_s)
        self._outbox.clear()

    def retire(self, first: int) -> None:
        """Forget what nobody can ask for again, now that the batch from epoch `first` is summed.

        We could not have summed it unless every member had begun it. No member has more than
        `depth` batches under way, so all have finished every batch but the last `depth`.
        """
        if len(self._sent) > self._depth:
            for old in sorted(epoch for epoch in self._sent if epoch <= first)[: -self._depth]:
                del self._sent[old]

    def ask_for(self, awaited: Iterable[tuple[RoundId, tuple[int, ...]]], now_s: float) -> None:
        """Ask each sender, in a pulse, for those of its awaited messages that have not come."""
        missing: dict[int, list[RoundId]] = {}
        for round_id, senders in awaited:
            for sender in senders:
                if sender not in self._inbox.get(round_id, ()):
                    missing.setdefault(sender, []).append(round_id)
        for sender, wants in missing.items():
            self._links.pulse(self._links.by_index[sender], now_s, wants=tuple(wants))

    def resend(self, neighbour: int, wants: tuple[RoundId, ...], now_s: float) -> None:
        """Send a neighbour the messages that it asks for, unless they may still be on their way."""
        # A neighbour waits in at most one round of each batch, so we answer no more than that.
        for round_id in wants[: self._depth]:
            for sent in self._sent.get(round_id[1], ()):
                message = sent.message
                is_meant = message.round_id == round_id and neighbour in sent.neighbours
                if is_meant and now_s >= sent.arrives_by_s:
                    if isinstance(message, Setup):
                        frame = wire.encode(message)
                    else:
                        frame = wire.encode_rounds([message])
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
            # In lockstep a neighbour is at most one round behind us, since we need its message to
            # finish a round. On a tree we send two messages in a pass, and a neighbour may still
            # lack the first of those when we send the first of the next pass. So three are kept.
            epoch, sent = message.round_id[1], _Sent(neighbours, message, arrives_by_s)
            earlier = self._sent.get(epoch)
            self._sent[epoch] = [*earlier[-2:], sent] if earlier else [sent]
        self._links.post(neighbours, frame)
