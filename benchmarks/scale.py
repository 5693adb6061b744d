"""Start-up, a node's memory and idle CPU, and 1,000 processes on one machine."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

import topologies
from benchmarks.racing import BELIEFMESH, ENVIRONMENT, coordinator, started
from benchmarks.tables import figure, is_quick, print_table, with_spread

_IDLE_NODE = """
import sys, numpy, node_agent
count = int(sys.argv[3])
values = numpy.random.default_rng(0).standard_normal(count)
with node_agent.Node(sys.argv[1], coordinator=sys.argv[2], hypotheses=count) as node:
    for _ in range(2):
        node.fuse(values)
    print(flush=True)
    sys.stdin.read()
"""


@contextmanager
def run_command(topology: str, count: int, epochs: int) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        rng = np.random.default_rng(0)
        for node in topologies.generate(topology):
            np.save(Path(folder, node), rng.standard_normal((epochs, count)))
        yield [*BELIEFMESH, "run", "--topology", topology, "--log-likelihoods", folder, "--json"]


def output_of(command: list[str]) -> bytes:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, env=ENVIRONMENT).stdout


def start_up(nodes: int, turns: int) -> None:
    importing = [sys.executable, "-c", "import numpy, zmq, msgpack"]
    ours, bare = [], []
    with run_command(f"regular:{nodes},4", 16, 1) as command, ThreadPoolExecutor(nodes) as pool:
        for _ in range(turns):
            for times, commands in ((ours, [command]), (bare, [importing] * nodes)):
                began_s = time.perf_counter()
                list(pool.map(output_of, commands))
                times.append(time.perf_counter() - began_s)
    print_table(
        [f"`run` on `regular:{nodes},4`, s", f"{nodes} interpreters at once, s", "ratio"],
        [[with_spread(ours), with_spread(bare), with_spread(np.divide(ours, bare))]],
    )


def footprint(topology: str, method: str, count: int, idle_s: float) -> list[object]:
    """The worst node's peak resident memory, and its CPU while its program does nothing."""
    graph, pipes = topologies.generate(topology), subprocess.PIPE
    with ExitStack() as running:
        address, _ = running.enter_context(
            coordinator(topology, "--method", method, "--tolerance", 0.01)
        )
        program = [sys.executable, "-c", _IDLE_NODE]
        nodes = [
            running.enter_context(
                started(*program, name, address, count, stdin=pipes, stdout=pipes)
            )
            for name in graph
        ]
        for node in nodes:
            node.stdout.readline()
        time.sleep(1)
        before = [_cpu_s(node.pid) for node in nodes]
        time.sleep(idle_s)
        idle = max(_cpu_s(node.pid) - cpu_s for node, cpu_s in zip(nodes, before, strict=True))
        peak = max(_peak_bytes(node.pid) for node in nodes)
    return [f"`{method}`", f"{count:,}", figure(peak / 1e6), f"{idle / idle_s:.2%}"]


def _cpu_s(pid: int) -> float:
    tasks = Path(f"/proc/{pid}/task").glob("*/schedstat")
    nanoseconds = sum(int(task.read_text().split()[0]) for task in tasks)
    return nanoseconds / 1e9 or sum(psutil.Process(pid).cpu_times()[:2])


def _peak_bytes(pid: int) -> int:
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0])


def crowd(nodes: int) -> list[object]:
    """One epoch with the default options. Memory counts a shared page once."""
    with (
        run_command(f"regular:{nodes},4", 16, 1) as command,
        tempfile.TemporaryFile("w+") as output,
    ):
        began_s, peak = time.perf_counter(), 0
        with started(*command, "--verify", stdout=output) as run:
            while run.poll() is None:
                with suppress(psutil.Error):
                    family = [own := psutil.Process(run.pid), *own.children(recursive=True)]
                    peak = max(peak, sum(each.memory_full_info().pss for each in family))
                time.sleep(nodes / 100)
        output.seek(0)
        result = json.load(output)
    (entry,) = result["epochs"]
    seconds = time.perf_counter() - began_s, entry["seconds"]
    return [
        f"{nodes:,}",
        len(result["lost"]),
        f"{entry['verified_error']:.0e}",
        *map(figure, (*seconds, peak / 1e9)),
    ]


def main() -> None:
    quick = is_quick(__doc__)
    start_up(*((5, 1) if quick else (200, 3)))
    cases = [("urw", 16), ("urw", 1_000_000), ("tree", 1_000_000)]
    print_table(
        ["method", "K", "a node's peak, MB", "CPU while idle"],
        [footprint("ring:3", "urw", 16, 0.1)]
        if quick
        else (footprint("circulant:16,4", *case, idle_s=5) for case in cases),
    )
    print_table(
        ["processes", "lost", "distance", "in all, s", "fusing, s", "GB"],
        [crowd(5 if quick else 1000)],
    )


if __name__ == "__main__":
    main()
