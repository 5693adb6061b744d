"""Splits a run's inputs into a scenario for each service, with only what that service may see."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from coordinator.deploy.compose_file import KEYS_FOLDER, VERIFY, node_service
from coordinator.deploy.key_folders import save_coordinator_keys, save_node_keys
from coordinator.inputs.loading import Inputs
from coordinator.inputs.scenario_writer import ScenarioWriter
from coordinator.network.keys import COORDINATOR, MeshKeys
from coordinator.option_rows import EVIDENCE_OPTIONS, Usual
from coordinator.settings import OPTIONS, Settings
from node_agent.errors import InputError
from node_agent.files.growing_npy import GrowingNpy
from node_agent.files.sources import ArrayFile, Sensor, SensorLog, Source
from node_agent.fusion.epochs import NANOSECONDS, NO_EPOCHS, Span, epoch_at, joint_span
from node_agent.fusion.sensors.models import MODELS
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.spaces import FiniteSpace
from node_agent.names import file_stem

log = logging.getLogger("beliefmesh")

# The project itself settles these. Every other option goes to the services whose command takes it.
_SET_BY_THE_PROJECT = {
    *("topology", "largest_component", "truth", *EVIDENCE_OPTIONS),
    *("keys", "insecure", "out", "serve"),
}
_OF_THE_COORDINATOR_ALONE = {"follow", "publish", "home_assistant"}
_CONTAINER_START_S = 2.0


def write_all(mesh: Path, inputs: Inputs, keys: MeshKeys | None) -> None:
    settings, names = inputs.request.settings, inputs.request.names
    sources = {name: inputs.sources[name] for name in names if name in inputs.sources}
    span = joint_span([source.span for source in sources.values()]) or NO_EPOCHS
    as_readings = all(map(_goes_as_readings, sources.values()))
    if not as_readings:
        sources = {name: own for name, own in sources.items() if own.span}
    if not as_readings and any(own.sensor for own in sources.values()):
        log.warning(
            "a sensor model of your own is not in the image, so the project gets likelihoods in "
            "place of readings: it has no presence, and its belief spreads when nothing is heard"
        )

    def add_evidence(scenario: ScenarioWriter, own: Mapping[str, Source]) -> None:
        if as_readings:
            _add_readings(scenario, own, settings.period)
        else:
            _add_likelihoods(scenario, own, span)

    settings = replace(settings, join_timeout=_join_timeout(settings, len(names)))
    space = inputs.request.run.space if inputs.live_sources else settings.scenario.space

    def scenario_of(service: str, *commands: str) -> ScenarioWriter:
        scenario = ScenarioWriter(mesh / service)
        if "coordinate" in commands:
            scenario.add_topology(inputs.graph)
        scenario.add_options(_options(settings, commands, is_coordinator=service == COORDINATOR))
        scenario.add_space(space, settings.scenario.motion)
        return scenario

    scenario = scenario_of(COORDINATOR, "coordinate")
    _add_truth(scenario, inputs)
    scenario.save()
    for index, name in enumerate(names):
        scenario = scenario_of(node_service(index), "node")
        if name in sources:
            add_evidence(scenario, {name: sources[name]})
        elif live := inputs.live_sources.get(name):
            if live.sensor is not None:
                scenario.add_sensors({name: _in_the_image(live.sensor)})
            scenario.add_options(
                {
                    each: settings.evidence
                    for each in EVIDENCE_OPTIONS
                    if getattr(settings, each) is settings.evidence
                }
            )
        scenario.save()
    if sources:
        scenario = scenario_of(VERIFY, "coordinate", "verify")
        add_evidence(scenario, sources)
        scenario.save()
    # Whatever the umask, the agents must be able to read these. `mesh` itself keeps others out.
    for path in mesh.rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)
    if keys is not None:
        (folder := mesh / KEYS_FOLDER).mkdir()
        (folder / ".gitignore").write_text("*\n")
        save_coordinator_keys(folder / COORDINATOR, keys.coordinator)
        for index, name in enumerate(names):
            save_node_keys(folder / node_service(index), name, keys.nodes[name])


def _join_timeout(settings: Settings, nodes: int) -> float:
    """Containers start slowly, so the default grows with their number."""
    if isinstance(settings.join_timeout, Usual):
        return settings.join_timeout + nodes * _CONTAINER_START_S
    return settings.join_timeout


def _options(
    settings: Settings, commands: tuple[str, ...], *, is_coordinator: bool
) -> dict[str, Any]:
    """Those of these commands that the user has set."""
    return {
        name: value
        for name, value in settings.changed().items()
        if name not in _SET_BY_THE_PROJECT
        and (is_coordinator or name not in _OF_THE_COORDINATOR_ALONE)
        and any(command in OPTIONS[name].takers for command in commands)
    }


def _add_truth(scenario: ScenarioWriter, inputs: Inputs) -> None:
    """The coordinator sees no readings, so each stay is written with its end."""
    tables: dict[str, list[Sequence[object]]] = {}
    if inputs.true_labels:
        tables["truth.csv"] = [["epoch", "hypothesis"], *inputs.true_labels.as_rows()]
    if inputs.truth:
        rows = ([epoch, *position[:2]] for epoch, position in inputs.truth.items())
        tables["true-positions.csv" if tables else "truth.csv"] = [["epoch", "x", "y"], *rows]
    if names := [scenario.table(name, table) for name, table in tables.items()]:
        scenario.section("sensors")["truth"] = names if len(names) > 1 else names[0]


def _is_built_in(sensor: Sensor | None) -> bool:
    return sensor is not None and not (
        isinstance(sensor, PlacedSensor) and sensor.model not in MODELS
    )


def _in_the_image(sensor: Sensor) -> Sensor:
    if not _is_built_in(sensor):
        raise InputError(
            "a sensor model of your own is not in the image, so `compose` takes it only with a "
            "recording and a [grid]; run the nodes on your own hosts"
        )
    return sensor


def _goes_as_readings(source: Source) -> bool:
    """A sensor model of the user's own is not in the image, so its likelihoods are written out."""
    if not isinstance(source, SensorLog):
        return False
    return _is_built_in(source.sensor) or source.hypotheses.terms_need_prior


