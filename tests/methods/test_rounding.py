"""The allowance for rounding is safe, yet leaves the default tolerance within reach."""

import numpy as np
import pytest

from node_agent.fusion.certificate import error_bound
from tests.methods.designs import METHODS, design_of, graph_of, near_limits, share_of_allowance

pytestmark = pytest.mark.skipif(
    np.finfo(np.longdouble).nmant <= 52, reason="there is no extended precision here"
)


@pytest.mark.parametrize(
    ("name", "methods"),
    [
        ("barbell:4,0", METHODS),
        ("wheel:8", METHODS),
        ("complete:24", METHODS),
        ("barbell:10,2", ("urw", "chebyshev")),
        ("ring:33", ("urw", "chebyshev")),
        ("scale-free:40,2", ("urw", "chebyshev", "tree")),
        ("star:120", ("urw", "chebyshev", "tree")),
        ("tree:60", ("urw", "tree")),
        ("path:40", ("urw", "tree")),
        ("bipartite:20,20", ("urw",)),
    ],
)
def test_the_relative_error_is_never_below_the_true_one(name, methods):
    for method in methods:
        assert share_of_allowance(design_of(name, method), 20, np.random.default_rng(0)) < 1, method


@pytest.mark.parametrize("name", ["path:3", "ring:4"])
def test_the_allowance_holds_near_the_limits_of_rho_and_step(name):
    for tuned in near_limits(graph_of(name)):
        assert share_of_allowance(tuned, 20, np.random.default_rng(0)) < 1, tuned.details


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "name", ["path:12", "ring:12", "star:12", "wheel:12", "complete:12", "barbell:6,0", "tree:12"]
)
def test_a_surprise_of_thousands_can_be_certified_on_twelve_nodes(name, method):
    floor = design_of(name, method).schedule().errors[-1]
    assert error_bound(floor, surprise=4000, rounding=1e-11) <= 1e-9
