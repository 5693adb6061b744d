"""Telling junk from noise among the numbers that one sensor has read within one epoch."""

import statistics
from collections.abc import Sequence

from node_agent.fusion.averages import middle_of, offsets_from
from node_agent.fusion.sensors.reading_rules import ReadingRules

JUNK_SIGMAS = 6
_SIGMAS_IN_MEDIAN_OFFSET = 1.4826
"""Gaussian noise has a sigma of this many times its median distance from the middle."""


def without_junk(
    values: Sequence[float], rules: ReadingRules, previous: float | None
) -> Sequence[float]:
    """Return the values that lie within 6 sigma of their median. At least one always does.

    Where the values fall into two camps, the median may be junk itself, as it is for one honest
    packet and one placeholder. The camp that the model can explain is then kept. If that does not
    decide it, the larger camp is, and then the one nearer to the `previous` epoch's value.
    """
    if rules.junk_sigma is None or len(values) < 2:
        return values
    if rules.residual is None and max(values) - min(values) <= JUNK_SIGMAS * rules.junk_sigma:
        return values
    kept, others = _split(values, rules, rules.junk_sigma)
    if not others:
        return values
    rivals, _ = _split(others, rules, rules.junk_sigma)

    def doubt(camp: list[float]) -> tuple[bool, int, float, float]:
        middle = middle_of(camp, rules.residual)
        outside = rules.sigmas_outside(middle)
        jump = 0.0 if previous is None else offsets_from(previous, [middle], rules.residual)[0]
        return outside > JUNK_SIGMAS, -len(camp), outside // 1, abs(jump)

    return min(kept, rivals, key=doubt)


def _split(
    values: Sequence[float], rules: ReadingRules, sigma: float
) -> tuple[list[float], list[float]]:
    """Return the values that are near their median, and the others.

    The values' own scatter takes the place of `sigma` where it is larger. A fitted sigma is that
    of an epoch's mean, and single packets scatter more, as do the readings of a fast target. The
    scatter of a few values is a rough guess, so it excuses no value that the model cannot explain.
    """
    middle = middle_of(values, rules.residual)
    distances = [abs(offset) for offset in offsets_from(middle, values, rules.residual)]
    scatter = _SIGMAS_IN_MEDIAN_OFFSET * statistics.median_low(distances)
    widest = max(sigma, scatter)
    near: list[float] = []
    far: list[float] = []
    for value, distance in zip(values, distances, strict=True):
        is_possible = rules.sigmas_outside(value) <= JUNK_SIGMAS
        is_far = distance > JUNK_SIGMAS * (widest if is_possible else sigma) and value != middle
        (far if is_far else near).append(value)
    return near, far
