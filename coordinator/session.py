"""A run on real sockets: with nodes that a launcher starts, or that come by themselves."""

import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from coordinator.inputs.loading import Inputs
from coordinator.launchers import open_launcher
from coordinator.network.keys import CoordinatorKeys, MeshKeys
from coordinator.network.server import Server
from coordinator.results import RunRecorder
from coordinator.supervision.supervisor import Supervisor
from coordinator.supervision.terms import StartState
from node_agent.network.addresses import listening_endpoint
from node_agent.network.endpoint import Endpoint
from node_agent.program import NodeJob

log = logging.getLogger("beliefmesh")


def open_record(inputs: Inputs, command: str = "") -> RunRecorder:
    """A recorder that ends the run's `--out` folder with its report."""
    record = RunRecorder(inputs, command)
    record.finishers.append(_write_report)
    return record


def _write_report(record: RunRecorder, out: Path) -> None:
    from coordinator.report.page import write_report  # slow to load, and only --out needs it

    write_report(record, out)


def launch(inputs: Inputs, record: RunRecorder) -> None:
    settings, names = inputs.request.settings, inputs.request.names
    keys = MeshKeys.load(settings.keys, names) if settings.keys else None
    with closing(open_launcher(settings.launcher, len(names))) as launcher:
        if keys is None and launcher.spans_hosts:
            keys = MeshKeys.fresh(names)
        own_keys = keys.coordinator if keys else None
        with closing(Server(Endpoint(launcher.host), own_keys, len(names))) as server:
            launcher.start(_jobs(inputs, server.endpoint, keys))
            server.serve(_supervisor(inputs, own_keys), record, launcher.exits)


def coordinate(inputs: Inputs, record: RunRecorder, listen: Endpoint, *, resume: bool) -> None:
    settings, names = inputs.request.settings, inputs.request.names
    keys = CoordinatorKeys.load(settings.keys, names) if settings.keys else None
    listen = listening_endpoint(listen, protected=keys is not None or settings.insecure)
    with closing(Server(listen, keys, len(names))) as server:
        resumption = record.resume() if resume else None
        log.info("listening on %s, waiting for %d nodes", server.endpoint, len(names))
        server.serve(_supervisor(inputs, keys, resumption), record)


def _supervisor(
    inputs: Inputs, keys: CoordinatorKeys | None, resumption: StartState | None = None
) -> Supervisor:
    public = keys.nodes if keys else None
    return Supervisor(inputs.request, secrets.randbits(63), time.monotonic(), public, resumption)


def _jobs(inputs: Inputs, coordinator: Endpoint, keys: MeshKeys | None) -> Iterator[NodeJob]:
    for name in inputs.request.names:
        source = inputs.sources.get(name)
        yield NodeJob(
            name=name,
            coordinator=str(coordinator),
            source=source,
            hypotheses=None if source else inputs.request.hypotheses,
            keys=keys.nodes[name] if keys else None,
            join_timeout_s=inputs.request.settings.join_timeout,
        )
