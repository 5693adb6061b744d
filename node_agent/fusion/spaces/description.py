"""What a belief space says of a posterior. These keys become part of an epoch's entry."""

from typing import NotRequired, TypedDict

REGION_SHARE = 0.95
"""A radius holds this share of a belief, and so do the labels that `coverage` counts."""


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
