"""Time and peak memory of `beliefmesh plan` on large graphs, each in a process of its own.

The first three must each plan within 30 s and 1 GB, or the exit status is 1.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.tables import DATA

POWER_GRID = DATA / "topologies" / "bcspwr10.mtx"
TARGETS = ["ring:5000", "regular:10000,4", str(POWER_GRID)]
HUGE = ["ring:100000", "regular:100000,4", "grid:316x316", "scale-free:100000,2"]
TOO_LARGE = "ring:200001"
SECONDS_MAX, MEGABYTES_MAX = 30, 1000


def measure(topology: str, expected_status: int = 0) -> bool:
    """Print its row. Returns whether it stayed within the limits."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "beliefmesh", "plan", "--topology", topology, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds, megabytes = time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6
    if os.waitstatus_to_exitcode(status) != expected_status:
        sys.exit(f"{topology}: plan did not exit with {expected_status}")
    methods = json.loads(output)["methods"] if output else {}
    rounds = ", ".join(f"{method} {cost['rounds']:,}" for method, cost in methods.items())
    cpu = usage.ru_utime + usage.ru_stime
    name = Path(topology).name
    print(f"{name:22}{seconds:8.1f}{cpu:8.1f}{megabytes:7.0f}  {rounds or 'refused'}", flush=True)
    return seconds <= SECONDS_MAX and megabytes <= MEGABYTES_MAX


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    targets = ["ring:600"] if quick else TARGETS
    if not quick and not POWER_GRID.is_file():
        print(f"skipping {targets.pop()}, which is not there; set BELIEFMESH_DATA")
    print(f"{'graph':22}{'wall s':>8}{'CPU s':>8}{'MB':>7}  rounds")
    within_limits = [measure(topology) for topology in targets]
    for topology in [] if quick else HUGE:
        measure(topology)
    measure(TOO_LARGE, expected_status=2)
    return int(not (quick or all(within_limits)))


if __name__ == "__main__":
    sys.exit(main())
