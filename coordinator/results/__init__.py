"""What a run leaves behind. docs/outputs.md describes the files."""

from coordinator.results.entries import Entry
from coordinator.results.record import Record

__all__ = ["Entry", "Record"]
