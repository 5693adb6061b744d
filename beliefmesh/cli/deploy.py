"""`keys`, `compose` and `verify`: before and after a run on other machines."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from beliefmesh.cli.options import takes_settings
from coordinator.settings import Settings
from node_agent.errors import InputError
from node_agent.names import listing


@takes_settings()
def keys(
    settings: Settings,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Gets coordinator/ and nodes/NAME/, one a host.")
    ],
) -> None:
    """Make CURVE keys for a topology. Keys that are already there are kept."""
    from coordinator.deploy.key_folders import issue_keys
    from coordinator.inputs.loading import load_graph

    names = list(load_graph(settings))
    new = issue_keys(out, names)
    print(f"new keys: {listing(new) if new else 'none'}")
    if kept := len(names) - len(new):
        print(f"nodes that keep their keys: {kept:,}")
    print(f"the coordinator's host needs {out / 'coordinator'}, and a node's {out / 'nodes/NAME'}")


@takes_settings()
def compose(
    settings: Settings,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the project here.")],
    all_beliefs: Annotated[
        bool | None,
        typer.Option(
            "--all-beliefs/--no-all-beliefs",
            help=(
                "Record and verify every node's beliefs, not just the first node's.  [default: "
                "unless live]"
            ),
        ),
    ] = None,
) -> None:
    """Write a Compose project, with one container for each node."""
    from coordinator.deploy.compose_file import page_port
    from coordinator.deploy.project import write_project
    from coordinator.inputs.loading import load_inputs

    all_beliefs = not settings.is_live if all_beliefs is None else all_beliefs
    inputs = load_inputs(replace(settings, out=out, all_beliefs=all_beliefs))
    write_project(inputs, out)
    links = "with keys" if settings.keys else "without keys, on an internal network"
    has_page = settings.is_live or settings.serve
    if not settings.keys and (has_page or settings.publish):
        links = "without keys, on a network of its own"
    print(f"wrote a project for {len(inputs.request.names):,} nodes, {links}. To run it:")
    go_there = "" if out.samefile(".") else f"cd {shlex.quote(str(out))} && "
    print(f"  {go_there}docker compose up")
    if has_page:
        print(f"the page will be at http://127.0.0.1:{page_port(settings)}/")


@takes_settings()
def verify(
    settings: Settings,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The --out folder of the run to check.")
    ] = None,
) -> None:
    """Compare a finished run with the centralized posterior. This needs every node's data."""
    from coordinator.deploy.verification import compare_with_centre
    from coordinator.inputs.loading import load_inputs

    if (out := out or settings.out) is None:
        raise InputError("give --out, the folder that the run wrote its results to")
    verdict = compare_with_centre(load_inputs(replace(settings, out=out), may_link=True), out)
    print("\n".join(verdict.lines()))
    raise typer.Exit(verdict.exit_status)
