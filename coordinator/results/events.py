"""What has happened to the mesh in the course of a run: its nodes, losses and changes of wiring."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self, TypedDict

from coordinator.supervision.news import Link, Lost, Planned
from node_agent.epochs.phrases import Phrase
from node_agent.epochs.wording import at_epoch
from node_agent.fusion.run import RunOutline
from node_agent.protocol.roster import names_in

EVENTS_KEPT = 1000
"""Only the latest so many events of each kind are kept, so that memory stays flat."""


@dataclass(frozen=True)
class Process:
    """Where a node runs. The host and the pid are None for a node that never joined."""

    name: str
    host: str | None = None
    pid: int | None = None


@dataclass(frozen=True)
class Loss:
    """The loss of a node."""

    name: str
    epoch: int | None
    """This is the first epoch that was not yet on record, or None before the run's start."""
    seconds: float
    """The coordinator had been running for so long."""
    cause: str

    @classmethod
    def of(cls, news: Lost) -> Self:
        return cls(news.name, news.epoch, round(news.after_s, 3), news.cause)

    def when(self, run: RunOutline) -> Phrase:
        return ["before the start"] if self.epoch is None else at_epoch(run, self.epoch)

    def in_words(self, run: RunOutline) -> str:
        when = "".join(self.when(run))
        return f"node {self.name}, {when}, after {self.seconds:.1f} s: {self.cause}"


class FailedLink(TypedDict):
    """A link that went down: the nodes at its ends, and the epoch that was open at the time."""

    nodes: list[str]
    epoch: int


class Rewiring(TypedDict):
    """A change in the topology's nodes, and the first epoch in which it took effect."""

    epoch: int
    added: list[str]
    removed: list[str]


@dataclass
class MeshEvents:
    """The events of a run so far. Only its own methods change it."""

    names: list[str]
    """This lists every node that the run has had, by index."""
    present: list[str] = field(default_factory=list)
    """These nodes were in the topology in the last epoch on record."""
    generation: int = 0
    """This is the number of the latest plan."""
    members: list[str] = field(default_factory=list)
    """These nodes are in the latest plan."""
    processes: dict[str, Process] = field(default_factory=dict)
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    """These are the sensors' places, as their nodes told them."""
    lost: list[Loss] = field(default_factory=list)
    failed_links: list[FailedLink] = field(default_factory=list)
    rewirings: list[Rewiring] = field(default_factory=list)
    _links_down: set[Link] = field(default_factory=set, init=False)
    _present_bits: int = field(default=0, init=False)

    def note_names(self, names: Sequence[str]) -> None:
        self.names[:] = names

    def note_loss(self, loss: Loss) -> None:
        self.lost.append(loss)
        del self.lost[:-EVENTS_KEPT]

    def note_plan(self, planned: Planned, open_epoch: int) -> None:
        """Note the members of a new plan, and the links that have failed since the last one."""
        self.generation = planned.generation
        self.members = [hello.name for hello in planned.members]
        for hello in planned.members:
            self.processes[hello.name] = Process(hello.name, hello.host, hello.pid)
            if hello.position:
                self.positions[hello.name] = hello.position
        for link in sorted(set(planned.down) - self._links_down):
            ends = [self.names[end] for end in link]
            self.failed_links.append({"nodes": ends, "epoch": open_epoch})
        del self.failed_links[:-EVENTS_KEPT]
        self._links_down = set(planned.down)
        if planned.generation == 1:
            # A node that was back in time for the first plan has missed nothing.
            self.lost[:] = [loss for loss in self.lost if loss.name not in self.members]

    def note_present(self, epoch: int, present_bits: int) -> bool:
        """Note the nodes of an epoch's topology, a bit for each. Return whether they changed."""
        if present_bits == self._present_bits:
            return False
        self._present_bits = present_bits
        now = names_in(present_bits, self.names)
        added, removed = sorted(set(now) - set(self.present)), sorted(set(self.present) - set(now))
        if not (added or removed):
            return False
        self.rewirings.append({"epoch": epoch, "added": added, "removed": removed})
        del self.rewirings[:-EVENTS_KEPT]
        self.present = now
        return True
