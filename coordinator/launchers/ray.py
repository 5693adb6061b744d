"""Nodes spread over an existing Ray cluster.

Each worker host gets one actor, which starts its share of the nodes as `run` does on one machine.
Ray ends an actor when its driver ends, however that ends, and the nodes end with their actor.
"""

import contextlib
import importlib.metadata
import itertools
import logging
import os
import re
import signal
import socket
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import ray
from ray._private.services import canonicalize_bootstrap_address
from ray.exceptions import GetTimeoutError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from coordinator.launchers.process import ProcessLauncher
from node_agent.errors import MeshError
from node_agent.files.sources import ArrayFile
from node_agent.network.addresses import interface_towards
from node_agent.network.endpoint import Endpoint
from node_agent.program import NodeJob

_CONNECT_S = 5.0
_START_S = 120.0
_CLOSE_S = 10.0
_CAUSE_CHARS_MAX = 600
_HOW_TO_CONNECT = "start one with `ray start --head`, or set RAY_ADDRESS to its HOST:PORT"


class _Keeper:
    """The actor."""

    def __init__(self, nodes: int) -> None:
        self._launcher = ProcessLauncher(nodes)

    def version(self) -> str:
        return importlib.metadata.version("beliefmesh")

    def start(self, job: NodeJob) -> None:
        self._launcher.start([job])

    def exits(self) -> list[tuple[str, str]]:
        return list(self._launcher.exits())

    def close(self) -> None:
        self._launcher.close()


@dataclass
class _Worker:
    address: str
    share: int
    keeper: Any
    running: set[str] = field(default_factory=set)
    asked: Any = None
    """The call to `exits` that is under way."""


class RayLauncher:
    spans_hosts = True

    def __init__(self, nodes: int) -> None:
        self._workers: list[_Worker] = []
        with contextlib.ExitStack() as cleanup:
            # Ray prints its own news on standard output, which is for the result alone.
            cleanup.enter_context(contextlib.redirect_stdout(sys.stderr))
            if not ray.is_initialized():
                cleanup.enter_context(_connection())
            cleanup.callback(self._end_keepers)
            self._start_keepers(nodes)
            # Any port will do: this only asks the kernel for a route.
            self.host = interface_towards(Endpoint(self._workers[0].address, 1), _CONNECT_S)
            self._cleanup = cleanup.pop_all()

    def start(self, jobs: Iterable[NodeJob]) -> None:
        """A host gets a run of the topology's nodes, since those are often neighbours."""
        jobs, calls = iter(jobs), []
        for worker in self._workers:
            for job in itertools.islice(jobs, worker.share):
                if isinstance(job.source, ArrayFile):
                    job = replace(job, source=job.source.loaded())
                worker.running.add(job.name)
                calls.append((worker, worker.keeper.start.remote(job)))
        for worker, call in calls:
            _answer(worker, call)

    def exits(self) -> Iterator[tuple[str, str]]:
        for worker in (worker for worker in self._workers if worker.running):
            worker.asked = worker.asked or worker.keeper.exits.remote()
            try:
                ended = ray.get(worker.asked, timeout=0)
            except GetTimeoutError:
                continue
            except RayError:
                cause = f"Ray lost its worker on {worker.address}"
                ended = [(name, cause) for name in sorted(worker.running)]
            worker.asked = None
            worker.running.difference_update(name for name, _ in ended)
            yield from ended

    def close(self) -> None:
        self._cleanup.close()

    def _start_keepers(self, nodes: int) -> None:
        hosts = [host for host in ray.nodes() if host["Alive"] and host["Resources"].get("CPU")]
        if not hosts:
            raise MeshError("the Ray cluster has no host with a CPU to start nodes on")
        hosts.sort(key=lambda host: host["NodeManagerAddress"])
        # Nodes mostly wait, and all must run at once, so none reserves a CPU.
        actor = ray.remote(num_cpus=0)(_Keeper)
        cpus = [host["Resources"]["CPU"] for host in hosts]
        for host, share in zip(hosts, _shares(nodes, cpus), strict=True):
            if share:
                there = NodeAffinitySchedulingStrategy(host["NodeID"], soft=False)
                keeper = actor.options(scheduling_strategy=there).remote(share)
                self._workers.append(_Worker(host["NodeManagerAddress"], share, keeper))
        own = importlib.metadata.version("beliefmesh")
        for worker in self._workers:
            if (theirs := _answer(worker, worker.keeper.version.remote())) != own:
                raise MeshError(f"Ray's host {worker.address} has beliefmesh {theirs}, not {own}")

    def _end_keepers(self) -> None:
        calls = [worker.keeper.close.remote() for worker in self._workers if worker.running]
        ray.wait(calls, num_returns=len(calls), timeout=_CLOSE_S)
        for worker in self._workers:
            ray.kill(worker.keeper)


def _shares(nodes: int, cpus: list[float]) -> list[int]:
    """Whole numbers in proportion to `cpus`, which add up to `nodes`."""
    total = sum(cpus)
    bounds = [round(nodes * so_far / total) for so_far in itertools.accumulate(cpus, initial=0.0)]
    return [stop - start for start, stop in itertools.pairwise(bounds)]


def _answer(worker: _Worker, call: Any) -> Any:
    try:
        return ray.get(call, timeout=_START_S)
    except GetTimeoutError:
        cause = f"no answer in {_START_S:g} s"
    except RayError as error:
        cause = _cause_in(error)
        if "ModuleNotFoundError" in str(error):
            cause += "; install beliefmesh on every host, in the environment that runs Ray"
    raise MeshError(f"cannot start nodes on Ray's host {worker.address}: {cause}")


@contextlib.contextmanager
def _connection() -> Iterator[None]:
    address = _cluster_address()
    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address, logging_level=logging.ERROR)
    except (OSError, RuntimeError, ValueError, RayError) as error:
        raise MeshError(f"cannot join the Ray cluster at {address}: {_cause_in(error)}") from None
    if on_sigterm not in (None, signal.getsignal(signal.SIGTERM)):  # Ray has put in its own
        signal.signal(signal.SIGTERM, on_sigterm)
    try:
        yield
    finally:
        ray.shutdown()


def _cluster_address() -> str:
    """Ray itself would keep trying a dead address for many minutes, so knock first."""
    address = os.environ.get("RAY_ADDRESS") or "auto"
    if address == "auto":
        try:
            address = canonicalize_bootstrap_address(address)
        except ConnectionError:
            raise MeshError(f"no Ray cluster was found; {_HOW_TO_CONNECT}") from None
    try:
        head = Endpoint.parse(address.removeprefix("ray://"), "RAY_ADDRESS", needs_port=True)
    except ValueError:
        raise MeshError(f"{address!r} is not a Ray cluster's address; {_HOW_TO_CONNECT}") from None
    try:
        socket.create_connection((head.host, head.port), _CONNECT_S).close()
    except OSError as error:
        cause = error.strerror or error
        raise MeshError(
            f"no Ray cluster answers at {address} ({cause}); {_HOW_TO_CONNECT}"
        ) from None
    return address


def _cause_in(error: Exception) -> str:
    """Ray's messages hold tracebacks and boilerplate, and their last line is often no cause."""
    lines = [line.strip() for line in str(error).strip().splitlines()] or [type(error).__name__]
    if raised := [line for line in lines if re.match(r"[\w.]*(Error|Exception): ", line)]:
        return raised[-1]
    telling = (line for line in lines if not re.match(r"\w+: \S*$|The actor never ran|$", line))
    return " ".join(telling)[:_CAUSE_CHARS_MAX] or lines[-1]
