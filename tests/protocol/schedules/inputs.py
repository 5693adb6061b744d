"""Turns a schedule into the inputs of a run, as the product takes them."""

import math
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from beliefmesh import Gaussian, Linear
from coordinator.inputs.loading import Inputs, request_for
from coordinator.inputs.scenario import Scenario
from coordinator.settings import Settings
from node_agent.fusion.motion import motion_from
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.sensors.reading import Reading
from node_agent.fusion.spaces.base import Observation
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.grid import Grid
from tests.protocol import meshes
from tests.protocol.schedules.drawing import TIMEOUT_S

_NODE_ROUNDS_MAX = {"recorded": 5000, "endless": 500}
"""An epoch with more rounds than this, over all its nodes, would take a test too long."""
_NODE_ROUNDS_MAX_IN_A_SEARCH = 200
"""The same holds for each pass of a search, which runs to the method's last round."""


def inputs_of(schedule):
    """The schedule's own method gives way to `tree` where it would take too many rounds."""
    options = {"tolerance": schedule.tolerance, "timeout": TIMEOUT_S}
    if schedule.period_s is not None:
        options |= {"period": schedule.period_s, "duration": 1e6, "join_timeout": 2 * TIMEOUT_S}
    inputs = _inputs_with(schedule, options | schedule.method)
    tuned = inputs.request.tuned
    if schedule.space.name == "sensors":
        rounds, most = tuned.schedule().last, _NODE_ROUNDS_MAX_IN_A_SEARCH
    else:
        rounds = tuned.rounds_for(schedule.tolerance)
        most = _NODE_ROUNDS_MAX["recorded" if schedule.kind == "recorded" else "endless"]
    if len(schedule.graph) * rounds > most:
        return _inputs_with(schedule, options | {"method": "tree"})
    return inputs


def _inputs_with(schedule, options):
    space = schedule.space
    if space.name == "sensors":
        return inputs_with_sensors(schedule.graph, space, **options)
    if space.name != "gaussian":
        grid = Grid(space.x, space.y) if space.name == "grid" else None
        given = space.evidence, space.prior, space.motion
        return meshes.inputs_for(schedule.graph, *given, space=grid or space.count, **options)
    gaussian = GaussianSpace.of(Gaussian(space.mean, space.covariance))
    graph = nx.relabel_nodes(schedule.graph, str)
    settings = Settings(scenario=Scenario(motion=motion_from(space.motion)), **options)
    names = map(str, range(len(space.evidence)))
    sources = {name: _LinearRecording(gaussian, evidence_of(space, name)) for name in names}
    return Inputs(graph, request_for(settings, graph, gaussian, None, True), sources, {})


def inputs_with_sensors(graph, space, **options):
    """`space` is a `sensors.Sensors`. Each node has the sensor that its name is the number of."""
    gaussian = GaussianSpace.of(Gaussian(space.mean, space.covariance), axes=2)
    sources = {}
    for number, (x, y) in enumerate(space.places.tolist()):
        row = {"x": x, "y": y, "z": 0.0, "bias": 0.0, "sigma": space.sigma}
        sensor = PlacedSensor(gaussian, space.model, row, space.dof)
        sources[str(number)] = _SensorRecording(sensor, evidence_of(space, number))
    graph = nx.relabel_nodes(graph, str)
    settings = Settings(scenario=Scenario(motion=motion_from(space.motion)), **options)
    request = request_for(settings, graph, gaussian, None, True)
    return Inputs(graph, replace(request, run=replace(request.run, has_sensors=True)), sources, {})


def evidence_of(space, name):
    """The node's evidence for each epoch, as its program would give it."""
    rows = space.evidence[int(name)]
    if space.name == "gaussian":
        return [Linear(row[-2], row[:-2], row[-1]) for row in rows]
    return rows[:, -1] if space.name == "sensors" else rows


@dataclass(frozen=True)
class _LinearRecording:
    """A source with a linear reading for each epoch. The product reads none such from files."""

    hypotheses: GaussianSpace
    readings: list[Linear]

    sensor = None

    @property
    def span(self):
        return 0, len(self.readings)

    def observation(self, epoch):
        return Observation(self.readings[epoch], True)


@dataclass(frozen=True)
class _SensorRecording:
    """A source with a sensor's reading for each epoch, or NaN where it is silent."""

    sensor: PlacedSensor
    values: np.ndarray

    @property
    def hypotheses(self):
        return self.sensor.space

    @property
    def span(self):
        return 0, len(self.values)

    def observation(self, epoch):
        value = self.values[epoch % len(self.values)]
        return self.sensor.observe(Reading(None if math.isnan(value) else value))

    def as_program(self):
        return _SensorProgram(self)


@dataclass(frozen=True)
class _SensorProgram:
    """A feed that goes round a sensor's readings. A reading that was used is gone."""

    recording: _SensorRecording

    def has(self, epoch):
        return True

    def observation(self, epoch, *, is_repeat):
        return None if is_repeat else self.recording.observation(epoch)
