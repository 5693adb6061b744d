"""Likelihood tables, folders of them, and priors."""

import logging
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from node_agent.errors import InputError
from node_agent.files.compressed import unpacked_name
from node_agent.files.npy import NpyRows
from node_agent.files.numbers import is_number
from node_agent.files.sources import ArrayFile, Recording, Source
from node_agent.files.tables import Row, Sheet, Table
from node_agent.files.text import blaming
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.vectors import Vector, as_prior, check_logs, check_weights, log_of
from node_agent.limits import EPOCHS_MAX
from node_agent.names import clean_name, file_stem, suggestion

log = logging.getLogger("beliefmesh")

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".npy")
_VALUES_CHECKED_AT_ONCE = 1 << 20
_NONZERO_DIGIT = re.compile(r"[^eE]*[1-9]")
_SELDOM_A_HYPOTHESIS = re.compile(
    r"^(epo[ch]\w?s?|epcoh|time(stamp)?|index|unnamed: 0)$", re.IGNORECASE | re.MULTILINE
)
_PRIOR_FORM = "a prior is a header of hypotheses and one row of weights"
_TRY_LOGS = "; if these are logs, use --log-likelihoods"


@dataclass(frozen=True)
class Wanted:
    """Whose evidence to read."""

    names: Collection[str]
    others_are_errors: bool
    """A launcher knows every node. A lone node does not, so it passes over other names."""

    @cached_property
    def _known(self) -> frozenset[str]:
        return frozenset(self.names)

    def admits(self, name: str) -> bool:
        if name not in self._known and self.others_are_errors:
            raise InputError(f"node {name!r} is not in the topology{suggestion(name, self.names)}")
        return name in self._known


class LikelihoodReader:
    """Reads a table, an .npy file or a folder into one source for each node that has data."""

    def __init__(self, wanted: Wanted, holds_logs: bool) -> None:
        self._wanted = wanted
        self._holds_logs = holds_logs
        self._lowest, self._highest = np.inf, -np.inf
        self.hypotheses: Hypotheses | None = None
        """Those of the last file read, which serve a node that has no row in it."""
        self.other_names: set[str] = set()

    def read(self, path: Path) -> dict[str, Source]:
        if os.path.isdir(path):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
            sources = self._read_folder(path)
        elif path.suffix.lower() != ".npy":
            sources = self._read_table(path, owner=None)
        elif len(self._wanted.names) == 1:
            sources = dict.fromkeys(self._wanted.names, self._read_array(path))
        else:
            raise InputError(f"{path}: an .npy file is one node's; give a folder of NAME.npy files")
        if self._holds_logs and self._lowest >= 0 and 0 < self._highest <= 1:
            log.warning(
                "%s: every value lies between 0 and 1, like probabilities, but is read as a log; "
                "did you mean --likelihoods?",
                path,
            )
        return sources

    def _read_folder(self, folder: Path) -> dict[str, Source]:
        name_of_stem = {file_stem(name): name for name in self._wanted.names}
        with blaming(folder):
            paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
        if not any(unpacked_name(path).suffix.lower() in _SUFFIXES for path in paths):
            raise InputError(f"{folder}: the folder has no NAME.csv or NAME.npy file")
        sources: dict[str, Source] = {}
        for path in paths:
            if unpacked_name(path).suffix.lower() not in _SUFFIXES:
                continue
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
        table = Table.read(path, ["node"], [owner] if owner else self._wanted.names)
        node_column = table.column("node")
        epoch_column = table.column("epoch") if table.has("epoch") else None
        columns, unnamed = _value_columns(table, taken=(node_column, epoch_column))
        hypotheses = self.hypotheses = _header_hypotheses(table, columns)
        if odd := _SELDOM_A_HYPOTHESIS.search((hypotheses.text or b"").decode()):
            log.warning(
                "%s, line %d: the column %r is read as a hypothesis; only node and epoch are not",
                *(path, table.header.line, odd[0]),
            )
        rows: dict[str, dict[int, Vector]] = {}
        for row in table:
            name = table.name(row, node_column)
            epoch = 0 if epoch_column is None else table.epoch(row, epoch_column)
            values = table.numbers(row, columns)
            _check_cells_are_empty(table, row, unnamed)
            with blaming(f"{path}, line {row.line}"):
                if owner not in (None, name):
                    raise InputError(f"a row for node {name!r} in the file of node {owner!r}")
                if not self._wanted.admits(name):
                    self.other_names.add(name)
                    continue
                if epoch in rows.setdefault(name, {}):
                    when = f" in epoch {epoch}"
                    if epoch_column is None:
                        when = ", and there is no epoch column"
                    raise InputError(f"node {name!r} has a second row{when}")
                self._check(values, f"the value of node {name!r}", hypotheses)
                if not self._holds_logs:
                    _check_zeros_are_meant(row, columns, values)
            rows[name][epoch] = values if self._holds_logs else log_of(values)
        return {name: Recording.of(hypotheses, rows.pop(name)) for name in list(rows)}

    def _read_array(self, path: Path) -> ArrayFile:
        array = NpyRows(path)
        with blaming(path):
            hypotheses = self.hypotheses = Hypotheses(array.count)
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

    def _check(self, values: Vector, what: str, hypotheses: Hypotheses) -> None:
        if self._holds_logs:
            check_logs(values, what, hypotheses.label)
        else:
            check_weights(values, what, hypotheses.label, if_negative=_TRY_LOGS)
        self._note_range(values)

    def _note_range(self, values: Vector) -> None:
        self._lowest = min(self._lowest, float(values.min()))
        self._highest = max(self._highest, float(values.max()))


