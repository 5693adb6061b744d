import itertools
import math

import networkx as nx
import pytest

from topologies import TopologyError, generate, generators

FIXED = {
    "ring:7": nx.cycle_graph(7),
    "ring:2": nx.path_graph(2),
    "ring:1": nx.path_graph(1),
    "path:5": nx.path_graph(5),
    "star:6": nx.complete_bipartite_graph(1, 5),
    "star:1": nx.path_graph(1),
    "wheel:4": nx.complete_graph(4),
    "complete:5": nx.complete_graph(5),
    "grid:2x4": nx.ladder_graph(4),
    "torus:4x4": nx.hypercube_graph(4),
    "torus:1x5": nx.cycle_graph(5),
    "hypercube:3": nx.cubical_graph(),
    "circulant:6,4": nx.octahedral_graph(),
    "circulant:6,3": nx.complete_bipartite_graph(3, 3),
    "petersen": nx.petersen_graph(),
    "karate": nx.karate_club_graph(),
}
RANDOM = {
    "regular:20,3": lambda graph: {degree for _, degree in graph.degree} == {3},
    "regular:20,2": lambda graph: {degree for _, degree in graph.degree} == {2},
    "regular:20,17": lambda graph: {degree for _, degree in graph.degree} == {17},
    "tree:20": nx.is_tree,
    "geometric:20,0.4": lambda graph: all(
        graph.has_edge(a, b) == (math.dist(graph.nodes[a]["pos"], graph.nodes[b]["pos"]) <= 0.4)
        for a, b in itertools.combinations(graph, 2)
    ),
    "scale-free:20,2": lambda graph: graph.number_of_edges() == 2 * 18,
}


def test_every_generator_has_a_case_here():
    tested = {name.partition(":")[0] for name in (*FIXED, *RANDOM)}
    assert tested == {form.partition(":")[0] for form in generators.FORMS}


@pytest.mark.parametrize("name", FIXED)
def test_a_fixed_generator_makes_its_graph_with_numbered_nodes_and_no_weights(name):
    graph = generate(name)
    assert nx.is_isomorphic(graph, FIXED[name])
    assert list(graph) == [str(number) for number in range(len(graph))]
    assert not any(attributes for *_, attributes in graph.edges(data=True))


@pytest.mark.parametrize("name", RANDOM)
def test_a_random_generator_is_seeded_and_connected(name):
    graphs = [generate(name, seed) for seed in range(5)]
    for graph in graphs:
        assert list(graph) == [str(number) for number in range(20)]
        assert nx.is_connected(graph)
        assert RANDOM[name](graph)
    assert generate(name, 0).edges == graphs[0].edges != graphs[1].edges


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ring", "write it as ring:N"),
        ("ring:0", "above 0"),
        ("ring:2.5", "write it as ring:N"),
        ("grid:3", "grid:RxC"),
        ("karate:3", "write it as karate"),
        ("geometric:10,nan", "above 0"),
        ("geometric:30,0.01", "connected"),
        ("regular:5,3", "even"),
        ("circulant:4,4", "below N"),
        ("scale-free:3,3", "below N"),
        ("blob:3", "unknown generator"),
    ],
)
def test_an_impossible_graph_is_refused_with_its_cause(text, cause):
    with pytest.raises(TopologyError, match=cause):
        generate(text)


@pytest.mark.parametrize(
    "text",
    [
        *("ring:200001", "complete:2001", "grid:100000x100000", "hypercube:999999999999"),
        *("hypercube:18", "geometric:100000,1", "regular:100000,42", f"ring:{10**400}"),
    ],
)
def test_a_graph_past_the_limit_is_refused_before_it_is_built(text, monkeypatch):
    monkeypatch.setattr(generators, "nx", None)
    with pytest.raises(TopologyError, match="than the limit"):
        generate(text)
