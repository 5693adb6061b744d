"""Whether the truth lies in a belief's 95% region, and whether it does so too seldom."""

import math

from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.description import REGION_SHARE, Description
from node_agent.fusion.vectors import Vector

_FAR_BELOW = 0.85
_EPOCHS_MIN = 20
_EPOCHS_PER_TRIAL = 5
"""A miss tends to last for some epochs, so this many count as one independent trial."""
_SIGMAS_OF_CHANCE = 3


def covers_label(space: Space, posterior: Vector, label: str) -> bool:
    """Say whether a label is among the likeliest that hold 95%. Equals go by their order."""
    labels = space.as_finite("only labels have a true label")
    if not labels.has(label):
        return False
    index = labels.index(label)
    earlier, own, later = posterior[:index], posterior[index], posterior[index + 1 :]
    return bool(earlier[earlier >= own].sum() + later[later > own].sum() < REGION_SHARE)


def covers_place(space: Space, belief: Description, place: tuple[float, ...]) -> bool:
    """Say whether a place is within the radius, or on a grid inside the likeliest cell."""
    best, (width, height) = belief["top"][0], space.cell_size
    estimate = best["x"], best["y"]
    is_in_cell = (
        abs(place[0] - estimate[0]) <= width / 2 and abs(place[1] - estimate[1]) <= height / 2
    )
    return is_in_cell or math.dist(estimate, place[:2]) <= belief["radius"]


def is_far_too_low(covered: int, epochs: int) -> bool:
    """Say whether a coverage is low enough to matter, and lower than chance would explain."""
    if epochs < _EPOCHS_MIN:
        return False
    sigma = math.sqrt(REGION_SHARE * (1 - REGION_SHARE) * _EPOCHS_PER_TRIAL / epochs)
    return covered / epochs < min(_FAR_BELOW, REGION_SHARE - _SIGMAS_OF_CHANCE * sigma)
