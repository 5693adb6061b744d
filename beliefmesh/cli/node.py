"""`node`: one agent, with its own data."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from beliefmesh.cli.options import takes_settings
from coordinator.settings import Settings
from node_agent.files.likelihoods import Wanted
from node_agent.names import clean_name, listing
from node_agent.network.keys import NodeKeys
from node_agent.node import Belief, Node
from node_agent.program import Listener, NodeJob, PosteriorFile, run_node

log = logging.getLogger("beliefmesh")

_ScenarioFlag = Annotated[
    Path | None, typer.Option(metavar="F", help="A scenario with this node's data.")
]


@takes_settings(scenario=_ScenarioFlag)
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
    sources, hypotheses = settings.evidence_files.read(Wanted([name], others_are_errors=False))
    job = NodeJob(
        name=name,
        coordinator=coordinator,
        source=sources.get(name),
        hypotheses=hypotheses,
        motion=settings.scenario.motion,
        keys=NodeKeys.load(settings.keys, name) if settings.keys else None,
        insecure=settings.insecure,
        listen=listen,
        advertise=advertise,
        join_timeout_s=settings.join_timeout,
    )
    listeners: list[Listener] = [PosteriorFile(out)] if out else []
    if settings.prior:
        listeners.append(_warn_of_unused_prior)
    raise typer.Exit(run_node(job, *listeners, _print_belief))


def _warn_of_unused_prior(node: Node, epoch: int, belief: Belief | None) -> None:
    if node.plan.prior is None and epoch == node.plan.first_epoch:
        log.warning("the scenario's prior is not used: it is the coordinator that must be given it")


def _print_belief(node: Node, epoch: int, belief: Belief | None) -> None:
    if belief is None:
        log.warning("epoch %d: contradictory evidence rules out every hypothesis", epoch)
        return
    best, grid = int(belief.posterior.argmax()), node.hypotheses.grid
    label = grid.position(best) if grid else node.hypotheses.label(best)
    without = f", without {listing(belief.excluded)}" if belief.excluded else ""
    print(
        f"epoch {epoch}: {label} with probability {belief.posterior[best]:.4g}, "
        f"error at most {belief.error_bound:.1e} after {belief.rounds} rounds{without}",
        flush=True,
    )
