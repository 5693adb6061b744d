"""What a run leaves behind. docs/outputs.md describes the files."""

from coordinator.results.entries import Entry
from coordinator.results.recorder import RunRecorder

Record = RunRecorder  # its name in release 0.1.0

__all__ = ["Entry", "Record", "RunRecorder"]
