"""`beliefmesh calibrate`: from readings with their truth to a whole scenario."""

from coordinator.calibration.command import calibrate_into

__all__ = ["calibrate_into"]
