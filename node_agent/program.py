"""The node program: fuse a recording, epoch by epoch. `beliefmesh node` and `run` both use it."""

import contextlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from node_agent.errors import ContradictoryEvidence, ExitStatus, RunEnded
from node_agent.files.growing_npy import GrowingNpy
from node_agent.files.npy import NpyRows
from node_agent.files.sources import Source
from node_agent.files.text import blaming
from node_agent.fusion.epochs import NO_EPOCHS
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.motion import Motion
from node_agent.network.keys import NodeKeys
from node_agent.node import Belief, Node
from node_agent.protocol.timing import JOIN_TIMEOUT_S

log = logging.getLogger("beliefmesh")

Listener = Callable[[Node, int, Belief | None], None]
"""Hears of each epoch. The belief is None where the evidence was contradictory."""


@dataclass(frozen=True)
class NodeJob:
    """All that one node process is given."""

    name: str
    coordinator: str
    source: Source | None
    hypotheses: Hypotheses | None = None
    """For a node without a source. If None as well, it takes the run's."""
    motion: Motion | None = None
    keys: NodeKeys | None = None
    insecure: bool = False
    listen: str | None = None
    advertise: str | None = None
    join_timeout_s: float = JOIN_TIMEOUT_S


def run_node(job: NodeJob, *listeners: Listener) -> ExitStatus:
    source = job.source
    status = ExitStatus.OK
    node = Node(
        job.name,
        coordinator=job.coordinator,
        hypotheses=source.hypotheses if source else job.hypotheses,
        keys=job.keys,
        insecure=job.insecure,
        listen=job.listen,
        advertise=job.advertise,
        join_timeout=job.join_timeout_s,
        epochs=(source.span if source else None) or NO_EPOCHS,
        motion=job.motion,
    )
    log.info("%s is joining the mesh at %s, from %s", node.name, job.coordinator, node.address)
    with node, contextlib.suppress(RunEnded):
        while node.plan.goes_on_to(node.next_epoch):
            epoch, belief = node.next_epoch, None
            try:
                belief = node.fuse(source.log_likelihood(epoch) if source else None)
            except ContradictoryEvidence:
                status = ExitStatus.BAD_INPUT
            if belief and not status and (belief.excluded or node.plan.misses(belief.error_bound)):
                status = ExitStatus.DEGRADED
            for listener in listeners:
                listener(node, epoch, belief)
    return status


class PosteriorFile:
    """A listener that keeps a node's own posterior.npy, a row for each epoch of the run."""

    def __init__(self, folder: Path) -> None:
        with blaming(folder):
            folder.mkdir(parents=True, exist_ok=True)
        self._path, self._run_path = folder / "posterior.npy", folder / "run.txt"
        self._array: GrowingNpy | None = None

    def __call__(self, node: Node, epoch: int, belief: Belief | None) -> None:
        row = epoch - node.plan.first_epoch
        if self._array is None:
            count = node.hypotheses.count
            with blaming(self._path):
                kept = self._rows_written(node.plan.run, count)
                self._array = GrowingNpy(self._path, (count,), min(kept, row))
                self._run_path.write_text(str(node.plan.run))
        while self._array.rows < row:
            self._array.append(None)
        self._array.append(belief.posterior if belief else None)

    def _rows_written(self, run: int, count: int) -> int:
        """A node that is started again in mid-run keeps what it wrote before."""
        with contextlib.suppress(ValueError, OSError):
            earlier = NpyRows(self._path)
            if (int(self._run_path.read_text()), earlier.count) == (run, count):
                return int(earlier.epochs)
        return 0
