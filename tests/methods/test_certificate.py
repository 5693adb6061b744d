"""From a relative error in the sum to a bound on the total variation."""

import numpy as np
import pytest

from node_agent.fusion.certificate import SumError
from node_agent.fusion.spaces import space_of
from node_agent.fusion.spaces.base import Terms
from node_agent.fusion.spaces.finite import log_prior_of, shifted
from tests import oracle


def belief_and_bound(estimate, ruled_out, prior, relative_error):
    log_prior = None if prior is None else log_prior_of(prior)[None]
    sums = Terms(estimate[None], None if ruled_out is None else ruled_out.any(axis=0)[None])
    found = space_of(estimate.size).conclude(sums, SumError(relative_error, 0.0), log_prior)
    return found.posteriors[0], found.error_bounds[0]


@pytest.mark.parametrize("relative_error", [0.4, 1e-3, 1e-9, 1e-15])
def test_the_bound_covers_any_estimate_within_the_relative_error(relative_error):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        count = rng.integers(2, 30)
        rows = 10 ** rng.uniform(-3, 3) * rng.standard_normal((3, count)) + [[0], [1e12], [-1e6]]
        rows[:, 1:][rng.random((3, count - 1)) < 0.1] = -np.inf
        prior = np.exp(10 * rng.standard_normal(count)) if seed % 2 else None
        starts, ruled_out = shifted(rows.copy())
        # As wrong as allowed, less what the sum above has used up.
        estimate = sum(starts) * (1 + (relative_error - 6e-16) * rng.choice([-1, 1], count))
        belief, bound = belief_and_bound(estimate, ruled_out, prior, relative_error)
        assert oracle.distance(belief, oracle.posterior(rows, prior)) <= bound, seed


@pytest.mark.parametrize("size", [1e-300, 1.0, 1e300])
def test_the_size_of_the_priors_weights_costs_no_digits(size):
    prior = size * np.array([1.0, 2.0, 3.0, 0.0])
    belief, bound = belief_and_bound(np.zeros(4), None, prior, 0.0)
    assert oracle.distance(belief, oracle.posterior([np.zeros(4)], prior)) <= bound < 1e-14


def test_a_tiny_weight_beside_a_huge_one_is_not_ruled_out():
    belief, _ = belief_and_bound(np.array([-2000.0, 0.0]), None, np.array([1e300, 1e-300]), 0.0)
    assert belief[1] == 1
