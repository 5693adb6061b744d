"""What a belief space says of a posterior. These keys become part of an epoch's entry."""

import math
from typing import NotRequired, TypedDict

import numpy as np

from node_agent.fusion.vectors import Vector

REGION_SHARE = 0.95
"""A radius holds this share of a belief, and so do the labels that `coverage` counts."""
_DIRECTIONS = np.cos((np.arange(16) + 0.5) * math.pi / 32) ** 2
"""The squared cosines of evenly spread directions, over which `circle_radius` averages."""


class Candidate(TypedDict):
    """One possible answer: a label, a cell of a grid, or the mean of a Gaussian."""

    hypothesis: str
    """This is the label, the name of the cell, or the Gaussian's mean as rounded text."""
    probability: NotRequired[float]
    """A label or a cell has a probability. The mean of a Gaussian has none."""
    x: NotRequired[float]
    """A candidate that is a place has the coordinates `x` and `y`, in metres."""
    y: NotRequired[float]
    z: NotRequired[float]
    """Only a Gaussian over places in three dimensions has a height."""


class Description(TypedDict):
    """A posterior, in a form that is small enough to write down for every epoch."""

    top: list[Candidate]
    """The likeliest candidate comes first. The list is empty if there is no posterior."""
    radius: NotRequired[float]
    """A belief over places holds 95% of its probability within so many metres of `top[0]`."""
    mean: NotRequired[list[float]]
    """A Gaussian gives the mean and the covariance of its whole state."""
    covariance: NotRequired[list[list[float]]]


def circle_radius(covariance: Vector) -> float:
    """The radius of the circle round the mean that holds 95% of a Gaussian on the plane."""
    narrow, wide = np.linalg.eigvalsh(covariance)
    variances = wide * _DIRECTIONS + max(narrow, 0) * (1 - _DIRECTIONS)
    # Newton's method starts from too small a radius, because from there it cannot overshoot.
    squared = 3 * wide
    for _ in range(6):
        outside = np.exp(-squared / (2 * variances))
        squared += (outside.mean() - 1 + REGION_SHARE) / (outside / (2 * variances)).mean()
    return math.sqrt(squared)
