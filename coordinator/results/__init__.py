"""What a run leaves behind. docs/outputs.md describes the files."""

from coordinator.results.recorder import RunRecorder
from node_agent.epochs.entries import Entry

Record = RunRecorder  # This was its name in release 0.1.0.

__all__ = ["Entry", "Record", "RunRecorder"]
