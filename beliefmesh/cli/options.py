"""Gives each command its flags from the table of options, and turns them into `Settings`."""

import functools
import inspect
import logging
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from coordinator.inputs.scenario import gather_settings
from coordinator.option_rows import Option
from coordinator.settings import options_of

log = logging.getLogger("beliefmesh")

Command = Callable[..., None]

_ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(metavar="SCENARIO.toml", help="Options in a file. A flag overrides it."),
]


class WarningOfRepeats(TyperCommand):
    """A command that warns of a flag which is given again, since only its last value counts."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            if count > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                log.warning("%s is given %d times, and only the last counts", flag.opts[0], count)
        return super().parse_args(ctx, args)


def takes_settings(
    *flags_only: str, scenario: Any = _ScenarioArgument
) -> Callable[[Command], Command]:
    """Give a command a scenario and the flags of its name. They reach it as its first argument.

    A command with an argument `reread` gets a function there that reads them again.
    """

    def decorate(command: Command) -> Command:
        options = options_of(command.__name__)

        @functools.wraps(command)
        def with_settings(scenario: Path | None, **given: Any) -> None:
            flags = {option.name: given.pop(option.name) for option in options}
            read = functools.partial(gather_settings, scenario, *flags_only, **flags)
            if "reread" in inspect.signature(command).parameters:
                given["reread"] = read
            command(read(), **given)

        _, *own = inspect.signature(command).parameters.values()
        parameters = [
            *(
                parameter.replace(kind=parameter.KEYWORD_ONLY)
                for parameter in own
                if parameter.name != "reread"
            ),
            _parameter("scenario", scenario),
            *(_parameter(option.name, _flag(option)) for option in options),
        ]
        with_settings.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_settings.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_settings

    return decorate


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)


def _flag(option: Option) -> Any:
    """The flag's annotation. Its default is None, which leaves the scenario's value standing."""
    flag, text = f"--{option.key}", option.help
    if option.kind is bool:
        return Annotated[bool | None, typer.Option(f"{flag}/--no-{option.key}", help=text)]
    text += f" One of {', '.join(option.choices)}." if option.choices else ""
    text += "" if option.default is None else f"  [default: {option.default}]"
    kind: Any = str if option.may_be_live else option.kind
    if option.takes_several:
        kind = list[str]
    return Annotated[kind | None, typer.Option(flag, metavar=option.placeholder, help=text)]
