"""The table of how labels follow each other."""

from pathlib import Path

from node_agent.errors import InputError
from node_agent.files.hypothesis_columns import HypothesisColumns, check_zeros_are_meant
from node_agent.files.tables import Table
from node_agent.files.text import blaming
from node_agent.fusion.vectors import as_prior
from node_agent.names import listing, suggestion


def read_transitions(path: Path) -> dict[str, dict[str, float]]:
    """A column `from`, then a column for each label. Returns `{from: {to: weight}}`."""
    table = Table.read(
        path, ["from"], or_else=lambda headings: len(headings) > 1 and not headings[0]
    )
    first = table.column("from") if table.has("from") else 0
    columns = HypothesisColumns(table, [first], may_have_index=True)
    labels = columns.hypotheses.labels
    rows: dict[str, dict[str, float]] = {}
    for row in table.data():
        if (label := table.name(row, first)) in rows:
            raise table.error(row.line, f"{label!r} has a second row")
        weights = columns.values(row)
        with blaming(f"{path}, line {row.line}"):
            if not columns.hypotheses.has(label):
                raise InputError(f"there is no column for {label!r}{suggestion(label, labels)}")
            check_zeros_are_meant(row, columns.places, weights, "write 0, or a larger weight")
            as_prior(weights, len(labels), f"the row from {label!r}", labels.__getitem__)
        rows[label] = dict(zip(labels, weights.tolist(), strict=True))
    given = set(map(str.casefold, rows))
    if missing := [label for label in labels if label.casefold() not in given]:
        raise table.error(table.header.line, f"there is no row for {listing(missing)}")
    return rows
