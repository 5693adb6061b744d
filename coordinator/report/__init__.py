"""report.html: one file that opens offline."""

import html
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coordinator.results import Record


def write_report(record: "Record", path: Path) -> None:
    text = f"{record.command}\n{record.plan}\n{record.tally}"
    path.write_text(f"<!doctype html><meta charset=utf-8><pre>{html.escape(text)}</pre>", "utf-8")
