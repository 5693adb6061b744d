"""Sensor models as a user would write them."""

import numpy as np

from node_agent import SensorModel


class Echo(SensorModel):
    """The time of a sound's round trip."""

    columns = ("Speed",)

    def expected(self, dx, dy, dz):
        return 2 * np.sqrt(dx**2 + dy**2 + dz**2) / self.parameters["Speed"]


class HeavyTailedEcho(Echo):
    def log_likelihood(self, reading):
        return -np.log1p(self.sigmas_off(reading) ** 2)


class Misspelt(Echo):
    def expected(self, dx, dy, dz):
        return dx / self.parameters["sped"]


class Scalar(Echo):
    def expected(self, dx, dy, dz):
        return 1.0


class Undefined(Echo):
    def expected(self, dx, dy, dz):
        return np.where(dx > 0, dx, np.nan)
