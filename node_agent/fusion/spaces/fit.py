"""The checks that go with a Gaussian's terms, by which the nodes tell how well a place fits."""

from enum import IntEnum

from node_agent.fusion.certificate import FINISHED_ERROR_MAX, Figures


class Check(IntEnum):
    """The columns that the mesh adds up beside the terms."""

    SCORE = 0
    """The squared residual in sigmas, as a whole number of at most `SCORE_MAX`."""
    COUNT = 1
    """This is 1 for a sensor that has a reading, so its sum is the number of readings."""
    COST = 2
    """Minus twice the reading's log-likelihood, less its constant."""
    SQUARED_DISTANCE = 3
    """The sensor's squared distance from the space's origin.

    The sums of this and of `PLACE` give the sensors' centre and spread, where a search starts.
    """
    PLACE = 4
    """This column and the next two hold the sensor's offset from the origin."""


CHECK_WIDTH = Check.PLACE + 3
SCORE_MAX = 25


def score_limit(count: Figures) -> Figures:
    """A place explains so many readings if their scores add up to no more than this.

    A reading that is far off scores `SCORE_MAX`. So the limit allows for one such reading among
    three, for two among six or seven, and in general for a little over a quarter of them.
    """
    return 7 * count + 8.5


def error_for_whole_scores(nodes: int) -> float:
    """With this relative error, a sum of scores near any limit rounds alike at so many nodes."""
    return min(FINISHED_ERROR_MAX, 0.4 / float(score_limit(nodes)))


def strain_limit(count: float) -> float:
    """Above this sum of scores, a single reading may be far off. That is worth a challenge."""
    return 2 * count + 10.5
