"""Nodes on this machine, forked by `node_agent.spawner`."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator

from node_agent.errors import InputError, MeshError
from node_agent.program import NodeJob
from node_agent.spawner import framed

PROCESSES_MAX = 2000
_CLOSE_S = 5.0


class ProcessLauncher:
    host = "127.0.0.1"
    spans_hosts = False

    def __init__(self, nodes: int) -> None:
        if nodes > PROCESSES_MAX:
            raise InputError(
                f"{nodes:,} processes are over the limit of {PROCESSES_MAX:,} for one machine; "
                "use `beliefmesh simulate`, or --launcher ray"
            )
        self._names: list[str] = []
        self._unread = b""
        # A fresh interpreter, so that the caller's script is not run again and its threads and
        # memory are not inherited. In its own session, so that Ctrl-C reaches the launcher alone.
        self._spawner = subprocess.Popen(
            [sys.executable, "-P", "-m", "node_agent.spawner"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env=os.environ
            | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        assert self._spawner.stdin and self._spawner.stdout
        self._jobs, self._exits = self._spawner.stdin, self._spawner.stdout
        os.set_blocking(self._exits.fileno(), False)

    def start(self, jobs: Iterable[NodeJob]) -> None:
        for job in jobs:
            self._names.append(job.name)
            try:
                self._jobs.write(framed(job))
                self._jobs.flush()
            except BrokenPipeError:
                raise MeshError(f"node {job.name!r} could not be started") from None

    def exits(self) -> Iterator[tuple[str, str]]:
        *lines, self._unread = (self._unread + (self._exits.read() or b"")).split(b"\n")
        for line in lines:
            number, status = map(int, line.split())
            yield self._names[number], _describe(status)
        if (status_of_all := self._spawner.poll()) is not None:
            cause = f"the process that holds the nodes ended: {_describe(status_of_all)}"
            raise MeshError(cause)

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._jobs.raw.close()  # type: ignore[attr-defined]  # without a flush, which may block
        try:
            self._spawner.wait(_CLOSE_S)
        except subprocess.TimeoutExpired:
            os.killpg(self._spawner.pid, signal.SIGKILL)
            self._spawner.wait()
        self._exits.close()


def _describe(status: int) -> str:
    if status < 0:
        return f"its process was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"its process exited with status {status}"
