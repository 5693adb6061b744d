"""With no topology, the nodes are linked for the user."""

import networkx as nx
import numpy as np
import pytest

from coordinator.inputs.linking import linked_graph, links_among
from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from tests import oracle
from tests.commands import beliefmesh
from tests.inputs.reading import refusal


@pytest.mark.parametrize("count", [1, 2, 3, 5, 6, 7, 40, 2000])
def test_the_links_are_few_and_survive_a_lost_node(count):
    names = [f"n{number}" for number in range(count)]
    graph = links_among(names, seed=0)
    assert list(graph) == names and nx.is_connected(graph)
    assert not list(nx.articulation_points(graph))
    assert {degree for _, degree in graph.degree} == {min(count - 1, 4)}


def test_a_table_of_likelihoods_is_fused_and_verified(write, tmp_path):
    rows = -np.random.default_rng(0).exponential(size=(7, 2))
    write("in.csv", "node,x,y\n" + "".join(f"n{i},{x},{y}\n" for i, (x, y) in enumerate(rows)))
    given = "--log-likelihoods=in.csv", "--out=out"
    assert "linked to 4 others" in beliefmesh("simulate", *given, cwd=tmp_path).stderr
    found = np.load(tmp_path / "out/posterior.npy")[0]
    assert oracle.distance(found, oracle.posterior(rows)) < 1e-9
    assert "verified" in beliefmesh("verify", *given, cwd=tmp_path).stdout
    assert "give a --topology" in beliefmesh("compose", *given, cwd=tmp_path, status=2).stderr


def test_listed_sensors_are_linked_also_when_live(write):
    write("s.csv", "node,x,y,bias,sigma\na,0,0,0,1\nb,1,1,0,1\n")
    grid = "period = 1\n[grid]\nx = [0, 2, 1]\ny = [0, 2, 1]\n"
    path = write("s.toml", f"{grid}[sensors]\nmodel = 'range'\ntable = 's.csv'\nreadings = '-'")
    inputs = load_inputs(gather_settings(path), may_link=True)
    assert (list(inputs.graph.edges), list(inputs.live_sources)) == ([("a", "b")], ["a", "b"])
    settings = gather_settings(path, readings=write("r.csv", "time,node,value\n0,c,1\n"))
    assert f"is not in {path.with_name('s.csv')}" in refusal(load_inputs, settings, may_link=True)


def test_calibrate_finds_the_sensors_of_any_layout_but_never_the_truth(write):
    write("logs/1.csv", "time,node,value\n0,Hall,1\n")
    write("logs/2.csv", "time,hall,den,room\n1,1,2,attic\n")
    folder = write("logs/tv.csv", "time,rssi\n0,1\n").parent
    graph = linked_graph(gather_settings(None, readings=folder), is_to_be_fitted=True)
    assert list(graph) == ["Hall", "den", "tv"]


def test_sensors_under_an_unknown_heading_are_not_taken_for_one(write):
    settings = gather_settings(None, readings=write("r.csv", "time,mac,rssi\n0,a,1\n0,b,2\n"))
    assert "if 'mac' names the sensors" in refusal(linked_graph, settings, is_to_be_fitted=True)
