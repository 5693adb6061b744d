"""A run on real sockets: with nodes that a launcher starts, or that come by themselves."""

import logging
import math
import os
import secrets
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from coordinator.chores import LineRouter, Stopper, handling
from coordinator.inputs.loading import Inputs, with_new_topology
from coordinator.launchers import open_launcher
from coordinator.network.keys import CoordinatorKeys, MeshKeys
from coordinator.network.server import Chore, Server
from coordinator.option_rows import Usual
from coordinator.results import RunRecorder
from coordinator.settings import Settings
from coordinator.supervision.request import StartState
from coordinator.supervision.supervisor import Supervisor
from node_agent.agent import Access
from node_agent.errors import BeliefmeshError, InputError, MeshError
from node_agent.fusion.run import RunOutline
from node_agent.live.outlets import Outlets
from node_agent.live.streams import Stream
from node_agent.network.addresses import listening_endpoint
from node_agent.network.endpoint import Endpoint
from node_agent.program import NodeJob

log = logging.getLogger("beliefmesh")

_PROCESSES_PER_CORE = 40
"""The usual timeouts suit up to this many node processes on each core."""


def open_record(inputs: Inputs, command: str = "") -> RunRecorder:
    """A recorder that ends the run's `--out` folder with its report."""
    record = RunRecorder(inputs, command)
    record.finishers.append(_write_report)
    return record


def _write_report(record: RunRecorder, out: Path) -> None:
    from coordinator.report.page import write_report  # slow to load, and only --out needs it

    write_report(record, out)


def launch(inputs: Inputs, record: RunRecorder, *, resume: bool = False) -> None:
    """Start a process for each node, and coordinate them until the run is over."""
    inputs = _with_patience_for_a_crowd(inputs)
    settings, names = inputs.request.settings, inputs.request.names
    keys = MeshKeys.load(settings.keys, names) if settings.keys else None
    if (resumption := record.begin(resume=resume)) is not None:
        resumption = replace(resumption, members=names)
    with ExitStack() as cleanup:
        chores = _open_outlets(record, cleanup)
        launcher = cleanup.enter_context(closing(open_launcher(settings.launcher, len(names))))
        if keys is None and launcher.spans_hosts:
            keys = MeshKeys.fresh(names)
        own_keys = keys.coordinator if keys else None
        server = cleanup.enter_context(
            closing(Server(Endpoint(launcher.host), own_keys, len(names)))
        )
        launcher.start(_jobs(inputs, server.endpoint, keys))

        def notice_exits(supervisor: Supervisor) -> None:
            for name, cause in launcher.exits():
                supervisor.node_exited(name, cause, time.monotonic())
                running.discard(name)
            if supervisor.is_live and not running:  # nothing will start them again
                raise MeshError("every node with a sensor has ended")

        running = set(inputs.live_sources)
        chores.append(notice_exits)
        if isinstance(settings.evidence, Stream) and not settings.evidence.host:
            chores.append(
                LineRouter(inputs.live_sources, server.wake, ends_run=settings.duration is None)
            )
        supervisor = _supervisor(inputs, own_keys, resumption)
        _serve(server, supervisor, record, chores)
        server.dismiss(supervisor, record)


def coordinate(
    inputs: Inputs,
    record: RunRecorder,
    listen: Endpoint,
    *,
    resume: bool,
    reread: Callable[[], Settings] | None = None,
) -> None:
    """Coordinate nodes that others start, until the run is over.

    `reread` gives the settings as they stand now, from which a SIGHUP takes the topology and keys.
    """
    settings, names = inputs.request.settings, inputs.request.names
    keys = CoordinatorKeys.load(settings.keys, names) if settings.keys else None
    listen = listening_endpoint(listen, protected=keys is not None or settings.insecure)
    with closing(Server(listen, keys, len(names))) as server, ExitStack() as cleanup:
        resumption = record.begin(resume=resume)
        if record.is_complete:
            return
        rewirer = _Rewirer(server, record, keys, reread or (lambda: settings))
        cleanup.enter_context(handling(rewirer.on_signal, signal.SIGHUP))
        chores: list[Chore] = [*_open_outlets(record, cleanup), rewirer]
        supervisor = _supervisor(inputs, keys, resumption)
        log.info("listening on %s, waiting for %d nodes", server.endpoint, len(names))
        # The nodes of a live run fuse on when its coordinator is stopped, as for an upgrade.
        if not _serve(server, supervisor, record, chores):
            server.dismiss(supervisor, record)


