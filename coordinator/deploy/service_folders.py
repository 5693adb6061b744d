"""Splits a run's inputs into a scenario for each service, with only what that service may see."""

import csv
import json
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from coordinator.deploy.compose_file import KEYS_FOLDER, SCENARIO_FILE, VERIFY, node_service
from coordinator.deploy.key_folders import save_coordinator_keys, save_node_keys
from coordinator.inputs.loading import Inputs
from coordinator.network.keys import COORDINATOR, MeshKeys
from coordinator.settings import OPTIONS, Settings
from node_agent.files.growing_npy import GrowingNpy
from node_agent.files.sources import ArrayFile, SensorLog, Source
from node_agent.files.text import read_text
from node_agent.fusion.sensors import MODELS
from node_agent.limits import TABLE_BYTES_MAX
from node_agent.names import file_stem

Table = dict[str, Any]
"""Of TOML. The sections of a scenario are tables within it."""

# The project itself settles these. Every other option goes to the services whose command takes it.
_SET_BY_THE_PROJECT = {
    *("topology", "largest_component", "log_likelihoods", "likelihoods"),
    *("keys", "insecure", "out"),
}
_CONTAINER_START_S = 2.0


def write_all(mesh: Path, inputs: Inputs, keys: MeshKeys | None) -> None:
    settings, names = inputs.request.settings, inputs.request.names
    sources = {name: own for name in names if (own := inputs.sources.get(name)) and own.span}
    settings = replace(settings, join_timeout=_join_timeout(settings, len(names)))

    folder = _made(mesh / COORDINATOR)
    options = _options(folder, settings, "coordinate")
    _write_scenario(
        folder,
        _network(folder, inputs) | options | _space(folder, settings) | _truth(folder, inputs),
    )
    for index, name in enumerate(names):
        folder = _made(mesh / node_service(index))
        own_data = _evidence(folder, {name: sources[name]}) if name in sources else {}
        _write_scenario(
            folder, own_data | _options(folder, settings, "node") | _space(folder, settings)
        )
    folder = _made(mesh / VERIFY)
    options = _options(folder, settings, "coordinate", "verify")
    _write_scenario(
        folder,
        _network(folder, inputs) | options | _evidence(folder, sources) | _space(folder, settings),
    )

    # Whatever the umask, the agents must be able to read these. `mesh` itself keeps others out.
    for path in mesh.rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)
    if keys is not None:
        folder = _made(mesh / KEYS_FOLDER)
        (folder / ".gitignore").write_text("*\n")
        save_coordinator_keys(folder / COORDINATOR, keys.coordinator)
        for index, name in enumerate(names):
            save_node_keys(folder / node_service(index), name, keys.nodes[name])


def _join_timeout(settings: Settings, nodes: int) -> float:
    """Containers start slowly, so the default grows with their number."""
    is_default = settings.join_timeout == Settings.join_timeout
    return settings.join_timeout + (nodes * _CONTAINER_START_S if is_default else 0)


def _options(folder: Path, settings: Settings, *commands: str) -> Table:
    """The options of these commands that the user has set. A table is copied into the folder."""
    table = {}
    for name, value in settings.changed().items():
        option = OPTIONS[name]
        if name not in _SET_BY_THE_PROJECT and any(each in option.takers for each in commands):
            is_file = isinstance(value, Path)
            table[option.key] = (
                _copy_table(value, folder / f"{option.key}.csv") if is_file else value
            )
    return table


def _copy_table(source: Path, copy: Path) -> str:
    """As UTF-8, since the container does not know the host's code page. Returns its name."""
    _write(copy, read_text(source, TABLE_BYTES_MAX))
    return copy.name


def _space(folder: Path, settings: Settings) -> Table:
    grid, motion = settings.scenario.grid, settings.scenario.motion
    sections: Table = {"grid": {"x": grid.x, "y": grid.y, "z": grid.z}} if grid else {}
    if motion is not None:
        setting = motion.setting
        if isinstance(setting, dict):
            rows = ([label, *weights.values()] for label, weights in setting.items())
            setting = _write_csv(folder / f"{motion.key}.csv", ["from", *setting], rows)
        sections["motion"] = {motion.key: setting}
    return sections


