"""One node of a mesh. `Node` is the way in for a program of your own."""

from node_agent import moved
from node_agent.belief import Belief
from node_agent.errors import (
    BeliefmeshError,
    ContradictoryEvidence,
    InputError,
    MeshError,
    Refused,
    RunEnded,
)
from node_agent.fusion.sensors.models import Bearing, Range, SensorModel, SignalStrength
from node_agent.fusion.spaces.grid import Grid
from node_agent.fusion.spaces.linear import Gaussian, Linear
from node_agent.node import Node

__all__ = [
    "Bearing",
    "Belief",
    "BeliefmeshError",
    "ContradictoryEvidence",
    "Gaussian",
    "Grid",
    "InputError",
    "Linear",
    "MeshError",
    "Node",
    "Range",
    "Refused",
    "RunEnded",
    "SensorModel",
    "SignalStrength",
]

moved.install()
