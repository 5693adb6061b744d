"""The node program: fuse a recording or a live sensor. `beliefmesh node` and `run` both use it."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from node_agent.agent import Access, Agent, introduction
from node_agent.epochs.feeds import RecordedFeed
from node_agent.epochs.loop import Outcome
from node_agent.errors import ExitStatus, RunEnded
from node_agent.files.sources import Source
from node_agent.fusion.epochs import NO_EPOCHS
from node_agent.fusion.motion import Motion
from node_agent.fusion.spaces import Space
from node_agent.live.intake import Intake
from node_agent.live.messages import LiveSource
from node_agent.protocol.messages import Report

log = logging.getLogger("beliefmesh")

Listener = Callable[[Agent, list[Report]], None]
"""Hears of epochs as they end. The posteriors are in the run's order of hypotheses."""


@dataclass(frozen=True)
class NodeJob:
    """All that one node process is given."""

    name: str
    access: Access
    source: Source | LiveSource | None
    hypotheses: Space | None = None
    """For a node without a source. If None as well, it takes the run's."""
    motion: Motion | None = None
    period_s: float | None = None
    is_launched: bool = False


def traits_of(source: Source | LiveSource | None) -> dict[str, Any]:
    """The fields of a `Hello` that follow from a node's source."""
    sensor, is_live = source and source.sensor, isinstance(source, LiveSource)
    return {
        "span": None if isinstance(source, LiveSource) else (source and source.span) or NO_EPOCHS,
        "is_live": is_live,
        "is_robust": bool(sensor and sensor.dof),
        "position": sensor and sensor.position,
    }


def run_node(job: NodeJob, *listeners: Listener) -> ExitStatus:
    source, status = job.source, ExitStatus.OK
    space = source.hypotheses if source else job.hypotheses
    hello = introduction(
        job.name, space, motion=job.motion, period_s=job.period_s, **traits_of(source)
    )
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
        reports, terms = [outcome.report for outcome in outcomes], agent.plan.terms
        for report in () if terms.is_clocked else reports:  # a live run goes on through anything
            if report.contradictory:
                status = ExitStatus.BAD_INPUT
            elif not status and (report.excluded or report.error_bound > terms.bound_allowed):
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