def _network(folder: Path, inputs: Inputs) -> Table:
    """The graph as node-link JSON, which keeps any name, the nodes' order and their positions."""
    graph = inputs.graph
    nodes = ({"id": name} | ({"pos": at} if at else {}) for name, at in graph.nodes(data="pos"))
    links = ({"source": first, "target": second} for first, second in graph.edges)
    lists = [",\n  ".join(map(_as_json, entries)) for entries in (nodes, links)]
    table = {"topology": "topology.json"}
    _write(
        folder / table["topology"], '{{"nodes": [\n  {}\n], "links": [\n  {}\n]}}\n'.format(*lists)
    )
    return table


def _truth(folder: Path, inputs: Inputs) -> Table:
    if not inputs.truth:
        return {}
    rows = ([epoch, *position] for epoch, position in inputs.truth.items())
    return {"sensors": {"truth": _write_csv(folder / "truth.csv", ["epoch", "x", "y"], rows)}}


def _evidence(folder: Path, sources: Mapping[str, Source]) -> Table:
    """A sensor model of the user's own is not in the image, so its likelihoods are written out."""
    logs = {
        name: source
        for name, source in sources.items()
        if isinstance(source, SensorLog) and source.model.lower() in MODELS
    }
    if logs:
        return {"sensors": _sensor_tables(folder, logs)}
    files = _made(folder / "log-likelihoods")
    for name, source in sources.items():
        _write_log_likelihoods(files, name, source)
    return {"log-likelihoods": files.name}


def _sensor_tables(folder: Path, logs: Mapping[str, SensorLog]) -> Table:
    first = next(iter(logs.values()))
    sensors = ([name, *log.parameters.values()] for name, log in logs.items())
    readings = (
        [int(epoch), name, value]
        for name, log in logs.items()
        for epoch, value in zip(log.epochs.tolist(), log.readings.tolist(), strict=True)
    )
    return {
        "model": first.model,
        "table": _write_csv(folder / "sensors.csv", ["node", *first.parameters], sensors),
        "readings": _write_csv(folder / "readings.csv", ["epoch", "node", "value"], readings),
    }


def _write_log_likelihoods(folder: Path, name: str, source: Source) -> None:
    count = source.hypotheses.count
    if isinstance(source, ArrayFile):
        with closing(GrowingNpy(folder / f"{file_stem(name)}.npy", (count,))) as array:
            for epoch in range(*source.span):
                array.append(source.log_likelihood(epoch))
        return
    observed = ((epoch, source.log_likelihood(epoch)) for epoch in map(int, source.epochs))
    rows = (
        [epoch, name, *([0.0] * count if values is None else values.tolist())]
        for epoch, values in observed
    )
    header = ["epoch", "node", *source.hypotheses.labels]
    _write_csv(folder / f"{file_stem(name)}.csv", header, rows)


def _write_scenario(folder: Path, scenario: Table) -> None:
    def assignments(table: Table) -> str:
        plain = ((key, value) for key, value in table.items() if not isinstance(value, dict))
        return "".join(f"{key} = {_as_json(value)}\n" for key, value in plain)

    sections = ((name, table) for name, table in scenario.items() if isinstance(table, dict))
    parts = [assignments(scenario), *(f"[{name}]\n{assignments(each)}" for name, each in sections)]
    _write(folder / SCENARIO_FILE, "\n".join(parts))


def _as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=float)


def _write_csv(path: Path, header: list[str], rows: Iterable[list[Any]]) -> str:
    """Text is always quoted, and a float is written with all its bits. Returns the file's name."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
    return path.name


def _write(path: Path, text: str) -> None:
    path.write_text(text, "utf-8", newline="\n")


def _made(folder: Path) -> Path:
    folder.mkdir(parents=True)
    return folder
