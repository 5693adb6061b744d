import re

import networkx as nx
import numpy as np
import pytest

from tests.commands import result_in
from tests.report.records import made_up, words


def drawn(report):
    """Each node's place and self-loops, and each style's links."""
    drawing = report.read_text("utf-8").split('id="topology"')[1].split("</section>")[0]
    nodes = re.findall(r'x="([\d.]+)%" y="([\d.]+)%"><g[^>]*><title>(.*?), (.*?)<', drawing)
    places = {name: np.array([float(x), float(y)]) for x, y, name, _ in nodes}
    loops = {name: int([0, *re.findall(r"(\d+) self", about)][-1]) for _, _, name, about in nodes}

    def node_at(x, y):
        return min(places, key=lambda name: np.abs(20 * places[name] - (int(x), int(y))).sum())

    links = {}
    for style, path in re.findall(r'<path class="(\w+)" d="([^"]*)"', drawing):
        ends = re.findall(r"M(\d+) (\d+)h0L(\d+) (\d+)", path)
        links[style] = nx.Graph([(node_at(*each[:2]), node_at(*each[2:])) for each in ends])
    return places, loops, links


KARATE = nx.relabel_nodes(nx.Graph(list(nx.karate_club_graph().edges)), str)


@pytest.mark.parametrize("regularize", ["self-loops", "delete-edges"])
def test_links_in_use_and_self_loops_make_a_regular_graph(tmp_path, regularize):
    report = made_up(tmp_path, 1, [[1]], topology="karate", regularize=regularize)
    (_, loops, links), plan = drawn(report), result_in(tmp_path)["plan"]
    assert nx.utils.edges_equal([*links["link"].edges, *links["deleted"].edges], KARATE.edges)
    assert len(links["deleted"].edges) == plan["deleted_links"]
    assert {degree + loops[node] for node, degree in links["link"].degree} == {plan["degree"]}
    assert f"{plan['self_loops']} self-loops" in words(report)


def test_tree_stands_out_from_the_links_that_it_does_not_use(tmp_path):
    _, loops, links = drawn(made_up(tmp_path, 1, [[1]], topology="karate", method="tree"))
    assert nx.is_tree(links["link"]) and len(links["link"]) == 34
    assert nx.utils.edges_equal([*links["link"].edges, *links["unused"].edges], KARATE.edges)
    assert not any(loops.values())


def test_automatic_layout_untangles_a_ring(tmp_path):
    places, _, _ = drawn(made_up(tmp_path, 1, [[1]], topology="ring:20"))
    sides = [np.linalg.norm(places[str(n)] - places[str((n + 1) % 20)]) for n in range(20)]
    assert sides == pytest.approx([100 * np.sin(np.pi / 20)] * 20, rel=0.05)


@pytest.mark.parametrize("unit", [1e-300, 1.0, 1e308])
def test_positions_of_the_file_are_kept_and_a_node_without_one_joins_them(tmp_path, unit):
    graph = nx.wheel_graph("oabcd")
    for node, (x, y) in zip("abcd", [(-1, -1), (-1, 0.5), (0.5, 0.5), (0.5, -1)], strict=True):
        graph.add_node(node, x=x * unit, y=y * unit)
    nx.write_graphml(graph, tmp_path / "mesh.graphml")
    places, _, _ = drawn(made_up(tmp_path, 1, [[1]], topology=str(tmp_path / "mesh.graphml")))
    assert [places[node].tolist() for node in "abcd"] == [[0, 100], [0, 0], [100, 0], [100, 100]]
    assert places["o"] == pytest.approx([50, 50], abs=6)
