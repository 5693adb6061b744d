"""Live nodes as `beliefmesh node` processes, with made-up sensors, for other benchmarks."""

import itertools
import json
import queue
import socket
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import topologies
from benchmarks.delays import Delays
from benchmarks.racing import BELIEFMESH, ENVIRONMENT


class LiveMesh:
    """`entries` are those of node 0."""

    def __init__(
        self,
        cleanup: ExitStack,
        topology: str,
        count: int,
        period_s: float,
        options: list[str],
        delay_s: float,
    ) -> None:
        self._cleanup, self._ended = cleanup, threading.Event()
        self.out = Path(cleanup.enter_context(TemporaryDirectory()))
        scenario = self.out / "scenario.toml"
        scenario.write_text(
            f"period = {period_s}\nlog-likelihoods = '-'\nhypotheses = {[*range(count)]}"
        )
        hub, delays = f"tcp://127.0.0.1:{self._free_port()}", Delays(delay_s)
        self.hub = self._start(
            "coordinate",
            scenario,
            "--topology",
            topology,
            "--listen",
            hub,
            "--out",
            self.out,
            *options,
        )
        self.nodes = {}
        for name in topologies.generate(topology):
            port = self._free_port()
            where = [
                "--listen",
                f"127.0.0.1:{port}",
                "--advertise",
                f"127.0.0.1:{delays.before(port) if delay_s else port}",
            ]
            output = subprocess.PIPE if name == "0" else subprocess.DEVNULL
            self.nodes[name] = self._start(
                "node",
                name,
                "--coordinator",
                hub,
                "--scenario",
                scenario,
                "--follow",
                *where,
                output=output,
            )
        self._entries: queue.Queue[str] = queue.Queue()
        threading.Thread(
            target=lambda: [*map(self._entries.put, self.nodes["0"].stdout)], daemon=True
        ).start()
        threading.Thread(target=self._sense, args=(count, period_s), daemon=True).start()
        cleanup.callback(self._ended.set)

    def entries(self) -> Iterator[dict[str, Any]]:
        while True:
            yield json.loads(self._entries.get(timeout=120))

    def next_entry(self, condition: Callable[[dict[str, Any]], object]) -> dict[str, Any]:
        return next(filter(condition, self.entries()))

    def _sense(self, count: int, period_s: float) -> None:
        rows = -np.random.default_rng(0).exponential(size=(1009, count)).round(3)
        lines = itertools.cycle(f"{row}\n".encode() for row in rows.tolist())
        while not self._ended.wait(max(period_s / 2, 0.002)):
            for node in self.nodes.values():
                with suppress(OSError, ValueError):
                    node.stdin.write(next(lines))

    def _free_port(self) -> int:
        placeholder = self._cleanup.enter_context(socket.socket())
        placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        placeholder.bind(("127.0.0.1", 0))
        return placeholder.getsockname()[1]

    def _start(
        self, *arguments: object, output: int = subprocess.DEVNULL
    ) -> "subprocess.Popen[bytes]":
        streams = {"stdin": subprocess.PIPE, "stdout": output, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen([*BELIEFMESH, *map(str, arguments)], env=ENVIRONMENT, **streams)
        process.stdin = process.stdin.detach()  # unbuffered
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        return process


@contextmanager
def live_mesh(
    topology: str, count: int, period_s: float, *options: str, delay_s: float = 0
) -> Iterator[LiveMesh]:
    """Once every node is heard."""
    with ExitStack() as cleanup:
        mesh = LiveMesh(cleanup, topology, count, period_s, list(options), delay_s)
        mesh.next_entry(lambda entry: entry["heard"] == len(mesh.nodes))
        yield mesh