def read_prior(path: Path) -> tuple[Hypotheses, Vector]:
    """A header of hypotheses and one row of weights."""
    sheet = Sheet(path)
    layouts = _prior_layouts(sheet) or _prior_layouts(sheet.with_header_uncommented())
    if not layouts:
        raise InputError(f"{path}: {_PRIOR_FORM}")
    # The delimiter is the first that splits the last two rows alike, or else the header at all.
    delimiter, (*titles, header, row) = max(
        layouts,
        key=lambda layout: (
            1 < len(layout[1][-2].cells) == len(layout[1][-1].cells),
            len(layout[1][-2].cells) > 1 and layout[0] != " ",
        ),
    )
    is_second_row = titles and len(titles[-1].cells) >= len(header.cells)
    if is_second_row and is_number(header.cells[-1]):
        raise sheet.error(row.line, f"{_PRIOR_FORM}, and this is a further row")
    if len(row.cells) != len(header.cells):
        raise sheet.error(row.line, f"{len(row.cells)} cells under a header of {len(header.cells)}")
    if any(later.line > row.line for later in sheet.rows(delimiter)):
        raise sheet.error(row.line, f"{_PRIOR_FORM}, and there are more rows")
    table = Table(sheet, delimiter, header)
    columns, unnamed = _value_columns(table, taken=())
    hypotheses = _header_hypotheses(table, columns)
    weights = table.numbers(row, columns)
    table.check_decimal_marks()
    _check_cells_are_empty(table, row, unnamed)
    with blaming(f"{path}, line {row.line}"):
        _check_zeros_are_meant(row, columns, weights)
        return hypotheses, as_prior(weights, hypotheses.count, "the prior", hypotheses.label)


def _prior_layouts(sheet: Sheet) -> list[tuple[str, list[Row]]]:
    return [(mark, rows) for mark in sheet.delimiters if len(rows := list(sheet.head(mark))) > 1]


def _value_columns(table: Table, taken: Collection[int | None]) -> tuple[list[int], list[int]]:
    """The columns of hypotheses, and those with no heading, which must stay empty.

    Left of `node` or `epoch`, a first column with no heading numbers the rows, as pandas and R do.
    """
    cells = table.header.cells
    first = 1 if not cells[0] and 1 in taken else 0
    columns = [column for column, cell in enumerate(cells) if cell and column not in taken]
    return columns, [column for column in range(first, len(cells)) if not cells[column]]


def _check_cells_are_empty(table: Table, row: Row, columns: Sequence[int]) -> None:
    for column in columns:
        if row.cells[column]:
            raise table.error(row.line, f"column {column + 1} has a value, but no heading")


def _header_hypotheses(table: Table, columns: Collection[int]) -> Hypotheses:
    labels = [table.header.cells[column] for column in columns]
    with blaming(f"{table.path}, line {table.header.line}"):
        return Hypotheses.of(labels)


def _check_zeros_are_meant(row: Row, columns: Collection[int], values: Vector) -> None:
    """1e-400 reads as 0, which would rule out a hypothesis that is only unlikely."""
    if values.all():
        return
    for column, value in zip(columns, values, strict=True):
        if value == 0 and _NONZERO_DIGIT.match(row.cells[column]):
            raise InputError(f"{row.cells[column]} is too small for a float64; give logs instead")
