"""The scenario file: a run's options, and optionally a belief space, sensors and motion."""

import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coordinator.inputs.sections import SECTIONS, NumberList, Numbers, sensors_from, space_from
from coordinator.option_rows import EVIDENCE_OPTIONS, Option
from coordinator.settings import OPTIONS, Scenario, Settings
from node_agent.errors import InputError
from node_agent.files.columns import USUAL
from node_agent.files.folders import Paths, as_paths
from node_agent.files.text import blaming, read_text
from node_agent.files.transitions import read_transitions
from node_agent.fusion.motion import ConstantVelocity, Motion, RandomWalk, motion_from
from node_agent.limits import SCENARIO_BYTES_MAX, SCENARIO_NESTING_MAX
from node_agent.live.streams import Stream
from node_agent.names import suggestion

_OPTIONS: Mapping[str, Any] = {
    "hypotheses": list,
    **{option.key: Stream if option.may_be_live else option.kind for option in OPTIONS.values()},
}
_TAKING_SEVERAL = {option.key for option in OPTIONS.values() if option.takes_several}
_OF_ONE_METHOD = {option.name for option in OPTIONS.values() if option.method}
_BACKSLASH_HINT = "; write paths with / or in 'single quotes'"
_DESCRIPTIONS: Mapping[Any, str] = {
    str: "text in quotes",
    Path: "a path in quotes",
    float: "a finite number",
    int: "a whole number",
    bool: "true or false",
    tuple: "[from, to, step]",
    list: "a list of labels",
    NumberList: "a list of numbers, as [127, -200]",
    Numbers: "a number, or a list of two or three",
    Stream: "a path or a live source, in quotes",
    Mapping: 'headings in braces, as { time = "stamp" }',
}


def gather_settings(scenario_path: Path | None, *flags_only: str, **flags: Any) -> Settings:
    """The scenario's options, overridden by the flags. A flag that is None was not given.

    What the scenario says of the options in `flags_only` is not meant for this command.
    """
    scenario = _scenario_at(scenario_path) if scenario_path else Scenario()
    given = {name: value for name, value in flags.items() if value is not None}
    for name, value in given.items():
        if name in OPTIONS and (OPTIONS[name].may_be_live or OPTIONS[name].takes_several):
            each_given = value if isinstance(value, list) else [value]
            sources = [_source(OPTIONS[name], each) for each in each_given]
            given[name] = _as_one(f"--{OPTIONS[name].key}", sources)
    options = {name: value for name, value in scenario.options.items() if name not in flags_only}
    # A flag also sets aside what the file says only for the choice that the flag overrides.
    for name in list(options):
        method = OPTIONS[name].method
        is_for_other_method = method and given.get("method", method) != method
        if is_for_other_method or (name in EVIDENCE_OPTIONS and given.keys() & EVIDENCE_OPTIONS):
            del options[name]
    if options.get("method") == "auto" and given.keys() & _OF_ONE_METHOD:
        del options["method"]
    return Settings(**options | given, scenario=scenario)


