"""Finds the nodes that files speak of, where no topology names them."""

from collections.abc import Collection
from pathlib import Path
from urllib.parse import unquote

from node_agent.errors import InputError
from node_agent.files.columns import Roles
from node_agent.files.folders import Paths, files_in, is_one_file, open_each
from node_agent.files.joined_log import is_meant_as_log, stem_of
from node_agent.files.likelihood_tables import LikelihoodTable
from node_agent.files.likelihoods import files_of_nodes
from node_agent.files.numbers import is_number
from node_agent.files.tables import Table, heading
from node_agent.files.timeline import WHEN, Timeline


def nodes_of_likelihoods(path: Path, period_s: float | None, *, holds_logs: bool) -> list[str]:
    if not is_one_file(path):
        return list(dict.fromkeys(unquote(stem_of(each)) for each in files_of_nodes(path)))
    if path.suffix.lower() == ".npy":
        return [stem_of(path)]
    return LikelihoodTable(path, [], period_s, holds_logs).names()


def nodes_of_log(given: Paths, roles: Roles, listed: Collection[str]) -> list[str]:
    """Return the `listed` sensors, and then the others that have readings."""
    found = open_each(
        files_in(given),
        lambda path: _nodes_in(path, roles, listed),
        lambda headings: is_meant_as_log(roles, headings),
    )
    names = dict.fromkeys(listed)
    for own, _ in (each for each in found if each[1]):
        names |= dict.fromkeys(own)
    # The name of a file or a column is matched in any letter case, so it adds no second spelling.
    spellings = {heading(name) for name in names}
    for own, _ in (each for each in found if not each[1]):
        names |= dict.fromkeys(name for name in own if heading(name) not in spellings)
        spellings.update(map(heading, own))
    return list(names)


def _refuse_unknown_column_of_nodes(table: Table) -> None:
    """Taken for one node's own log, a file with names under `mac` would average its sensors."""
    taken = {*Timeline(table, 1.0).columns, *table.columns_for("value")}
    taken.update(table.columns_for("hypothesis"))
    for column in sorted(set(range(len(table.headings))) - taken):
        texts = {cell for cell in table.cells(column) if cell and not is_number(cell)}
        if len(texts) > 1:
            raise table.error(
                table.header.line,
                f"the header has no column node; if {table.header.cells[column]!r} names the "
                "sensors, say so in `columns` of [sensors], or else give a --topology",
            )


def _nodes_in(path: Path, roles: Roles, listed: Collection[str]) -> tuple[list[str], bool]:
    """Return the names, and whether they come from a column of names."""

    def has_no_nodes(headings: list[str]) -> bool:
        return (
            len(headings) > 1 and roles.has_when(headings) and not roles.columns("node", headings)
        )

    table = Table.read(path, [WHEN, "node", "value"], listed, roles, or_else=has_no_nodes)
    table.allow_unnamed_columns()
    if table.has("node"):
        column = table.column("node")
        return list(dict.fromkeys(table.name(row, column) for row in table.data())), True
    if table.has("value") and set(map(heading, listed)).isdisjoint(table.headings):
        if stem_of(path) not in listed:
            _refuse_unknown_column_of_nodes(table)
        return [unquote(stem_of(path))], False
    # A wide log may carry its own truth, which must never be learned as a sensor.
    taken = set(Timeline(table, 1.0).columns)
    for role in "epoch", "time", "hypothesis", "x", "y":
        for known in roles, roles.for_truth():
            taken.update(known.columns(role, table.headings))
    if table.has("x") and table.has("y"):
        taken.update(roles.columns("z", table.headings))
    free = [column for column, each in enumerate(table.headings) if each and column not in taken]
    if not free:
        raise InputError(f"{path}, line {table.header.line}: the header has no column of readings")
    return [table.name(table.header, column) for column in free], False
