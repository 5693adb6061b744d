"""The table of commands."""

from typing import Annotated

import typer

from beliefmesh.cli import analysis, deploy, node, runs
from beliefmesh.cli.options import WarningOfRepeats

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    runs.run,
    runs.coordinate,
    node.node,
    runs.simulate,
    analysis.calibrate,
    analysis.plan,
    deploy.compose,
    deploy.keys,
    deploy.verify,
    analysis.reproduce,
):
    # By itself, the list of commands would cut a description short.
    first_line = (command.__doc__ or "").partition("\n")[0]
    app.command(cls=WarningOfRepeats, short_help=first_line)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"beliefmesh {version('beliefmesh')}")
        raise typer.Exit


@app.callback()
def _beliefmesh(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fuse sensors' likelihoods over a graph, so that every node ends with the posterior."""
