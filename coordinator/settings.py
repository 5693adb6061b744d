"""The one table of options.

The command line's flags, the scenario's keys, the arguments of `fuse` and `plan`, and what a
Compose project passes to its services are all read from the fields of `Settings`.
"""

import dataclasses
import math
import typing
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from coordinator.option_rows import Option, Usual, UsualChoice, is_usual
from node_agent.errors import InputError
from node_agent.files.columns import USUAL_FIELD
from node_agent.files.evidence import EvidenceFiles
from node_agent.files.folders import Paths, SeveralPaths
from node_agent.files.sensor_table import SensorFiles
from node_agent.fusion.epochs import check_period
from node_agent.fusion.motion import Motion
from node_agent.fusion.rules import RULES
from node_agent.fusion.spaces import Space
from node_agent.limits import PERIOD_MAX_S
from node_agent.live.outlets import publishing_stream
from node_agent.live.streams import Stream
from node_agent.names import suggestion
from node_agent.protocol.timing import JOIN_TIMEOUT_S, TIMEOUT_S

METHODS = (*RULES, "auto")
REGULARIZATIONS = ("self-loops", "delete-edges")
LAUNCHERS = ("process", "ray")
ROUNDS_MAX = 10_000_000


# Who takes an option: commands by their names, and Python functions with their brackets.
_ONE_MACHINE = ("run", "simulate")
_COORDINATING = (*_ONE_MACHINE, "coordinate", "compose")
_READING = (*_ONE_MACHINE, "node", "compose", "verify")
_LISTENING = (*_COORDINATING, "node")
_FUSING = (*_COORDINATING, "fuse()")
_TUNING = (*_FUSING, "plan", "plan()")
_OF_A_METHOD = (*_TUNING, "calibrate")
_ON_A_GRAPH = (*_COORDINATING, "plan", "keys", "verify", "calibrate")
_SERVING = ("run", "coordinate", "compose")


def _option(default: Any, placeholder: str, takers: Collection[str], help: str, **more: Any) -> Any:
    row = {"placeholder": placeholder, "takers": takers, "help": help, **more}
    return dataclasses.field(default=default, metadata=row)


@dataclass(frozen=True)
class Scenario:
    """What a scenario file says."""

    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """Keyed as Python names (`log_likelihoods`), with paths resolved against the file."""
    space: Space | None = None
    """From `hypotheses`, `[grid]` or `[gaussian]`."""
    sensors: SensorFiles | None = None
    motion: Motion | None = None


