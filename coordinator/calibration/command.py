"""Reads a scenario's readings and truth, fits its sensors, and writes the scenario anew."""

import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.calibration.earlier import earlier_calibration
from coordinator.calibration.held_out import Progress
from coordinator.calibration.known import known_labels, known_positions, lines_on, walks_of
from coordinator.calibration.labels import LabelFit
from coordinator.calibration.positions import PositionFit
from coordinator.calibration.walk import read_placed_sensors, read_unknown_sensors
from coordinator.inputs.linking import linked_graph
from coordinator.inputs.loading import load_graph, wanted_in
from coordinator.inputs.scenario_writer import SCENARIO_FILE, ScenarioWriter
from coordinator.option_rows import EVIDENCE_OPTIONS
from coordinator.results.folder import make_writable
from coordinator.settings import Settings
from node_agent.errors import InputError
from node_agent.files.folders import Paths, paths_in
from node_agent.files.joined_log import JoinedLog
from node_agent.files.sensor_table import SensorFiles, placed_sensors, read_sensor_rows
from node_agent.files.truth import truth_in
from node_agent.files.truth_table import open_truth
from node_agent.fusion.sensors.learned import LEARNED
from node_agent.fusion.sensors.models import STUDENT_DOF
from node_agent.names import listing

_HEADER = "# Written by `beliefmesh calibrate`"
_OF_THIS_RUN_ALONE = {
    *EVIDENCE_OPTIONS,
    "truth",
    "topology",
    "largest_component",
    "out",
    "all_beliefs",
    "keys",
}


def calibrate_into(
    settings: Settings, out: Path, progress: Progress = lambda share: None
) -> Iterator[str]:
    """Yield the lines to print. The scenario has been written when the last one comes."""
    if not isinstance(settings.readings, Paths) or settings.truth is None:
        raise InputError(
            "calibrate needs a file of --readings, and their --truth: positions or labels"
        )
    given = settings.sensor_files or SensorFiles(quantity=settings.field)
    space = settings.scenario.space
    files = replace(given, dof=given.dof or STUDENT_DOF)
    if settings.topology is None:
        graph = linked_graph(settings, is_to_be_fitted=True)
        yield graph.graph["note"]
    else:
        graph = load_graph(settings)
    _check_nothing_is_lost(
        out,
        [
            *paths_in(settings.readings),
            *paths_in(settings.truth),
            files.table,
            files.map,
            Path(settings.topology or ""),
        ],
    )
    log = JoinedLog(settings.readings, files.roles, settings.period, wanted := wanted_in(graph))
    truth_tables = open_truth(settings.truth, settings.period, files.roles)
    fit: PositionFit | LabelFit
    with np.errstate(all="ignore"):
        if (
            any(each.has_positions for each in truth_tables)
            and space is not None
            and space.axes
            and files.table
            and files.model != LEARNED
        ):
            rows = read_sensor_rows(files, wanted, is_to_be_fitted=True)
            if not (sensors := placed_sensors(given, rows, space, wanted)):
                raise InputError(f"{files.table}: there is no row of data")
            sensed = read_placed_sensors(log, files, sensors)
            readings = sensed.readings
            walks = walks_of(readings, log, settings)
            truth = truth_in(truth_tables, walks)
            positions = known_positions(truth, walks, settings)
            yield from lines_on(truth, walks, positions)
            fit = PositionFit(sensors, readings, positions, settings, progress)
        elif any(each.has_labels for each in truth_tables):
            sensed = read_unknown_sensors(log, files, wanted, settings.period or 1.0)
            readings, holds_s = sensed.readings, sensed.holds_s
            walks = walks_of(readings, log, settings)
            truth = truth_in(truth_tables, walks)
            labels = known_labels(truth, walks, settings)
            yield from lines_on(truth, walks, labels)
            earlier = earlier_calibration(given, settings.scenario.motion, wanted)
            fit = LabelFit(readings, holds_s, labels, files.dof, earlier, progress)
        else:
            raise InputError(
                "true positions need a [grid] or a [gaussian], and [sensors] with a model "
                "and a table"
            )
        yield from sensed.lines()
        yield from fit.lines()
    if idle := [name for name in graph if name not in fit.sensors]:
        yield f"no data at all for {listing(idle, 50)}, which will only relay"
    make_writable(out)
    scenario = ScenarioWriter(out)
    scenario.add_topology(graph)
    has_new_labels = isinstance(fit, LabelFit) and fit.is_improved
    left_out = _OF_THIS_RUN_ALONE | ({"prior"} if has_new_labels else set())
    options = {name: value for name, value in settings.changed().items() if name not in left_out}
    scenario.add_options(options if settings.has_chosen_method else options | {"method": "auto"})
    scenario.add_space(fit.space, fit.motion)
    scenario.add_sensors(
        {name: replace(own, missing=sensed.missing) for name, own in fit.sensors.items()}
    )
    if files.columns:
        scenario.section("sensors")["columns"] = files.columns
    scenario.save(f"{_HEADER}, which replaces this file and its tables when it is run again.\n")
    if not fit.is_improved:
        yield f"wrote {out / SCENARIO_FILE}, which keeps the sensors and the motion that were given"
        return
    yield (
        f"wrote {out / SCENARIO_FILE}. To use it: beliefmesh run {shlex.quote(str(out))} "
        "--readings FILE"
    )


def _check_nothing_is_lost(out: Path, inputs: list[Path | None]) -> None:
    scenario = out / SCENARIO_FILE
    is_ours = scenario.is_file() and scenario.read_bytes().startswith(_HEADER.encode())
    written = (
        SCENARIO_FILE,
        "topology.json",
        "sensors.csv",
        "learned.csv",
        "map.csv",
        "transitions.csv",
        "prior.csv",
    )
    for path in (out / name for name in written):
        if path.exists() and (
            not is_ours or any(each and each.exists() and path.samefile(each) for each in inputs)
        ):
            raise InputError(f"{path} would be replaced; choose another --out")
