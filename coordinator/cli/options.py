"""The flags that several commands share, and how they become `Settings`."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from coordinator.settings import LAUNCHERS, METHODS, REGULARIZATIONS, Settings

Command = Callable[..., None]

# name: (type, placeholder, help)
_FLAGS: dict[str, tuple[type, str, str]] = {
    "topology": (str, "T", "A graph file, or a generator such as ring:12, torus:4x4 or karate."),
    "log_likelihoods": (Path, "F", "A table of natural logs, or a folder with a file per node."),
    "likelihoods": (Path, "F", "The same, with plain non-negative values."),
    "prior": (Path, "F", "A header of hypotheses and one row of weights; flat if absent."),
    "method": (str, "M", f"One of {', '.join(METHODS)}."),
    "regularize": (str, "R", f"For urw: {' or '.join(REGULARIZATIONS)}."),
    "rho": (float, "X", "For urw, in place of the optimal rho."),
    "step": (float, "X", "For uniform, in place of the fastest step."),
    "tolerance": (float, "X", "Total-variation distance from the centralized posterior."),
    "rounds": (int, "L", "Exactly L rounds, in place of the stopping rule."),
    "verify": (bool, "", "Also compute the centralized posterior, and report the distance."),
    "launcher": (str, "L", f"Either {' or '.join(LAUNCHERS)}."),
    "keys": (Path, "DIR", "Authenticate and encrypt, with keys from `beliefmesh keys`."),
    "insecure": (bool, "", "Allow listening beyond loopback without keys."),
    "timeout": (float, "S", "How long a silent node or link is waited for."),
    "join_timeout": (float, "S", "How long the others are waited for at the start."),
    "largest_component": (bool, "", "Use the largest part of a disconnected topology."),
    "seed": (int, "N", "Of a random generator."),
    "json": (bool, "", "Print the result as JSON."),
    "out": (Path, "DIR", "Write result.json, the posteriors and report.html here."),
    "all_beliefs": (bool, "", "With --out, also write every node's beliefs."),
}

GRAPH = ("topology", "largest_component", "seed")
EVIDENCE = ("log_likelihoods", "likelihoods")
TUNING = ("regularize", "rho", "step", "tolerance")
FUSION = ("prior", "method", *TUNING, "rounds", "timeout")
NETWORK = ("keys", "insecure", "join_timeout")
OUTPUT = ("json", "out", "all_beliefs")

_ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(metavar="SCENARIO.toml", help="Options in a file. A flag overrides it."),
]


def takes_settings(*names: str, scenario: Any = _ScenarioArgument) -> Callable[[Command], Command]:
    """Give a command a scenario and these flags. It receives them as its first argument."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_settings(scenario: Path | None, **given: Any) -> None:
            flags = {name: given.pop(name) for name in names}
            command(Settings.gather(scenario, **flags), **given)

        _, *own = inspect.signature(command).parameters.values()
        parameters = [
            *(parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own),
            _parameter("scenario", scenario),
            *(_parameter(name, _flag(name)) for name in names),
        ]
        with_settings.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_settings.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_settings

    return decorate


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)


def _flag(name: str) -> Any:
    """Its default is None, so that a flag that was not given leaves the scenario's value."""
    kind, placeholder, text = _FLAGS[name]
    spelling, default = name.replace("_", "-"), getattr(Settings, name)
    if kind is bool:
        return Annotated[bool | None, typer.Option(f"--{spelling}/--no-{spelling}", help=text)]
    text += "" if default is None else f"  [default: {default}]"
    return Annotated[kind | None, typer.Option(f"--{spelling}", metavar=placeholder, help=text)]