@dataclass(frozen=True)
class Settings:
    """A run's options, checked. Every field but `scenario` is a row of the table."""

    topology: str | None = _option(
        None, "T", _ON_A_GRAPH, "A graph file, or a generator such as ring:12, torus:4x4 or karate."
    )
    largest_component: bool = _option(
        False,
        "",
        (*_ON_A_GRAPH, "fuse()", "plan()"),
        "Use the largest part of a disconnected topology.",
    )
    seed: int = _option(0, "N", (*_ON_A_GRAPH, "fuse()", "plan()"), "Of a random generator.")
    log_likelihoods: Path | Stream | None = _option(
        None,
        "F",
        _READING,
        "A table of natural logs, a folder with a file per node, or a live source.",
    )
    likelihoods: Path | Stream | None = _option(
        None, "F", _READING, "The same, with plain non-negative values."
    )
    readings: Path | SeveralPaths | Stream | None = _option(
        None,
        "F",
        (*_READING, "calibrate"),
        "The sensors' log: a file or a folder, repeatable. Or a live source: - or mqtt://HOST/TOPIC.",
        takes_several=True,
    )
    field: str = _option(
        USUAL_FIELD,
        "NAME",
        (*_READING, "calibrate"),
        "Where a live message has its reading, or which of a log's quantities to read.",
    )
    truth: Path | SeveralPaths | None = _option(
        None,
        "F",
        (*_COORDINATING, "calibrate"),
        "True positions or labels, to compare with: a file or a folder, repeatable.",
        takes_several=True,
    )
    period: float | None = _option(
        None,
        "S",
        (*_READING, "coordinate", "calibrate"),
        "Seconds in an epoch, for clock times and live sources.",
    )
    away_after: float | None = _option(
        None,
        "S",
        _COORDINATING,
        "The target is away once nobody has heard it for this long; 30, or three periods.",
    )
    prior: Path | None = _option(
        None,
        "F",
        (*_COORDINATING, "verify"),
        "A header of hypotheses and one row of weights; flat if absent.",
    )
    method: str = _option(
        UsualChoice("urw"),
        "M",
        (*_FUSING, "calibrate"),
        "How the nodes add up their evidence.",
        choices=METHODS,
    )
    regularize: str = _option(
        UsualChoice("self-loops"),
        "R",
        _OF_A_METHOD,
        "For urw.",
        choices=REGULARIZATIONS,
        method="urw",
    )
    rho: float | None = _option(
        None, "X", _OF_A_METHOD, "For urw, in place of the optimal rho.", method="urw"
    )
    step: float | None = _option(
        None, "X", _OF_A_METHOD, "For uniform, in place of the fastest step.", method="uniform"
    )
    tolerance: float = _option(
        Usual(1e-9),
        "X",
        (*_TUNING, "verify"),
        "Total-variation distance from the centralized posterior; 1e-6 for a Gaussian.",
    )
    rounds: int | None = _option(
        None, "L", (*_FUSING, "verify"), "Exactly L rounds, in place of the stopping rule."
    )
    timeout: float = _option(
        Usual(TIMEOUT_S), "S", _FUSING, "How long a silent node or link is waited for."
    )
    verify: bool = _option(
        False, "", _ONE_MACHINE, "Also compute the centralized posterior, and report the distance."
    )
    launcher: str = _option(
        "process", "L", (*_ONE_MACHINE, "fuse()"), "What starts the nodes.", choices=LAUNCHERS
    )
    keys: Path | None = _option(
        None, "DIR", _LISTENING, "Authenticate and encrypt, with keys from `beliefmesh keys`."
    )
    insecure: bool = _option(False, "", _LISTENING, "Allow listening beyond loopback without keys.")
    join_timeout: float = _option(
        Usual(JOIN_TIMEOUT_S), "S", _LISTENING, "How long the others are waited for at the start."
    )
    json: bool = _option(False, "", (*_COORDINATING, "plan"), "Print the result as JSON.")
    out: Path | None = _option(
        None,
        "DIR",
        (*_ONE_MACHINE, "coordinate"),
        "Write result.json, the posteriors and report.html here.",
    )
    all_beliefs: bool = _option(
        False, "", (*_ONE_MACHINE, "coordinate"), "With --out, also write every node's beliefs."
    )
    smooth: bool = _option(
        False, "", _COORDINATING, "Also give a recording's best track, from all of its readings."
    )
    keep: float = _option(86_400.0, "S", _SERVING, "How much of a live run stays in --out.")
    duration: float | None = _option(None, "S", _SERVING, "End a live run after this long.")
    follow: bool = _option(
        False, "", (*_SERVING, "node"), "Print each epoch as a line of JSON, and nothing else."
    )
    publish: str | None = _option(
        None, "URL", (*_SERVING, "node"), "Send each epoch to mqtt://HOST/TOPIC."
    )
    home_assistant: bool = _option(
        False, "", (*_SERVING, "node"), "With --publish, announce the estimate to Home Assistant."
    )
    serve: str | None = _option(
        None, "[HOST:]PORT", _SERVING, "Serve a live page, /latest, /metrics and /healthz."
    )
    scenario: Scenario = dataclasses.field(default_factory=Scenario)

    def __post_init__(self) -> None:
        for option in OPTIONS.values():
            value = getattr(self, option.name)
            if option.choices and value not in option.choices:
                raise InputError(
                    f"--{option.key} must be one of {', '.join(option.choices)}, not {value!r}"
                    f"{suggestion(str(value), option.choices)}"
                )
        if not 0 < self.tolerance < 1:
            raise InputError(f"--tolerance must lie between 0 and 1, not {self.tolerance}")
        if self.rounds is not None and self.rounds not in range(ROUNDS_MAX + 1):
            raise InputError(f"--rounds must be from 0 to {ROUNDS_MAX:,}, not {self.rounds}")
        for key, seconds in (("timeout", self.timeout), ("join-timeout", self.join_timeout)):
            if not 0.05 <= seconds < math.inf:
                raise InputError(f"--{key} must be 0.05 seconds or more, not {seconds}")
        self._check_time_and_outlets()

    def _check_time_and_outlets(self) -> None:
        if self.period is not None:
            check_period(self.period)
        for key, seconds in ("keep", self.keep), ("duration", self.duration):
            if seconds is not None and not 0 < seconds < math.inf:
                raise InputError(f"--{key} must be above 0 seconds, not {seconds}")
        if self.away_after is not None and not 0 < self.away_after <= PERIOD_MAX_S:
            raise InputError(
                f"--away-after must be above 0 and at most {PERIOD_MAX_S:g} seconds, "
                f"not {self.away_after}"
            )
        if self.log_likelihoods and self.likelihoods:
            raise InputError("give --log-likelihoods or --likelihoods, not both")
        if self.publish is not None:
            publishing_stream(self.publish)
        elif self.home_assistant:
            raise InputError("--home-assistant needs --publish, the topic that it is to read")
        if self.follow and self.json:
            raise InputError("--follow and --json both want standard output; give one")

    @property
    def evidence(self) -> Paths | Stream | None:
        """Likelihoods override a scenario's sensors, as any flag overrides the file."""
        return self.log_likelihoods or self.likelihoods or self.readings

    @property
    def is_live(self) -> bool:
        """A coordinator that is told of no source learns this from its nodes."""
        return isinstance(self.evidence, Stream) or (
            self.evidence is None and self.duration is not None
        )

    @property
    def evidence_files(self) -> EvidenceFiles:
        paths = (self.log_likelihoods, self.likelihoods)
        logs, plain = (path if isinstance(path, Path) else None for path in paths)
        readings = None if isinstance(self.readings, Stream) else self.readings
        return EvidenceFiles(
            logs, plain, readings, self.sensor_files, self.scenario.space, self.period
        )

    @property
    def sensor_files(self) -> SensorFiles | None:
        sensors = self.scenario.sensors
        return sensors and replace(sensors, quantity=self.field)

    def suited_to(self, space: Space | None) -> "Settings":
        """These settings, with the space's usual tolerance unless the user set one."""
        if space and isinstance(self.tolerance, Usual) and self.tolerance != space.usual_tolerance:
            return replace(self, tolerance=space.usual_tolerance)
        return self

    @property
    def bound_allowed(self) -> float:
        """The largest error bound that does not fall short. With fixed rounds, any will do."""
        return float(self.tolerance) if self.rounds is None else 1.0

    def changed(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = ((name, getattr(self, name), option.default) for name, option in OPTIONS.items())
        return {
            name: value
            for name, value, default in values
            if value != default or is_usual(value) != is_usual(default)
        }

    @property
    def has_chosen_method(self) -> bool:
        """Whether the user named a method, or set an option that belongs to one."""
        return any(name == "method" or OPTIONS[name].method for name in self.changed())

    def check_options_fit_method(self) -> None:
        """Refuse an option that the method would ignore, since that is a slip."""
        for option in map(OPTIONS.__getitem__, self.changed()):
            is_default = getattr(self, option.name) == option.default
            if option.method not in (None, self.method) and not is_default:
                raise InputError(
                    f"--{option.key} is for --method {option.method}, not {self.method}"
                )


def _rows() -> Iterator[Option]:
    hints = typing.get_type_hints(Settings)
    for each in fields(Settings):
        if each.metadata:
            kind, *_ = typing.get_args(hints[each.name]) or [hints[each.name]]
            yield Option(each.name, kind, each.default, **each.metadata)


OPTIONS: Mapping[str, Option] = {option.name: option for option in _rows()}


def options_of(taker: str) -> list[Option]:
    """Those of a command, such as `run`, or of a function, such as `fuse()`."""
    return [option for option in OPTIONS.values() if taker in option.takers]
