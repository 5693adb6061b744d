"""The sparse path, checked on graphs that dense algebra can also handle."""

import itertools

import networkx as nx
import numpy as np
import pytest

from beliefmesh import plan
from node_agent.errors import InputError
from tests.methods import dense
from tests.methods.designs import ITERATIVE, design_of, graph_of, true_errors
from topologies import distances, lanczos
from topologies.matrices import adjacency
from topologies.spectra import Spectrum

SHAPES = [
    *("path:3", "ring:20", "ring:21", "star:15", "wheel:20", "complete:9", "bipartite:5,5"),
    *("bipartite:3,8", "barbell:6,2", "torus:4x6", "tree:20", "scale-free:60,2", "regular:80,4"),
]


def assert_safe(graph, method, **options):
    tuned = design_of(graph, method, **options)
    rounds = tuned.rounds_for(1e-9)
    errors = list(itertools.islice(dense.errors(graph, method, **design_tuning(tuned)), rounds + 1))
    assert errors[rounds] <= 1e-9
    assert all(error <= tuned.relative_error(at) + 1e-13 for at, error in enumerate(errors))


def design_tuning(tuned):
    """The sparse path's rho and step are a little off the best, and dense iteration must follow."""
    tuning = {key: tuned.details[key] for key in ("rho", "step") if key in tuned.details}
    return {} if tuning == {"rho": 1} else tuning


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("method", ["urw", "metropolis", "uniform"])
@pytest.mark.parametrize("name", SHAPES)
def test_spectral_bounds_are_never_below_dense_iteration(name, method):
    assert_safe(graph_of(name), method)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("name", SHAPES)
def test_the_spectral_bound_of_chebyshev_is_never_below_its_rule(name):
    tuned = design_of(name, "chebyshev")
    rounds = range(tuned.rounds_for(1e-9) + 1)
    for at, error in true_errors(tuned, -np.eye(tuned.network.count), rounds).items():
        assert error <= tuned.relative_error(at)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("name", ["ring:20", "complete:9", "wheel:20", "bipartite:5,5"])
@pytest.mark.parametrize("share", [0.3, 0.5, 0.95])
def test_spectral_bounds_hold_at_any_rho(name, share):
    graph = graph_of(name)
    assert_safe(graph, "urw", rho=share * 2 / dense.adjacency(graph).sum(axis=1).max())


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("method", ITERATIVE)
def test_spectral_bounds_cost_little_on_an_expander(method):
    graph = graph_of("regular:80,4")
    assert design_of(graph, method).rounds_for(1e-9) <= 1.3 * dense.rounds_needed(graph, method)


@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.parametrize(
    "name", ["ring:601", "circulant:600,4", "regular:600,3", "scale-free:600,2", "lollipop:60,500"]
)
def test_the_ends_of_a_large_spectrum_are_enclosed_closely(name, normalized):
    graph = graph_of(name)
    a = dense.adjacency(graph)
    degree = a.sum(axis=1)
    laplacian = (np.diag(degree) - a) / (np.sqrt(np.outer(degree, degree)) if normalized else 1)
    lowest, highest = np.linalg.eigvalsh(laplacian)[[1, -1]]
    spectrum = Spectrum(adjacency(graph), normalized=normalized)
    assert spectrum.modes is None
    assert 0.998 * lowest <= spectrum.lowest <= lowest
    assert highest <= spectrum.highest <= 1.002 * highest


def test_without_a_spectrum_only_tree_is_planned(monkeypatch, caplog):
    monkeypatch.setattr(lanczos, "_STEPS_MAX", 1)
    with pytest.raises(InputError, match="--method tree needs none"):
        design_of("ring:601", "urw")
    found = plan("ring:601")
    assert (list(found.methods), found.auto) == (["tree"], "tree")
    assert "chebyshev cannot be planned" in caplog.text


@pytest.mark.parametrize("name", [*SHAPES, "regular:200,3", "geometric:150,0.15"])
def test_the_diameter_is_exact_or_else_enclosed(name, monkeypatch):
    graph = graph_of(name)
    diameter, exact = nx.diameter(graph), distances.extent(adjacency(graph))
    assert exact.diameter_at_least == diameter == exact.diameter_at_most
    monkeypatch.setattr(distances, "_VISITS_MAX", 0)
    rough = distances.extent(adjacency(graph))
    assert rough.diameter_at_least <= diameter <= rough.diameter_at_most


def test_the_power_grid_is_planned(data):
    found = plan(data / "topologies" / "bcspwr10.mtx")
    rounds = {method: cost.rounds for method, cost in found.methods.items()}
    assert (found.nodes, found.links, found.diameter) == (5300, 8271, 49)
    assert found.diameter <= rounds["tree"] < rounds["chebyshev"] < rounds["urw"]
