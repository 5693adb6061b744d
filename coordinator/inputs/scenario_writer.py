"""Writes a scenario and its tables into a folder, as `compose` and `calibrate` do."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from coordinator.settings import OPTIONS
from node_agent.files.learned_table import learned_rows
from node_agent.files.map_table import map_rows
from node_agent.files.sources import Sensor
from node_agent.files.text import read_text
from node_agent.files.writing import as_text_cell, replacing
from node_agent.fusion.motion import Motion
from node_agent.fusion.sensors.learned import LEARNED, LearnedSensor
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.spaces import Space
from node_agent.limits import TABLE_BYTES_MAX
from node_agent.live.streams import Stream

SCENARIO_FILE = "scenario.toml"


class ScenarioWriter:
    """Each method adds to the scenario, and writes the tables that it names. `save` comes last."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.top: dict[str, Any] = {}
        self._sections: dict[str, dict[str, Any]] = {}

    def section(self, name: str) -> dict[str, Any]:
        return self._sections.setdefault(name, {})

    def add_options(self, options: Mapping[str, Any]) -> None:
        """A table is copied, as UTF-8, since its reader may not know this host's code page."""
        for name, value in options.items():
            key = OPTIONS[name].key
            if isinstance(value, Path):
                value = self._write(f"{key}.csv", read_text(value, TABLE_BYTES_MAX))
            self.top[key] = str(value) if isinstance(value, Stream) else value

    def add_topology(self, graph: nx.Graph) -> None:
        """As node-link JSON, which keeps any name, the nodes' order and their positions."""
        nodes = ({"id": name} | ({"pos": at} if at else {}) for name, at in graph.nodes(data="pos"))
        links = ({"source": first, "target": second} for first, second in graph.edges)
        lists = [",\n  ".join(map(_as_json, entries)) for entries in (nodes, links)]
        text = '{{"nodes": [\n  {}\n], "links": [\n  {}\n]}}\n'.format(*lists)
        self.top["topology"] = self._write("topology.json", text)

    def add_space(self, space: Space | None, motion: Motion | None) -> None:
        for key, value in space.as_scenario().items() if space else ():
            if isinstance(value, dict):
                self.section(key).update(value)
            else:
                self.top[key] = value
        if motion is not None:
            setting = motion.setting
            if isinstance(setting, dict):
                rows = ([label, *weights.values()] for label, weights in setting.items())
                setting = self.table(f"{motion.key}.csv", [["from", *setting], *rows])
            self.section("motion")[motion.key] = setting

    def add_sensors(self, sensors: Mapping[str, Sensor]) -> None:
        section = self.section("sensors")
        models = {
            name: own.model if isinstance(own, PlacedSensor) else LEARNED
            for name, own in sensors.items()
        }
        rows: dict[str, dict[str, Any]] = {name: {"node": name} for name in sensors}
        if len(kinds := set(models.values())) == 1:
            section["model"] = kinds.pop()
        for name, own in sensors.items():
            rows[name] |= {"model": models[name]} if kinds else {}
            rows[name] |= own.parameters if isinstance(own, PlacedSensor) else {}
            rows[name] |= (
                {"hold": own.hold_s} if own.hold_s or isinstance(own, LearnedSensor) else {}
            )
        placed = {name: own for name, own in sensors.items() if isinstance(own, PlacedSensor)}
        if any(own.weight != 1 for own in placed.values()):
            for name, own in placed.items():
                rows[name].setdefault("weight", own.weight)
        if (dof := next(iter(sensors.values())).dof) is not None:
            section.update(noise="student", dof=dof)
        if missing := next(iter(sensors.values())).missing:
            section["missing"] = [
                int(each) if each.is_integer() and abs(each) < 1e15 else each for each in missing
            ]
        header = list(dict.fromkeys(key for row in rows.values() for key in row))
        section["table"] = self.table(
            "sensors.csv", [header, *([row.get(key) for key in header] for row in rows.values())]
        )
        if maps := {name: own.site_map for name, own in placed.items() if own.site_map}:
            section["map"] = self.table("map.csv", map_rows(maps))
        if learned := {
            name: own for name, own in sensors.items() if isinstance(own, LearnedSensor)
        }:
            section["learned"] = self.table("learned.csv", learned_rows(learned))

    def table(self, name: str, rows: Iterable[Sequence[Any]]) -> str:
        """Text is always quoted, and a float is written with all its bits. Returns the name."""
        with replacing(self.folder / name) as file:
            csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
                [as_text_cell(cell) if isinstance(cell, str) else cell for cell in row]
                for row in rows
            )
        return name

    def save(self, comment: str = "") -> None:
        sections = (
            f"[{name}]\n{_assignments(each)}" for name, each in self._sections.items() if each
        )
        self._write(SCENARIO_FILE, "\n".join([comment + _assignments(self.top), *sections]))

    def _write(self, name: str, text: str) -> str:
        with replacing(self.folder / name) as file:
            file.write(text)
        return name


def _assignments(table: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_as_toml(value)}\n" for key, value in table.items())


def _as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value).splitlines())} }}"
    if isinstance(value, list) and len(value) > 20:  # a scenario's lines have a limit
        return "[\n" + "".join(f"  {_as_json(each)},\n" for each in value) + "]"
    return _as_json(value)


def _as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=float)
