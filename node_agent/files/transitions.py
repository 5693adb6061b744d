"""The table of how labels follow each other."""

from pathlib import Path

from node_agent.files.tables import Table


def read_transitions(path: Path) -> dict[str, dict[str, float]]:
    """A column `from`, then a column for each label. Returns `{from: {to: weight}}`."""
    table = Table.read(path, ["from"])
    first = table.column("from")
    columns = [column for column, cell in enumerate(table.header.cells) if cell and column != first]
    labels = [table.name(table.header, column) for column in columns]
    if len(set(labels)) < len(labels):
        raise table.error(table.header.line, "a label is repeated")
    rows: dict[str, dict[str, float]] = {}
    for row in table:
        if (label := table.name(row, first)) in rows:
            raise table.error(row.line, f"{label!r} has a second row")
        rows[label] = dict(zip(labels, table.numbers(row, columns).tolist(), strict=True))
    return rows
