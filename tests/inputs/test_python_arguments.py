"""What a Python caller is told of an argument that cannot be used."""

import inspect
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from beliefmesh import Bearing, Gaussian, Grid, InputError, Node, Range, fuse, load_topology, plan
from tests.inputs.reading import refusal

GRID = Grid((0, 2, 1), (0, 1, 1))
WRONG = [np.ones((2, 3)), np.array([]), object(), pd.Series([1j, 2j]), 1j, len, [[None]]]
NODE = {"name": "a", "coordinator": "tcp://127.0.0.1:1", "hypotheses": 2}
PLACE = {"x": 0, "y": 0, "z": 0, "bias": 0, "sigma": 1}
GOOD = {
    fuse: {"graph": "path:2", "log_likelihoods": {0: [0, -1], 1: None}},
    plan: {"graph": "path:2"},
    load_topology: {"topology": "path:2"},
    Node: NODE,
    Grid: {"x": (0, 1, 1), "y": (0, 1, 1)},
}


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (function, name)
        for function in GOOD
        for name in inspect.signature(function).parameters
        if name not in ("name", "hypotheses")  # Nearly anything will do as a name.
    ],
)
def test_every_argument_refuses_a_value_of_the_wrong_type(function, name):
    for wrong in WRONG:
        message = refusal(function, **GOOD[function] | {name: wrong})
        assert "--" not in message


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"name": ["a"]}, "name must be the node's name in the topology, not a value of type list"),
        ({"hypotheses": np.ones((2, 2))}, "hypotheses must be a list of labels or a count"),
        ({"hypotheses": True}, "hypotheses must be a list of labels or a count, not True"),
        ({"epochs": range(3, 9)}, "epochs must be a pair"),
        ({"epochs": (0, 2.5)}, "each end of epochs must be a whole number, not 2.5"),
        ({"insecure": "no"}, "insecure must be True or False, not 'no'"),
        ({"motion": {"transitions": pd.Series([1])}}, "transitions must be {from: {to: weight}}"),
        ({"join_timeout": "5"}, "join_timeout must be a number, not '5'"),
        ({"join_timeout": 0}, "join_timeout must be above 0"),
        ({"coordinator": "--listen"}, "coordinator must look like tcp://HOST:PORT, not '--listen'"),
        ({"listen": "a b"}, "listen must look like"),
    ],
)
def test_a_node_names_its_own_arguments(change, cause):
    assert refusal(Node, **NODE | change).startswith(cause)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": np.ones(2)}, "method must be a string, not a value of type ndarray"),
        ({"tolerance": None}, "tolerance must be a number, not None"),
        ({"tolerance": 2}, "tolerance must lie between 0 and 1"),
        ({"rho": 0.5, "method": "tree"}, 'rho is for method="urw", not tree'),
        ({"rho": 5}, "rho=5.0 does not converge"),
        ({"method": "tree", "rounds": 1}, 'method="tree" has no estimate'),
        ({"graph": nx.empty_graph(2)}, "; largest_component=True uses that part alone"),
    ],
)
def test_fuse_names_its_own_arguments(options, cause):
    message = refusal(fuse, **{"graph": "ring:5", "log_likelihoods": {0: [0, -1]}} | options)
    assert cause in message and "--" not in message


def test_load_topology_names_its_own_argument_and_its_error_can_be_pickled():
    with pytest.raises(InputError) as raised:
        load_topology(nx.empty_graph(2))
    assert "largest_component=True" in str(pickle.loads(pickle.dumps(raised.value)))


def test_numpys_scalars_are_as_good_as_pythons():
    given = {"tolerance": np.float32(0.25), "seed": np.int64(3), "largest_component": np.True_}
    assert str(plan("tree:6", **given)) == str(plan("tree:6", tolerance=0.25, seed=3))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Range(Gaussian([0, 0], 1), **PLACE), "a Grid, not a value of type Gaussian; a G"),
        (lambda: Range(GRID, x=0, y=0, sigma=1), "and lacks z, bias"),
        (lambda: Bearing(GRID, x=0, y=0, z=0, sgima=1), "lacks sigma; is it misspelt as 'sgima'"),
        (lambda: Range(GRID, **PLACE | {"x": "1"}), "the x of Range must be a number, not '1'"),
        (lambda: Range(GRID, **PLACE | {"y": np.nan}), "the y of Range must be within"),
        (lambda: Range(GRID, **PLACE | {"sigma": 0}), "the sigma of Range must be above 0"),
        (lambda: Range(GRID, **PLACE, dof=-1), "the dof of Range must be above 0"),
        (lambda: Range(GRID, **PLACE).log_likelihood([1, 2]), "a reading must be a number"),
        (lambda: GRID.predict(np.ones(6), "1"), "sigma must be a number"),
        (lambda: GRID.position(np.ones(6)), "the index of a cell must be a whole number"),
    ],
)
def test_a_sensor_model_or_a_grid_says_what_it_needs(call, cause):
    assert cause in refusal(call)


@pytest.mark.parametrize("function", [plan, load_topology])
def test_a_directed_graph_gets_a_warning(said, function):
    function(nx.path_graph(3))
    assert not said.text
    function(nx.path_graph(3, nx.DiGraph))
    assert "the graph: it is directed, but is read as undirected" in said.text


@pytest.mark.parametrize("is_directed", [False, True])
def test_a_file_of_a_directed_graph_gets_that_warning(said, write, tmp_path, is_directed):
    graph = nx.path_graph(2, nx.DiGraph if is_directed else nx.Graph)
    nx.write_gml(graph, tmp_path / "g.gml")
    nx.write_graphml(graph, tmp_path / "g.graphml")
    write("g.json", f'{{"directed": {str(is_directed).lower()}, "links": [[0, 1]]}}')
    write("g.dot", "digraph { a -> b }" if is_directed else "graph { a -- b }")
    for path in tmp_path.iterdir():
        load_topology(path)
    assert said.text.count("it is directed") == (4 if is_directed else 0)
