"""Checks the files of a finished run against a fusion centre that has all the data."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from coordinator.inputs.loading import Inputs
from coordinator.results import Entry
from coordinator.results import folder as files
from coordinator.results.verification import Verifier
from coordinator.supervision.request import AgreedRun
from node_agent.errors import ExitStatus, InputError
from node_agent.files.belief_arrays import shapes_for
from node_agent.files.text import blaming
from node_agent.fusion.epochs import NO_EPOCHS, joint_span
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Vector
from node_agent.names import listing


@dataclass
class Verdict:
    tolerance: float | None
    """None with fixed rounds, where any error will do."""
    epochs_expected: int
    epochs: int = 0
    beliefs: int = 0
    distance: float = 0.0
    judged_distance: float = 0.0
    """The same, but for tracking: there a node answers for an epoch, not for inherited error."""
    breach: str | None = None
    left_out: set[str] = field(default_factory=set)

    @property
    def exit_status(self) -> ExitStatus:
        return ExitStatus.DEGRADED if any(self._faults()) else ExitStatus.OK

    def lines(self) -> Iterator[str]:
        epochs = f" of {self.epochs:,} epochs" if self.epochs != 1 else ""
        worst = f", the worst of {self.beliefs:,} beliefs{epochs}" if self.beliefs != 1 else ""
        yield (
            f"distance from the centralized posterior: {self.distance:.1e} (total variation{worst})"
        )
        if self.judged_distance < self.distance:
            yield (
                "that includes error carried from epoch to epoch; "
                f"no single epoch adds more than {self.judged_distance:.1e}"
            )
        yield from (f"FAILED: {fault}" for fault in self._faults())
        if self.exit_status is ExitStatus.OK and self.tolerance is not None:
            yield f"verified: within the tolerance of {self.tolerance:g}"

    def _faults(self) -> Iterator[str]:
        if self.tolerance is not None and not self.judged_distance <= self.tolerance:
            yield f"over the tolerance of {self.tolerance:g}"
        if self.breach is not None:
            yield self.breach
        if self.epochs != self.epochs_expected:
            yield f"the run has {self.epochs:,} epochs, and the data {self.epochs_expected:,}"
        if self.left_out:
            yield f"left out of at least one epoch: {listing(sorted(self.left_out))}"


def compare_with_centre(inputs: Inputs, out: Path) -> Verdict:
    request, settings = inputs.request, inputs.request.settings
    if inputs.live_sources:
        raise InputError("verify needs recorded evidence, and this is live")
    assert request.run.space is not None
    run = _Run(out, inputs, request.run.space)
    span = joint_span([source.span for source in inputs.sources.values()]) or NO_EPOCHS
    # A result without presence is from an earlier release, and is held to that release's rules.
    outline = replace(request.run, has_sensors=run.has_presence)
    agreed = AgreedRun(0, outline.with_space(None), span)
    verifier = Verifier(inputs.sources, agreed, request.run.prior)
    if run.has_losses:
        verifier.note_fault()
    verdict = Verdict(settings.tolerance if settings.rounds is None else None, span[1] - span[0])
    for entry, beliefs in run.epochs():
        verdict.distance = max(verdict.distance, verifier.check(entry, beliefs))
        verdict.epochs += 1
        verdict.beliefs += len(beliefs)
        verdict.left_out.update(entry["excluded"])
    verdict.judged_distance, verdict.breach = verifier.worst_in_one_epoch, verifier.breach
    return verdict


class _Run:
    """The files in an `--out` folder, with beliefs put in the order of the inputs' hypotheses."""

    def __init__(self, out: Path, inputs: Inputs, space: Space) -> None:
        self._has_every_belief = (out / files.BELIEFS_FILE).exists()
        with blaming(f"{out} holds no finished run of these inputs"):
            try:
                result = json.loads((out / files.RESULT_FILE).read_bytes())
                self._names: list[str] = [node["name"] for node in result["nodes"]]
                self._entries: list[Entry] = list(result["epochs"])
                self.has_presence = any("presence" in entry for entry in self._entries[:1])
                self.has_losses = bool(result["lost"])
                shapes = shapes_for(space)
                if self._has_every_belief:
                    shapes = {files.BELIEFS_FILE: (len(self._names), space.state_size)}
                labels = files.read_labels(out) if space.stored_labels() else space
                self._arrays = {name: np.load(out / name, mmap_mode="r") for name in shapes}
            except FileNotFoundError as error:
                raise InputError(f"there is no {Path(error.filename).name}") from None
            except (ValueError, LookupError, TypeError, EOFError):
                raise InputError("its files are damaged") from None
            if odd := set(self._names) ^ set(inputs.request.names):
                raise InputError(f"the run and the topology differ in {listing(sorted(odd))}")
            self._order = labels.order_for(space)
            for name, shape in shapes.items():
                if self._arrays[name].shape != (len(self._entries), *shape):
                    raise InputError(f"{name} does not fit {files.RESULT_FILE}")

    def epochs(self) -> Iterator[tuple[Entry, dict[str, Vector | None]]]:
        """With the beliefs of the group that each entry describes."""
        for entry, *rows in zip(self._entries, *self._arrays.values(), strict=True):
            if not self._has_every_belief:
                yield entry, {"": self._belief(np.concatenate(rows, axis=None))}
                continue
            elsewhere = set(entry["excluded"])
            elsewhere.update(*(part["nodes"] for part in entry.get("other_parts", [])))
            named = zip(self._names, rows[0], strict=True)
            yield entry, {name: self._belief(row) for name, row in named if name not in elsewhere}

    def _belief(self, row: Vector) -> Vector | None:
        if np.isnan(row).any():
            return None
        return np.array(row if self._order is None else row[self._order])
