"""A run's options: the scenario file's, overridden by flags, and checked."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from node_agent.errors import InputError
from node_agent.inputs.evidence import EvidenceFiles
from node_agent.inputs.scenario import Scenario, read_scenario
from node_agent.names import suggestion
from node_agent.protocol.timing import JOIN_TIMEOUT_S, TIMEOUT_S
from node_agent.rules import RULES

METHODS = (*RULES, "auto")
REGULARIZATIONS = ("self-loops", "delete-edges")
LAUNCHERS = ("process", "ray")
ROUNDS_MAX = 10_000_000
_METHOD_OF = {"rho": "urw", "regularize": "urw", "step": "uniform"}
_EVIDENCE = {"log_likelihoods", "likelihoods"}


@dataclass(frozen=True)
class Settings:
    topology: str | None = None
    log_likelihoods: Path | None = None
    likelihoods: Path | None = None
    prior: Path | None = None
    method: str = "urw"
    regularize: str = "self-loops"
    rho: float | None = None
    step: float | None = None
    tolerance: float = 1e-9
    rounds: int | None = None
    verify: bool = False
    launcher: str = "process"
    keys: Path | None = None
    insecure: bool = False
    timeout: float = TIMEOUT_S
    join_timeout: float = JOIN_TIMEOUT_S
    largest_component: bool = False
    seed: int = 0
    json: bool = False
    out: Path | None = None
    all_beliefs: bool = False
    scenario: Scenario = field(default_factory=Scenario)

    def __post_init__(self) -> None:
        _check_choice("method", self.method, METHODS)
        _check_choice("regularize", self.regularize, REGULARIZATIONS)
        _check_choice("launcher", self.launcher, LAUNCHERS)
        if not 0 < self.tolerance < 1:
            raise InputError(f"--tolerance must lie between 0 and 1, not {self.tolerance}")
        if self.rounds is not None and self.rounds not in range(ROUNDS_MAX + 1):
            raise InputError(f"--rounds must be from 0 to {ROUNDS_MAX:,}, not {self.rounds}")
        for option, seconds in (("timeout", self.timeout), ("join-timeout", self.join_timeout)):
            if not 0.05 <= seconds < math.inf:
                raise InputError(f"--{option} must be 0.05 seconds or more, not {seconds}")

    @classmethod
    def gather(cls, scenario_path: Path | None, **flags: Any) -> "Settings":
        """A flag that is None was not given."""
        scenario = _scenario_at(scenario_path) if scenario_path else Scenario()
        given = {name: value for name, value in flags.items() if value is not None}
        options = dict(scenario.options)
        # A flag also sets aside what the file says only for the choice that the flag overrides.
        for name in list(options):
            method = _METHOD_OF.get(name)
            is_for_other_method = method and given.get("method", method) != method
            if is_for_other_method or (name in _EVIDENCE and _EVIDENCE & given.keys()):
                del options[name]
        return cls(**options | given, scenario=scenario)

    @property
    def evidence_files(self) -> EvidenceFiles:
        scenario = self.scenario
        return EvidenceFiles(
            self.log_likelihoods, self.likelihoods, scenario.sensors, scenario.grid
        )

    def misses_tolerance(self, error_bound: float) -> bool:
        """With fixed rounds, any error will do."""
        return self.rounds is None and error_bound > self.tolerance

    def check_options_fit_method(self) -> None:
        """An option that the method would ignore is a slip."""
        defaults = {option.name: option.default for option in fields(self)}
        for option, method in _METHOD_OF.items():
            if getattr(self, option) != defaults[option] and self.method != method:
                raise InputError(f"--{option} is for --method {method}, not {self.method}")


def _scenario_at(path: Path) -> Scenario:
    if path.is_dir():
        return read_scenario(path / "scenario.toml")
    try:
        return read_scenario(path)
    except InputError as error:
        if path.suffix.lower() == ".toml":
            raise
        raise InputError(
            f"{error}; it is read as a scenario, and a graph needs --topology"
        ) from None


def _check_choice(option: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(
            f"--{option} must be one of {', '.join(choices)}, not {value!r}"
            f"{suggestion(str(value), choices)}"
        )