def _add_readings(
    scenario: ScenarioWriter, sources: Mapping[str, Source], period_s: float | None
) -> None:
    """Write the sensors and their own rows, so that holds, pauses and junk come out as in a run."""
    logs = {name: own for name, own in sources.items() if isinstance(own, SensorLog)}
    scenario.add_sensors({name: _in_the_image(own.sensor) for name, own in logs.items()})
    period_s = period_s or 1.0
    keeps_times = any(_needs_times(own, period_s) for own in logs.values())

    def rows() -> Iterator[list[Any]]:
        yield ["time_ns" if keeps_times else "epoch", "node", "value"]
        for name, own in logs.items():
            needs_epochs = own.rows.has_times and not keeps_times
            for moment, value in own.rows.in_order():
                yield [epoch_at(moment, period_s) if needs_epochs else moment, name, value]

    scenario.section("sensors")["readings"] = scenario.table("readings.csv", rows())


def _needs_times(own: SensorLog, period_s: float) -> bool:
    """Unless a hold is a whole number of periods, its end depends on the time within an epoch."""
    hold_ns = round(own.sensor.hold_s * NANOSECONDS)
    return own.rows.has_times and epoch_at(hold_ns - 1, period_s) == epoch_at(hold_ns, period_s)


def _add_likelihoods(scenario: ScenarioWriter, sources: Mapping[str, Source], span: Span) -> None:
    (folder := scenario.folder / "log-likelihoods").mkdir()
    scenario.top["log-likelihoods"] = folder.name
    for name, source in sources.items():
        space = source.hypotheses.as_finite("a Gaussian's evidence cannot be written as a table")
        if isinstance(source, ArrayFile):
            with closing(GrowingNpy(folder / f"{file_stem(name)}.npy", (space.count,))) as array:
                array.extend(map(source.log_likelihood, range(*source.span)))
        else:
            scenario.table(
                f"{folder.name}/{file_stem(name)}.csv",
                _log_likelihood_rows(name, source, space, span),
            )


def _log_likelihood_rows(
    name: str, source: Source, space: FiniteSpace, span: Span
) -> Iterator[list[Any]]:
    yield ["epoch", "node", *space.labels]
    for epoch in _epochs_with_rows(source, span):
        values = source.observation(epoch).evidence
        yield [epoch, name, *([0.0] * space.count if values is None else values.tolist())]


def _epochs_with_rows(source: Source, span: Span) -> list[int]:
    """A value that is held gets a row in each epoch for which it stands."""
    epochs = set(map(int, source.epochs))
    if isinstance(source, SensorLog) and source.sensor.hold_s:
        epochs.update(epoch for epoch in range(*span) if source.readings.at(epoch) is not None)
    return sorted(epochs)
