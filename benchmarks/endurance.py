"""Memory and open descriptors through a long stream, with results written as they come."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.racing import started
from benchmarks.scale import run_command
from benchmarks.tables import is_quick, print_table


def main() -> None:
    epochs = 1000 if is_quick(__doc__) else 20_000
    marks = [epochs // 20, epochs // 4, epochs // 2, epochs]
    rows = []
    # The run goes on a little past the last mark, so that its processes are still there.
    with run_command("wheel:6", 64, epochs + 1000) as command, tempfile.TemporaryDirectory() as out:
        lines = Path(out, "epochs.jsonl")
        with started(*command, "--method", "tree", "--out", out, stdout=subprocess.DEVNULL) as run:
            for mark in marks:
                while not (lines.exists() and lines.read_bytes().count(b"\n") >= mark):
                    if run.poll() is not None:
                        raise RuntimeError("the run ended early")
                    time.sleep(0.2)
                nodes = json.loads(Path(out, "run.json").read_text())["nodes"]
                rows.append([f"{mark:,}", *_use_of([run.pid]), *_use_of([n["pid"] for n in nodes])])
    print_table(["epoch", "coordinator, MB", "descriptors", "worst node, MB", "descriptors"], rows)


def _use_of(pids: list[int]) -> tuple[str, int]:
    processes = list(map(psutil.Process, pids))
    resident = max(process.memory_info().rss for process in processes)
    return f"{resident / 1e6:.1f}", max(process.num_fds() for process in processes)


if __name__ == "__main__":
    main()