class _Rewirer:
    """This chore reads the topology and the keys again after a SIGHUP."""

    def __init__(
        self,
        server: Server,
        record: RunRecorder,
        keys: CoordinatorKeys | None,
        reread: Callable[[], Settings],
    ) -> None:
        self._server, self._record, self._keys, self._reread = server, record, keys, reread
        self._is_asked = False

    def on_signal(self, *_: object) -> None:
        self._is_asked = True

    def __call__(self, supervisor: Supervisor) -> None:
        if not self._is_asked:
            return
        self._is_asked = False
        try:
            inputs = with_new_topology(self._record.inputs, self._reread())
            folder, names = inputs.request.settings.keys, inputs.request.names
            keys = CoordinatorKeys.load(folder, names) if folder else None
            if keys and self._keys and keys.own != self._keys.own:
                raise InputError(
                    "the coordinator's own key has changed, which needs a restart of every node"
                )
            self._server.expect(keys, len(names))
        except (BeliefmeshError, OSError) as error:
            log.warning("not rewired, and the mesh runs on as it was: %s", error)
            return
        self._record.inputs = inputs
        supervisor.rewire(inputs.request, keys.nodes if keys else None, time.monotonic())
        log.info("rewired: %d nodes and %d links", len(names), inputs.request.network.link_count)


def _serve(
    server: Server, supervisor: Supervisor, record: RunRecorder, chores: list[Chore]
) -> bool:
    """Serve until the run is over, and return whether it was a signal that ended a live run."""
    stopper = Stopper(supervisor, record.settings)
    # A program that calls `fuse` keeps its own handlers.
    signals = [signal.SIGTERM, signal.SIGINT] if record.command else []
    with handling(stopper.on_signal, *signals):
        server.serve(supervisor, record, [*chores, stopper])
    return stopper.was_signalled


def _open_outlets(record: RunRecorder, cleanup: ExitStack) -> list[Chore]:
    settings = record.settings
    outlets = Outlets(
        follow=settings.follow, publish=settings.publish, home_assistant=settings.home_assistant
    )
    if cleanup.enter_context(outlets):
        record.readers.append(lambda entries, _: outlets.send(entries, record.agreed.run))
    if settings.serve is None:
        return []
    from coordinator.report.server import PageServer  # slow to load, and only --serve needs it

    return [cleanup.enter_context(closing(PageServer(record))).look_at]


def _with_patience_for_a_crowd(inputs: Inputs) -> Inputs:
    """Many processes on few cores answer slowly, so timeouts that the user left alone grow."""
    request, settings = inputs.request, inputs.request.settings
    crowding = len(request.names) / (os.cpu_count() or 1) / _PROCESSES_PER_CORE
    if crowding <= 1 or settings.launcher != "process":
        return inputs
    waits = {name: getattr(settings, name) for name in ("timeout", "join_timeout")}
    longer: dict[str, Any] = {
        name: math.ceil(crowding * wait) for name, wait in waits.items() if isinstance(wait, Usual)
    }
    return replace(inputs, request=replace(request, settings=replace(settings, **longer)))


def _supervisor(
    inputs: Inputs, keys: CoordinatorKeys | None, resumption: StartState | None
) -> Supervisor:
    public = keys.nodes if keys else None
    return Supervisor(
        inputs.request, secrets.randbits(63), time.monotonic(), public, resumption, time.time()
    )


def _jobs(inputs: Inputs, coordinator: Endpoint, keys: MeshKeys | None) -> Iterator[NodeJob]:
    request = inputs.request
    for name in request.names:
        source = inputs.sources.get(name) or inputs.live_sources.get(name)
        own_keys = keys.nodes[name] if keys else None
        join_timeout_s = float(request.settings.join_timeout)
        access = Access(str(coordinator), own_keys, join_timeout_s=join_timeout_s)
        run = RunOutline(None if source else request.run.space)
        yield NodeJob(name, access, source, run, is_launched=True)
