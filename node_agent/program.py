"""The node program: fuse a recording or a live sensor. `beliefmesh node` and `run` both use it."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

from node_agent.agent import Access, Agent, introduction
from node_agent.epochs.estimator import Outcome
from node_agent.epochs.feeds import RecordedFeed
from node_agent.errors import ExitStatus, RunEnded
from node_agent.files.sources import Source
from node_agent.fusion.run import RunOutline
from node_agent.live.intake import Intake
from node_agent.live.messages import LiveSource
from node_agent.protocol.messages import Report, Role

log = logging.getLogger("beliefmesh")

Listener = Callable[[Agent, list[Report]], None]
"""Hears of epochs as they end. The posteriors are in the run's order of hypotheses."""


@dataclass(frozen=True)
class NodeJob:
    """All that one node process is given."""

    name: str
    access: Access
    source: Source | LiveSource | None
    run: RunOutline
    """What the node is told of the run. A source has a space of its own, which goes first."""
    is_launched: bool = False


def traits_of(source: Source | LiveSource | None, run: RunOutline) -> dict[str, Any]:
    """The fields of a `Hello` that follow from a node's source."""
    if source is None:
        return {"run": run, "role": Role.RELAY}
    if isinstance(source, LiveSource):
        role, span = Role.LIVE, None
    elif source.span:
        role, span = Role.FILE, source.span
    else:
        role, span = Role.RELAY if source.sensor is None else Role.SILENT, None
    sensor = source.sensor
    return {
        "run": replace(
            run, space=source.hypotheses, is_live=role is Role.LIVE, has_sensors=sensor is not None
        ),
        "role": role,
        "span": span,
        "is_robust": bool(sensor and sensor.dof),
        "position": sensor and sensor.position,
    }


def run_node(job: NodeJob, *listeners: Listener) -> ExitStatus:
    source, status = job.source, ExitStatus.OK
    hello = introduction(job.name, **traits_of(source, job.run))
    intake = Intake(source, job.name) if isinstance(source, LiveSource) else None
    feed = intake.feed if intake else RecordedFeed(getattr(source, "observation", None))
    agent = Agent(hello, job.access, feed, takes_batches=True, is_launched=job.is_launched)
    machine = agent.machine
    log.info(
        "%s is joining the mesh at %s, from %s", job.name, job.access.coordinator, agent.address
    )

    def is_done() -> bool:
        if machine.epoch is None:
            return False
        if intake and intake.ended_at_s is not None:
            return machine.epoch > (machine.clock.epoch_at(intake.ended_at_s) or 0)
        return not agent.plan.goes_on_to(machine.epoch)

    def take(outcomes: list[Outcome]) -> None:
        nonlocal status
        reports, plan = [outcome.report for outcome in outcomes], agent.plan
        for report in () if plan.run.is_live else reports:  # a live run goes on through anything
            if report.contradictory:
                status = ExitStatus.BAD_INPUT
            elif not status and (report.excluded or report.error_bound > plan.bound_allowed):
                status = ExitStatus.DEGRADED
        for listener in listeners:
            listener(agent, reports)

    with ExitStack() as cleanup, suppress(RunEnded):
        cleanup.push(lambda kind, error, trace: agent.close(error))
        if isinstance(source, LiveSource) and intake:
            if job.is_launched and not source.stream.host:
                agent.transport.on_heard = intake.take
            else:
                intake.listen(cleanup)
        agent.run(is_done, take)
    return status
