"""What `fuse` returns, and how it is gathered from a run's epochs."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.inputs.python_evidence import PythonEvidence
from coordinator.results.recorder import RunRecorder
from coordinator.supervision.news import ClosedEpoch
from node_agent.belief import Posterior, WithMoments
from node_agent.epochs.entries import Entry
from node_agent.errors import ContradictoryEvidence, MeshError
from node_agent.fusion.vectors import Rows, Vector


@dataclass(frozen=True)
class FusionResult(WithMoments):
    """What `fuse` returns.

    Attributes:
        posterior: A probability for each hypothesis, or a `Gaussian`, whose `mean` and
            `covariance` are here too. For a batch it has a row for each sample.
        beliefs: Each node's own.
        error_bound: On each belief's total variation from the posterior over the nodes that are
            not `excluded`. For a batch it is the largest of `error_bounds`.
        rounds, messages, seconds: What the fusion took, added up over a batch's samples.
        excluded: Nodes whose process was lost.
        plan: The method and its tuning.
        hypotheses: The labels in the order of `posterior`, if the evidence had labels.
        samples: The index of a batch of DataFrames, in the order of `posterior`.
        error_bounds: For a batch, each sample's own bound.
    """

    posterior: Posterior
    beliefs: Mapping[Hashable, Posterior]
    error_bound: float
    rounds: int
    messages: int
    seconds: float
    excluded: list[str]
    plan: Mapping[str, Any]
    hypotheses: list[str] | None = None
    samples: list[Any] | None = None
    error_bounds: Vector | None = None


class ByNode(dict[Hashable, Posterior]):
    """Node 3 of a generator is named "3", and answers to either."""

    def __missing__(self, node: Hashable) -> Posterior:
        for known, belief in self.items():
            if str(known) == str(node):
                return belief
        raise KeyError(node)


class ResultGatherer:
    """This keeps the beliefs of a run as its epochs close. NaN stands for one that never came."""

    def __init__(self, evidence: PythonEvidence) -> None:
        self._evidence = evidence
        self._count = evidence.batch.size if evidence.batch else 1
        self._posteriors = self._no_rows()
        self._beliefs: dict[int, Rows] = {}
        self._bounds = np.full(self._count, np.nan)
        self._contradictory: list[int] = []

    def read(self, entries: list[Entry], epochs: list[ClosedEpoch]) -> None:
        for entry, closed in zip(entries, epochs, strict=True):
            if entry["status"] == "contradictory":
                self._contradictory.append(closed.epoch)
            if not closed.parts or (posterior := closed.parts[0].posterior) is None:
                continue
            self._posteriors[closed.epoch] = posterior
            self._bounds[closed.epoch] = entry["error_bound"]
            for index, report in closed.parts[0].reports.items():
                if index not in self._beliefs:
                    self._beliefs[index] = self._no_rows()
                self._beliefs[index][closed.epoch] = report.posterior

    def result(self, record: RunRecorder, nodes: list[Hashable]) -> FusionResult:
        """Raise the run's error if it had one. `nodes` are in its order, as the caller has them."""
        batch, error = self._evidence.batch, record.error
        if error is not None and not (batch and isinstance(error, ContradictoryEvidence)):
            raise error
        if np.isnan(self._bounds).sum() > len(self._contradictory):
            raise MeshError("no node's belief arrived")
        space, tally = self._evidence.space, record.tally
        beliefs = sorted(self._beliefs.items())
        result = FusionResult(
            self._for_users(self._posteriors),
            ByNode((nodes[index], self._for_users(rows)) for index, rows in beliefs),
            tally.error_bound or 0.0,
            tally.rounds,
            tally.messages,
            tally.seconds,
            list(tally.excluded),
            plan=record.tuning,
            hypotheses=list(space.stored_labels() or ()) if self._evidence.has_labels else None,
            samples=batch.names if batch else None,
            error_bounds=self._bounds if batch else None,
        )
        if self._contradictory:
            raise self._contradiction(result)
        return result

    def _no_rows(self) -> Rows:
        return np.full((self._count, self._evidence.space.state_size), np.nan)

    def _for_users(self, rows: Rows) -> Posterior:
        return rows if self._evidence.batch else self._evidence.space.for_users(rows[0])

    def _contradiction(self, result: FusionResult) -> ContradictoryEvidence:
        first, count = self._contradictory[0], len(self._contradictory)
        when = f"in {count:,} of the {self._count:,} samples, first in row {first}"
        error = ContradictoryEvidence(first, when, count)
        error.result = result
        return error
