"""`run`, `coordinate` and `simulate`: three ways to drive the same supervisor."""

import logging
import shlex
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from beliefmesh.cli.options import takes_settings
from coordinator.settings import Settings
from node_agent.errors import InputError
from node_agent.files.writing import WriteError
from node_agent.network.endpoint import Endpoint

if TYPE_CHECKING:
    from coordinator.inputs.loading import Inputs
    from coordinator.results import RunRecorder


_Resume = Annotated[
    bool,
    typer.Option("--resume", help="Take up the run that is recorded in --out, if there is one."),
]


@takes_settings()
def run(settings: Settings, resume: _Resume = False) -> None:
    """Start a process for each node, coordinate them, and print the result."""
    from coordinator import session
    from coordinator.inputs.loading import load_inputs

    _check_resume(settings, resume)
    if resume and not settings.is_live:
        raise InputError("`run` resumes only a live run; a recording is simply run again")
    inputs = load_inputs(settings, may_link=True)
    _conduct(inputs, lambda record: session.launch(inputs, record, resume=resume))


@takes_settings()
def coordinate(
    settings: Settings,
    listen: Annotated[
        str, typer.Option(metavar="tcp://HOST:PORT", help="Where the nodes are to find it.")
    ] = "tcp://127.0.0.1:7400",
    resume: _Resume = False,
    reread: Callable[[], Settings] | None = None,
) -> None:
    """Coordinate nodes that are started elsewhere, until every one of them has left."""
    from coordinator import session
    from coordinator.inputs.loading import load_inputs

    endpoint = Endpoint.parse(listen, "--listen")
    _check_resume(settings, resume)
    logging.getLogger("beliefmesh").setLevel(logging.INFO)
    inputs = load_inputs(settings, with_evidence=False)
    _conduct(
        inputs,
        lambda record: session.coordinate(inputs, record, endpoint, resume=resume, reread=reread),
    )


@takes_settings()
def simulate(
    settings: Settings,
    loss: Annotated[float, typer.Option(metavar="P", help="The share of messages lost.")] = 0.0,
    delay: Annotated[
        float, typer.Option(metavar="MS", help="The mean delay. It varies, which reorders.")
    ] = 1.0,
    kill: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME@ROUND", help="Kill a node as it enters a round. Repeatable."),
    ] = None,
    cut: Annotated[
        list[str] | None, typer.Option(metavar="A,B@ROUND", help="Cut a link for good. Repeatable.")
    ] = None,
    network_seed: Annotated[int, typer.Option(metavar="N", help="Of the losses and delays.")] = 0,
) -> None:
    """Do what `run` does in one process, on a seeded virtual network."""
    from coordinator import simulator
    from coordinator.inputs.loading import load_inputs

    weather = simulator.Weather(loss, delay / 1000, network_seed)
    inputs = load_inputs(settings, may_link=True)
    faults = simulator.parse_faults(kill or [], cut or [], inputs.graph)
    _conduct(inputs, lambda record: simulator.simulate(inputs, record, weather, faults))


def _check_resume(settings: Settings, resume: bool) -> None:
    if resume and settings.out is None:
        raise InputError("--resume needs the --out folder of the run to take up")


def _conduct(inputs: "Inputs", drive: Callable[["RunRecorder"], object]) -> None:
    from beliefmesh.cli.progress import progress_bar
    from beliefmesh.cli.summary import print_summary
    from coordinator.session import open_record

    settings = inputs.request.settings
    for note in inputs.notes:
        print(note, file=sys.stderr)
    with open_record(inputs, shlex.join(["beliefmesh", *sys.argv[1:]])) as record:
        try:
            with progress_bar(record):
                drive(record)
        except WriteError:  # what was fused is worth seeing even if it cannot be kept
            if record.has_started:
                print_summary(
                    record,
                    sys.stderr if settings.json or settings.follow else sys.stdout,
                    has_files=False,
                )
            raise
        if record.has_started and settings.json:
            record.write_json(sys.stdout)
        elif record.has_started:
            print_summary(record, sys.stderr if settings.follow else sys.stdout)
    if (error := record.error) is not None:
        raise error
    raise typer.Exit(record.exit_status)
