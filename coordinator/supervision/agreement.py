"""Settling on what all nodes must share: the hypotheses, the motion, and how time is kept."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from coordinator.supervision.request import AgreedRun
from node_agent.errors import InputError
from node_agent.fusion.epochs import check_period, epoch_by_clock, joint_span
from node_agent.fusion.run import RunOutline
from node_agent.fusion.spaces import Space, common_space
from node_agent.limits import EPOCHS_MAX
from node_agent.protocol.messages import Hello, Role

Value = TypeVar("Value")


def mismatch(own: Space | None, agreed: Space) -> str | None:
    """Why a node with these hypotheses cannot take part, if it cannot."""
    try:
        if own is not None:
            own.order_for(agreed)
    except InputError as error:
        return f"its hypotheses are not the run's: {error}"
    return None


@dataclass
class Agreement:
    """This is the run as far as it is known.

    It begins as what the user told the coordinator. At the start, the nodes' hellos fill in the
    rest, and from then on it is settled: a node that joins later must fit it.
    """

    run: RunOutline
    is_settled: bool = False

    def settle(self, hellos: Sequence[Hello]) -> None:
        """Fill in what the user left open with what most nodes bring, unless that is done."""
        if self.is_settled:
            return
        given, brought = self.run, [hello.run for hello in hellos]
        self.run = replace(
            given,
            space=common_space(given.space, [each.space for each in brought if each.space]),
            motion=given.motion or _commonest(each.motion for each in brought),
            period_s=given.period_s or _commonest(each.period_s for each in brought),
            is_live=given.is_live or any(each.is_live for each in brought),
            has_sensors=given.has_sensors or any(each.has_sensors for each in brought),
        )
        self.is_settled = True

    def objection(self, hello: Hello) -> str | None:
        """Return why this node does not fit the run, or None if it fits what is known so far."""
        run, its = self.run, hello.run
        if run.space is not None and (cause := mismatch(its.space, run.space)):
            return cause
        for what, own, ours in (
            ("[motion]", its.motion, run.motion),
            ("period", its.period_s, run.period_s),
        ):
            if own not in (None, ours) and (self.is_settled or ours is not None):
                return f"its {what} is {own}, and the run's is {ours}"
        try:
            if its.period_s is not None:
                check_period(its.period_s)
        except InputError as error:
            return str(error)
        if its.is_live and not (its.period_s or run.period_s):
            return "it is live, and for that the coordinator needs a --period"
        if its.is_live and self.is_settled and not run.is_live:
            return "it is live, and the run is of recordings"
        if run.is_live and hello.role in (Role.FILE, Role.SILENT, Role.PROGRAM):
            return "the run is live, so a node needs a live source, or live=True"
        return None

    def run_of(self, hellos: Sequence[Hello], run_id: int, time_s: float) -> AgreedRun:
        """Return the settled run, with its epochs, for these nodes starting at `time_s`.

        Raise `InputError` if the nodes' epochs or the settled parts do not make a run.
        """
        span = joint_span([hello.span for hello in hellos])
        if span and span[1] - span[0] > EPOCHS_MAX:
            first = next(h.name for h in hellos if h.span and h.span[1] and h.span[0] == span[0])
            raise InputError(
                f"the nodes' epochs run from {span[0]}, at node {first}, to {span[1] - 1}, "
                "over the limit; is one node's clock wrong?"
            )
        run = self.run.with_space(None)
        run.check()
        live_from = epoch_by_clock(time_s, run.period_s) if run.is_live and run.period_s else None
        return AgreedRun(run_id, run, span, live_from)


def _commonest(values: Iterable[Value | None]) -> Value | None:
    counts = Counter(value for value in values if value is not None)
    return counts.most_common(1)[0][0] if counts else None
