"""Tuning each method to a graph: what its rule must be told, and how its error falls."""

from coordinator.methods.choice import TUNERS, tune, tune_all
from coordinator.methods.tuning import Network, TunedMethod

# The names that release 0.1.0 gave them.
PLANNERS, Design, design_for, every_design = TUNERS, TunedMethod, tune, tune_all

__all__ = [
    "PLANNERS",
    "TUNERS",
    "Design",
    "Network",
    "TunedMethod",
    "design_for",
    "every_design",
    "tune",
    "tune_all",
]
