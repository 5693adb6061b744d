"""Starting one contender's processes, and gathering their figures."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import topologies
from benchmarks.contenders.trial import Trial

BELIEFMESH = [sys.executable, "-m", "beliefmesh"]
# As a user has it, with BLAS's threads left alone.
ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "OPENBLAS_NUM_THREADS"}
ENVIRONMENT |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
_MPIRUN = [
    str(Path(sys.executable).with_name("mpirun")),
    *("--oversubscribe", "--bind-to", "none", "--mca", "pml", "ob1", "--mca", "btl", "tcp,self"),
    *("--mca", "btl_tcp_if_include", "lo", "--mca", "mpi_yield_when_idle", "1"),
]
_WAIT_S = 900


@dataclass(frozen=True)
class Figures:
    """For one posterior."""

    seconds: float
    """The slowest process's."""
    cpu_s: float
    """Of all processes together."""
    rounds: int
    error: float

    @property
    def round_s(self) -> float:
        return self.seconds / self.rounds


@contextmanager
def started(*command: object, **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """Ends the process if the block fails, and otherwise waits for it to succeed."""
    arguments = list(map(str, command))
    with subprocess.Popen(arguments, env=ENVIRONMENT, text=True, **options) as process:
        try:
            yield process
            _, errors = process.communicate(timeout=_WAIT_S)
        except BaseException:
            process.terminate()
            raise
    if process.returncode:
        raise RuntimeError(f"{arguments} exited with {process.returncode}: {errors}")


@contextmanager
def coordinator(topology: str, *options: object) -> Iterator[tuple[str, int]]:
    """Its address and its process id."""
    command = [*BELIEFMESH, "coordinate", "--topology", topology, "--listen", "tcp://127.0.0.1:0"]
    with started(*command, *options, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as hub:
        line = hub.stderr.readline()
        if not (listening := re.match(r"listening on (\S+),", line)):
            raise RuntimeError(line)
        yield listening[1], hub.pid


def race(
    contender: str, topology: str, count: int, repeats: int, *options: object, **given: Any
) -> Figures:
    """`options` are the coordinator's, and `given` are fields of the trial."""
    graph = topologies.generate(topology)
    neighbours = [sorted(map(int, graph[node])) for node in graph]
    with tempfile.TemporaryDirectory() as folder:
        trial, path = Trial(neighbours, count, repeats, folder, **given), Path(folder, "trial.json")
        program = [sys.executable, "-m", f"benchmarks.contenders.{contender}", path]
        with ExitStack() as running:
            if contender == "mesh":
                address, pid = running.enter_context(coordinator(topology, *options))
                trial = replace(trial, coordinator=address, coordinator_pid=pid)
            path.write_text(json.dumps(asdict(trial)))
            commands = [[*program, rank] for rank in graph]
            if contender in ("allreduce", "consensus"):
                commands = [[*_MPIRUN, "-n", len(graph), *program]]
            for command in commands:
                running.enter_context(started(*command, stdin=subprocess.DEVNULL))
        each = [json.loads(Path(folder, f"{rank}.figures").read_text()) for rank in graph]
    worst = {key: max(figures[key] for figures in each) for key in each[0]}
    return Figures(**worst | {"cpu_s": sum(figures["cpu_s"] for figures in each)})
