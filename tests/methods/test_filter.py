"""The pure filter, and that a stack of rows gives what each row gives alone."""

import numpy as np
import pytest

from node_agent import Gaussian, Grid, Linear
from node_agent.fusion.certificate import SumError
from node_agent.fusion.filter import predict, update
from node_agent.fusion.motion import motion_from
from node_agent.fusion.run import Run
from node_agent.fusion.spaces import space_of
from tests import oracle

ERROR = SumError(1e-12, 1e-15)
CHANCES = np.array([[0.8, 0.2, 0.0], [0.1, 0.6, 0.3], [0.0, 0.5, 0.5]])
TABLE = {a: dict(zip("abc", row, strict=True)) for a, row in zip("abc", CHANCES, strict=True)}


def test_a_batch_is_the_forward_algorithm_and_goes_on_past_a_contradiction():
    logs = np.random.default_rng(0).normal(size=(12, 3))
    logs[3, 1] = logs[7] = -np.inf
    belief = np.array([0.2, 0.3, 0.5])
    run = Run(space_of(list("abc")), belief, motion_from({"transitions": TABLE}))
    found = update(
        run, None, predict(run, None, 0), range(12), run.space.terms(logs), ERROR
    ).beliefs
    assert found.are_contradictory.tolist() == [epoch == 7 for epoch in range(12)]
    for epoch, row in enumerate(logs):
        if epoch != 7:
            belief = oracle.posterior([row], belief)
            assert oracle.distance(found.posteriors[epoch], belief) <= 1e-14
        belief = belief @ CHANCES


def readings(rng):
    return [Linear(rng.normal(size=2), rng.normal(size=(2, 4)), 10.0**-row) for row in range(5)]


def log_likelihoods(count):
    return lambda rng: list(rng.normal(size=(5, count)))


@pytest.mark.parametrize(
    ("given", "motion", "evidence"),
    [
        (list("abc"), {"stay": 0.9}, log_likelihoods(3)),
        (list("abc"), {"transitions": TABLE}, log_likelihoods(3)),
        (Grid((0, 3, 1), (0, 2, 1)), 0.7, log_likelihoods(12)),
        (Gaussian([1, 2, 0, 0], 4), 0.7, readings),
        (Gaussian([1, 2, 0, 0], 4), {"acceleration": 0.7}, readings),
    ],
)
def test_rows_of_a_stack_do_not_touch_each_other(given, motion, evidence):
    space, rng = space_of(given), np.random.default_rng(1)
    first, second, model = evidence(rng), evidence(rng), motion_from(motion)

    def two_epochs(rows):
        states = space.conclude(space.terms(first[rows]), ERROR, None).states
        priors = model.predict(space, states, 2, 0.5)
        return space.conclude(space.terms(second[rows], priors), ERROR, priors)

    together = two_epochs(slice(None))
    for row in range(5):
        alone = two_epochs(slice(row, row + 1))
        np.testing.assert_allclose(alone.posteriors[0], together.posteriors[row], rtol=1e-9)
        np.testing.assert_allclose(alone.error_bounds[0], together.error_bounds[row], rtol=1e-6)