def _source(option: Option, given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if option.may_be_live and Stream.is_meant_by(given):
        return Stream.parse(given, f"--{option.key}")
    return Path(given)


def _as_one(key: str, sources: list[Any]) -> Paths | Stream:
    if len(sources) > 1 and any(isinstance(each, Stream) for each in sources):
        raise InputError(f"{key} takes several files, but a live source only by itself")
    return as_paths(sources)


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


def read_scenario(path: Path) -> Scenario:
    return _ScenarioReader(path).read()


class _ScenarioReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._text = read_text(path, SCENARIO_BYTES_MAX)

    def read(self) -> Scenario:
        top = self._table(self._parse(), {**_OPTIONS, **dict.fromkeys(SECTIONS, dict)}, "")
        sections = {name: self._section(name, top.pop(name)) for name in SECTIONS if name in top}
        if "topology" in top and not re.fullmatch(r"[\w-]{2,}:[^/\\]*", top["topology"]):
            file = self._resolve(top["topology"])
            if os.path.lexists(file) or file.suffix:
                top["topology"] = str(file)
        of_sensors = sections.get("sensors", {})
        for key in of_sensors.keys() & _OPTIONS:
            if key in top:
                raise self._error(key, f"{key!r} is given twice")
            top[key] = of_sensors.pop(key)
        motion = self._motion(sections["motion"]) if "motion" in sections else None
        space = space_from(top.pop("hypotheses", None), sections, motion, self._place)
        sensors = sensors_from(of_sensors, space, self._place)
        if motion is not None and (
            space is not None or isinstance(motion, RandomWalk | ConstantVelocity)
        ):
            with blaming(self._place("motion")):
                if space is None:
                    raise InputError(
                        "this section needs a [grid] or a [gaussian]; labels move by stay or "
                        "transitions"
                    )
                motion.fitted_to(space)
        options = {key.replace("-", "_"): value for key, value in top.items()}
        return Scenario(options, space, sensors, motion)

    def _motion(self, section: dict[str, Any]) -> Motion | None:
        settings = {
            k: read_transitions(v) if isinstance(v, Path) else v for k, v in section.items()
        }
        with blaming(self._place(next(iter(section), "motion"), below="motion")):
            return motion_from(settings)

    def _parse(self) -> dict[str, Any]:
        # tomllib takes time and memory by the square of the parts in a dotted key.
        for number, line in enumerate(self._text.split("\n"), 1):
            if not line.lstrip().startswith("#") and line.count(".") > SCENARIO_NESTING_MAX:
                raise InputError(f"{self._path}, line {number}: its keys are nested too deeply")
        try:
            return tomllib.loads(self._text)
        except RecursionError:
            raise InputError(f"{self._path}: its values are nested too deeply") from None
        except ValueError as error:
            hint = ""
            if re.search("[“”‘’]", self._text):
                hint = "; use straight quotation marks"
            elif "\\" in self._text:
                hint = _BACKSLASH_HINT
            elif re.search(r"=\s*-?\d+,\d", self._text):
                hint = "; write numbers with a decimal point"
            raise InputError(f"{self._path}: not valid TOML: {error}{hint}") from None

    def _section(self, name: str, given: dict[str, Any]) -> dict[str, Any]:
        section = self._table(given, SECTIONS[name].types, f" in [{name}]")
        if missing := [key for key in SECTIONS[name].required if key not in section]:
            raise self._error(name, f"[{name}] needs {' and '.join(missing)}")
        return section

    def _table(self, given: dict[str, Any], types: Mapping[str, Any], where: str) -> dict[str, Any]:
        table = {}
        for typed, value in given.items():
            key = typed.strip().lower().replace("_", "-")
            if key not in types:
                hint = _where_it_belongs(key) or suggestion(key, types)
                raise self._error(typed, f"unknown key {typed!r}{where}{hint}")
            if key in table:
                raise self._error(typed, f"{key!r} is given twice")
            if key in _TAKING_SEVERAL and isinstance(value, list) and value:
                sources = [self._convert(typed, each, types[key]) for each in value]
                with blaming(self._place(typed)):
                    table[key] = _as_one(key, sources)
            else:
                table[key] = self._convert(typed, value, types[key])
        return table

    def _convert(self, key: str, value: Any, wanted: Any) -> Any:
        if isinstance(value, str) and re.search(r"[\0-\x1f]", value.strip(" ")):
            raise self._error(key, f"{key} holds a control character{_BACKSLASH_HINT}")
        if wanted is Stream and isinstance(value, str) and Stream.is_meant_by(value.strip()):
            with blaming(self._place(key)):
                return Stream.parse(value.strip(), key)
        if wanted in (Path, Stream) and isinstance(value, str) and value.strip():
            return self._resolve(value)
        if wanted is Numbers and (
            _is_number(value) or (type(value) is list and len(value) in (2, 3))
        ):
            return [
                self._convert(key, each, float)
                for each in (value if type(value) is list else [value])
            ]
        if wanted is NumberList:
            numbers = value if type(value) is list else [value]
            if all(map(_is_number, numbers)):
                return tuple(map(float, numbers))
        if wanted is Mapping and isinstance(value, dict):
            return self._table(value, dict.fromkeys(USUAL, str), f" in {key}")
        if wanted is list and isinstance(value, list):
            return [each if type(each) is int else self._convert(key, each, str) for each in value]
        if wanted is str and key.lower() == "serve" and type(value) is int:
            return str(value)
        if wanted is float and _is_number(value):
            return float(value)
        if wanted is tuple and isinstance(value, list) and len(value) == 3:
            return tuple(self._convert(key, number, float) for number in value)
        if type(value) is wanted and (wanted not in (int, float) or _is_number(value)):
            return value.strip() if isinstance(value, str) else value
        description = _DESCRIPTIONS.get(wanted, "a [section]")
        raise self._error(key, f"{key} must be {description}, not {_shown(value)}")

    def _resolve(self, path: str) -> Path:
        # Path.expanduser raises for a name such as ~old.csv.
        typed = os.path.expanduser(path.strip().replace("\\", "/"))  # noqa: PTH111
        # An accent may be part of its letter here and apart from it on disk, or the reverse.
        spellings = (typed, *(unicodedata.normalize(form, typed) for form in ("NFC", "NFD")))
        files = [self._path.parent / spelling for spelling in spellings]
        return next(filter(os.path.lexists, files), files[0])

    def _find(self, key: str, start: int = 0) -> re.Match[str] | None:
        pattern = rf"^[ \t\[\"']*{re.escape(key)}[ \t\"']*[]=.]"
        return re.compile(pattern, re.MULTILINE | re.IGNORECASE).search(self._text, start)

    def _place(self, key: str, below: str | None = None) -> str:
        """Two sections may have the same key, so `below` can name the one that is meant."""
        section = self._find(below) if below else None
        match = self._find(key, section.start() if section else 0) or section
        if match is None:
            return str(self._path)
        line = self._text.count("\n", 0, match.start()) + 1
        return f"{self._path}, line {line}"

    def _error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._place(key)}: {cause}")


def _where_it_belongs(key: str) -> str:
    if homes := [f"[{name}]" for name in reversed(list(SECTIONS)) if key in SECTIONS[name].types]:
        return f"; it belongs in {' or '.join(homes)}"
    return "; options go above the first [section]" if key in _OPTIONS else ""


def _shown(value: object) -> str:
    try:
        if "mqtt" in str(value).lower():  # it may hold a password
            return "that"
        return f"the text {value[:60]!r}" if isinstance(value, str) else str(value)[:60]
    except ValueError:
        return "a number of thousands of digits"


def _is_number(value: object) -> bool:
    if type(value) is int:
        return abs(value) < 1e308
    return type(value) is float and math.isfinite(value)
