"""Likelihoods from a table, an array, or a folder of either."""

import logging
import os
from pathlib import Path

import numpy as np

from node_agent.errors import InputError
from node_agent.files.compressed import unpacked_name
from node_agent.files.likelihood_tables import Item, LikelihoodTable
from node_agent.files.npy import NpyRows
from node_agent.files.sources import ArrayFile, Recording, Source
from node_agent.files.text import blaming
from node_agent.files.timeline import Timeline
from node_agent.files.walks import Extent
from node_agent.files.wanted import Wanted
from node_agent.fusion.averages import Mean
from node_agent.fusion.spaces import FiniteSpace, space_of_labels
from node_agent.fusion.vectors import (
    Vector,
    check_logs,
    check_weights,
    log_of,
    looks_like_probabilities,
)
from node_agent.limits import EPOCHS_MAX
from node_agent.names import clean_name, file_stem

log = logging.getLogger("beliefmesh")

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".npy")
_VALUES_CHECKED_AT_ONCE = 1 << 20
_TRY_LOGS = "; if these are logs, use --log-likelihoods"


def files_of_nodes(folder: Path) -> list[Path]:
    with blaming(folder):
        shown = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    paths = [path for path in shown if unpacked_name(path).suffix.lower() in _SUFFIXES]
    if not paths:
        raise InputError(f"{folder}: the folder has no NAME.csv or NAME.npy file")
    return paths


class LikelihoodReader:
    """Reads a table, an .npy file or a folder into one source for each node that has data."""

    def __init__(
        self,
        wanted: Wanted,
        holds_logs: bool,
        period_s: float | None = None,
        *,
        has_known_labels: bool = False,
    ) -> None:
        self._period_s = period_s
        self._has_known_labels = has_known_labels
        self._wanted = wanted
        self._holds_logs = holds_logs
        self._lowest, self._highest = np.inf, -np.inf
        self.hypotheses: FiniteSpace | None = None
        """Those of the last file read, which serve a node that has no row in it."""
        self.other_names: set[str] = set()
        self.extents: list[Extent] = []

    def read(self, path: Path) -> dict[str, Source]:
        if os.path.isdir(path):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
            sources = self._read_folder(path)
        elif path.suffix.lower() != ".npy":
            sources = self._read_table(path, owner=None)
        elif len(self._wanted.names) == 1:
            sources = dict.fromkeys(self._wanted.names, self._read_array(path))
        else:
            raise InputError(f"{path}: an .npy file is one node's; give a folder of NAME.npy files")
        if self._holds_logs and looks_like_probabilities(self._lowest, self._highest):
            log.warning(
                "%s: every value lies between 0 and 1, like probabilities, but is read as a log; "
                "did you mean --likelihoods?",
                path,
            )
        return sources

    def _read_folder(self, folder: Path) -> dict[str, Source]:
        name_of_stem = {file_stem(name): name for name in self._wanted.names}
        sources: dict[str, Source] = {}
        for path in files_of_nodes(folder):
            with blaming(path):
                stem = clean_name(unpacked_name(path).stem)
                name = name_of_stem.get(stem, stem)
                if name in sources:
                    raise InputError(f"node {name!r} has a second file")
                if not self._wanted.admits(name):
                    self.other_names.add(name)
                    continue
            if path.suffix.lower() == ".npy":
                sources[name] = self._read_array(path)
            else:
                sources |= self._read_table(path, owner=name)
        return sources

    def _read_table(self, path: Path, owner: str | None) -> dict[str, Source]:
        names = [owner] if owner else list(self._wanted.names)
        table = LikelihoodTable(path, names, self._period_s, self._holds_logs)
        hypotheses = self.hypotheses = table.hypotheses
        items: list[Item] = []
        by_node: dict[str, list[Item]] = {}
        for item in table:
            with blaming(f"{path}, line {item.line}"):
                if owner not in (None, item.name):
                    raise InputError(f"a row for node {item.name!r} in the file of node {owner!r}")
                if self._wanted.admits(item.name):
                    self._check(item.values, f"the value of node {item.name!r}", hypotheses)
                else:
                    self.other_names.add(item.name)
            items.append(item)  # other nodes' rows too, so that every node judges the table alike
            by_node.setdefault(item.name, []).append(item)
        table.timeline.check([item.moment for item in own] for own in by_node.values())
        if table.columns and not self._has_known_labels:
            tracks = {name: [item.values for item in own] for name, own in by_node.items()}
            usual_max = 0.0 if self._holds_logs else 1.0
            table.columns.refuse_counters(tracks, [item.values for item in items], usual_max)
            del tracks
        if moments := [item.moment for item in items]:
            self.extents.append(table.extent(min(moments), max(moments)))
        items.clear()
        return {
            name: Recording.of(hypotheses, self._by_epoch(path, by_node.pop(name), table.timeline))
            for name in list(by_node)
            if name not in self.other_names
        }

    def _by_epoch(self, path: Path, items: list[Item], timeline: Timeline) -> dict[int, Vector]:
        means: dict[int, Mean] = {}
        for item in sorted(items, key=lambda item: item.moment):
            epoch = timeline.epoch(item.moment)
            if epoch in means and not (timeline.columns and timeline.allows_repeats):
                when = (
                    f" in epoch {epoch}" if timeline.columns else ", and there is no epoch column"
                )
                raise InputError(
                    f"{path}, line {item.line}: node {item.name!r} has a second row{when}"
                )
            logs = item.values if self._holds_logs else log_of(item.values)
            means.setdefault(epoch, Mean()).add(logs)
        return {epoch: mean.value() for epoch, mean in means.items()}

    def _read_array(self, path: Path) -> ArrayFile:
        array = NpyRows(path)
        with blaming(path):
            hypotheses = self.hypotheses = space_of_labels(array.count)
            if array.epochs > EPOCHS_MAX:
                raise InputError(f"it has more epochs than the limit of {EPOCHS_MAX:,}")
            if array.spare_bytes:
                raise InputError("the file goes on after its array; save all epochs as one array")
            step = max(1, _VALUES_CHECKED_AT_ONCE // array.count)
            for first in range(0, array.epochs, step):
                block = array.read(first, step)
                usable = (block < np.inf) & (self._holds_logs | (block >= 0))
                worst = int(np.argmin(usable.all(axis=1)))
                self._check(block[worst], f"the value in epoch {first + worst}", hypotheses)
                self._note_range(block)
        return ArrayFile(hypotheses, (0, array.epochs), str(path.resolve()), self._holds_logs)

    def _check(self, values: Vector, what: str, hypotheses: FiniteSpace) -> None:
        if self._holds_logs:
            check_logs(values, what, hypotheses.label)
        else:
            check_weights(values, what, hypotheses.label, if_negative=_TRY_LOGS)
        self._note_range(values)

    def _note_range(self, values: Vector) -> None:
        self._lowest = min(self._lowest, float(values.min()))
        self._highest = max(self._highest, float(values.max()))
