"""The real state machines and their real bytes, on a virtual clock and network."""

from coordinator.simulator.faults import parse_faults
from coordinator.simulator.network import Weather
from coordinator.simulator.simulation import Simulation, simulate

__all__ = ["Simulation", "Weather", "parse_faults", "simulate"]
