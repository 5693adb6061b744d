"""The table of how labels follow each other."""

from pathlib import Path

from node_agent.files.tables import Table


def read_transitions(path: Path) -> dict[str, dict[str, float]]:
    """A column `from`, then a column for each label. Returns `{from: {to: weight}}`."""
    table = Table.read(
        path, ["from"], or_else=lambda headings: len(headings) > 1 and not headings[0]
    )
    first = table.column("from") if table.has("from") else 0
    columns = [column for column, each in enumerate(table.headings) if each and column != first]
    labels = [table.name(table.header, column) for column in columns]
    if len(set(labels)) < len(labels):
        raise table.error(table.header.line, "a label is repeated")
    rows: dict[str, dict[str, float]] = {}
    for row in table:
        if (label := table.name(row, first)) in rows:
            raise table.error(row.line, f"{label!r} has a second row")
        rows[label] = dict(zip(labels, table.numbers(row, columns).tolist(), strict=True))
    return rows
