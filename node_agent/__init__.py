"""One node of a mesh. `Node` is the way in for a program of your own."""

from node_agent.errors import (
    BeliefmeshError,
    ContradictoryEvidence,
    InputError,
    MeshError,
    Refused,
    RunEnded,
)
from node_agent.grid import Grid
from node_agent.node import Belief, Node
from node_agent.sensors import SensorModel

__all__ = [
    "Belief",
    "BeliefmeshError",
    "ContradictoryEvidence",
    "Grid",
    "InputError",
    "MeshError",
    "Node",
    "Refused",
    "RunEnded",
    "SensorModel",
]
