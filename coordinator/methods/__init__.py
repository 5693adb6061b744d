"""A planner for each method: what its rule must be told, and how its error falls."""

from coordinator.methods.choice import PLANNERS, design_for, every_design
from coordinator.methods.design import Design, Network

__all__ = ["PLANNERS", "Design", "Network", "design_for", "every_design"]
