"""`node`: one agent, with its own data."""

import logging
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from beliefmesh.cli.options import takes_settings
from coordinator.inputs.evidence import read_evidence
from coordinator.settings import Settings
from node_agent.agent import Access, Agent
from node_agent.errors import InputError
from node_agent.files.wanted import Wanted
from node_agent.fusion.run import RunOutline
from node_agent.listeners import OwnBeliefs, PrintInWords, pass_on
from node_agent.live.outlets import Outlets
from node_agent.live.standard_streams import LinePrinter
from node_agent.names import clean_name
from node_agent.network.keys import NodeKeys
from node_agent.program import Listener, NodeJob, run_node
from node_agent.protocol.messages import Report

log = logging.getLogger("beliefmesh")

_ScenarioFlag = Annotated[
    Path | None, typer.Option(metavar="F", help="A scenario with this node's data.")
]


# In a scenario that every host shares, it is the coordinator that is to publish.
@takes_settings("publish", "home_assistant", scenario=_ScenarioFlag)
def node(
    settings: Settings,
    name: Annotated[str, typer.Argument(metavar="NAME", help="Its name in the topology.")],
    coordinator: Annotated[
        str, typer.Option(metavar="tcp://HOST:PORT", help="Where the coordinator listens.")
    ],
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="tcp://HOST:PORT",
            help="By default a free port, on the interface that leads to the coordinator.",
        ),
    ] = None,
    advertise: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="What neighbours are to dial.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write this node's posterior.npy here.")
    ] = None,
) -> None:
    """Run one node. Without data it relays."""
    log.setLevel(logging.INFO)
    name = clean_name(name)
    if out and settings.is_live:
        raise InputError(OwnBeliefs.NOT_WHEN_LIVE)
    sources, hypotheses, _ = read_evidence(settings, Wanted([name], others_are_errors=False))
    keys = NodeKeys.load(settings.keys, name) if settings.keys else None
    access = Access(coordinator, keys, settings.insecure, listen, advertise, settings.join_timeout)
    run = RunOutline(hypotheses, motion=settings.scenario.motion, period_s=settings.period)
    job = NodeJob(name, access, sources.get(name), run)
    listeners: list[Listener] = [OwnBeliefs(out)] if out else []
    if settings.prior:
        listeners.append(_warn_of_unused_prior)
    outlets = Outlets(
        follow=settings.follow,
        publish=settings.publish,
        home_assistant=settings.home_assistant,
        name=name,
    )
    with outlets, LinePrinter() as printer:
        if outlets:
            listeners.append(partial(pass_on, outlets))
        if not settings.follow:
            listeners.append(PrintInWords(printer))
        status = run_node(job, *listeners)
    raise typer.Exit(status)


def _warn_of_unused_prior(agent: Agent, reports: list[Report]) -> None:
    if agent.shared_run.prior is None and reports[0].epoch == agent.plan.first_epoch:
        log.warning("the scenario's prior is not used: it is the coordinator that must be given it")
