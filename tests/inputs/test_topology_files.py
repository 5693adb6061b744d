import json

import networkx as nx
import pytest
import scipy.io

from coordinator.inputs.topology import load_topology
from tests import oracle
from tests.inputs.reading import links, pairs, refusal

MATRIX = "%%MatrixMarket matrix "


def graphml(body):
    return f'<graphml><graph><node id="a"/><node id="b"/>\n{body}</graph></graphml>'


def gml(body):
    return f"graph [ node [ id 1 ] node [ id 2 ]\n{body} ]"


def write_json(key):
    def write(graph, path):
        nodes = [{"id": node, **attributes} for node, attributes in graph.nodes(data=True)]
        ends = [{"source": first, "target": second} for first, second in graph.edges()]
        path.write_text(json.dumps({"nodes": nodes, key: ends}))

    return write


WRITERS = {
    "g.gml": nx.write_gml,
    "g.graphml": nx.write_graphml,
    "links.json": write_json("links"),
    "edges.json": write_json("edges"),
    "attributes.txt": nx.write_edgelist,
    "attributes.csv": lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
    "weights.txt": nx.write_weighted_edgelist,
}


def test_published_files_give_their_counts(data):
    rows = oracle.rows_of(data / "topologies" / "expected.csv")
    assert len(rows) == 24
    for row in rows:
        graph = load_topology(data / "topologies" / row["file"], connected=False)
        assert row == row | {
            "nodes": str(len(graph)),
            "links": str(graph.size()),
            "components": str(nx.number_connected_components(graph)),
            "max_degree": str(max(degree for _, degree in graph.degree)),
        }


@pytest.mark.parametrize("suffix", [".gml", ".graphml"])
def test_published_labels_and_positions_are_kept(data, suffix):
    graph = load_topology(data / "topologies" / f"Abilene{suffix}")
    assert graph.nodes["New York"]["pos"] == (-74.00597, 40.71427)
    assert set(graph["New York"]) == {"Chicago", "Washington DC"}


def test_disconnected_graph_is_refused_with_the_sizes_of_its_parts(data, said):
    path = data / "topologies" / "DeutscheTelekom.gml"
    message = refusal(load_topology, path)
    assert "30, 7, 1, 1 nodes" in message and "--largest-component" in message
    graph = load_topology(path, largest_component=True)
    assert (len(graph), len(graph.graph["left_out"])) == (30, 9)
    assert "leaves out" in said.text


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
@pytest.mark.parametrize("name", WRITERS)
def test_what_networkx_writes_is_the_same_graph(tmp_path, name, kind):
    graph = kind(nx.gnm_random_graph(30, 80, seed=1))
    graph = nx.relabel_nodes(graph, {0: "Zürich", 1: "東京", 2: "R&D<1>"})
    graph.add_edges_from(list(graph.edges())[:5])
    nx.set_edge_attributes(graph, 0.5, "weight")
    WRITERS[name](graph, tmp_path / name)
    assert links(tmp_path / name) == pairs(graph.edges())


@pytest.mark.parametrize("name", ["g.gml", "g.graphml", "links.json"])
def test_format_is_known_by_its_content_and_a_file_cut_short_is_refused(tmp_path, write, name):
    WRITERS[name](nx.path_graph(3), tmp_path / name)
    whole = (tmp_path / name).read_text().strip()
    assert links(write("no-suffix", whole)) == pairs(["01", "12"])
    for length in range(len(whole)):
        assert name in refusal(links, write(name, whole[:length]))


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("is_dense", [False, True])
def test_what_scipy_writes_is_the_same_graph(tmp_path, write, symmetry, is_dense):
    graph = nx.gnm_random_graph(9, 14, seed=2)
    matrix = nx.to_scipy_sparse_array(graph, dtype=float)
    if symmetry == "skew-symmetric":
        matrix = scipy.sparse.tril(matrix) - scipy.sparse.triu(matrix)
    path = tmp_path / "m.mtx"
    scipy.io.mmwrite(path, matrix.toarray() if is_dense else matrix, symmetry=symmetry)
    assert links(path) == pairs((first + 1, second + 1) for first, second in graph.edges)
    without_last_entry = path.read_text().strip().rpartition("\n")[0]
    assert "ends after" in refusal(links, write("cut.mtx", without_last_entry))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("graph { a -- b -- c -- a }", "ab bc ca"),
        ("strict digraph G { a -> b; b -> a [weight=2, color=red][x=y] }", "ab"),
        ("graph { a -- {b c}; {b; c} -- subgraph s {d -- e} }", "ab ac bd be cd ce de"),
        ("graph { subgraph s {a b} c -- subgraph s {d} }", "ca cb cd"),
        ("graph { subgraph cluster_1 { label=x; subgraph { a -- b } } b -- c }", "ab bc"),
        ('graph { rankdir=LR; node [shape=box]; a:p:n -- "b":s }', "ab"),
        ("/* x -- y */ graph { // x -- y\n# x -- y\na--b }", "ab"),
        ('graph { a [tooltip="x -- \\"y\\" }"]; a -- "" + "b" [label=<<b>x</b>>] }', "ab"),
        ("graph { a, b -- c }", "ac bc"),
        ('graph { 1 [label="a"]; b [label="\\N"]; 1 -- b }', "ab"),
    ],
)
def test_dot_grammar(write, text, expected):
    assert links(write("g.dot", text)) == pairs(expected.split())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.dot", 'graph { a [pos="1.5,-2!"] }'),
        ("g.gml", 'graph [ node [ id 0 label "a" graphics [ x 1.5 y -2 ] ] ]'),
        ("g.gml", 'graph [ node [ id 0 label "a" pos 1.5 pos -2.0 ] ]'),
        ("g.json", '{"nodes": [{"id": "a", "pos": [1.5, -2]}], "links": []}'),
        (
            "g.json",
            '{"type": "NetworkGraph", "links": [], "nodes": '
            '[{"id": "10.0.0.1", "label": "a", "location": {"lng": 1.5, "lat": -2}}]}',
        ),
        (
            "yed.graphml",
            '<graphml xmlns:y="y"><graph><node id="n0"><data key="d6"><y:ShapeNode>'
            '<y:Geometry x="1.5" y="-2"/><y:NodeLabel>a</y:NodeLabel>'
            "</y:ShapeNode></data></node></graph></graphml>",
        ),
    ],
)
def test_position_is_kept(write, name, text):
    assert dict(load_topology(write(name, text)).nodes(data="pos")) == {"a": (1.5, -2.0)}


def test_repeats_loops_and_repeated_labels_get_notes(write, said):
    text = "graph { 1 [label=x]; 2 [label=x]; 1 -- 2; 2 -- 1; 1 -- 2; 2 -- 2 }"
    assert links(write("g.dot", text)) == pairs(["12"])
    for note in ("merged: 2", "dropped: 1", "named by their ids", "2 nodes are called 'x'"):
        assert note in said.text


def test_nested_graphml_is_flattened_with_a_note(write, said):
    inner = '<node id="g"><graph><node id="c"/><edge source="c" target="a"/></graph></node>'
    graph = load_topology(write("g.graphml", graphml(inner)), connected=False)
    assert (set(graph), pairs(graph.edges)) == (set("abgc"), pairs(["ac"]))
    assert "flattened" in said.text


@pytest.mark.parametrize("encoding", ["iso-8859-2", "utf-16"])
def test_graphml_is_read_in_the_encoding_it_declares(write, encoding):
    body = graphml('<node id="Łódź"/><edge source="a" target="Łódź"/>')
    text = f'<?xml version="1.0" encoding="{encoding}"?>{body}'
    assert links(write("g.graphml", text.encode(encoding))) == pairs([("a", "Łódź")])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("g.dot", "graph { a -- b }\ngraph { b -- c }", "line 2: the file goes on"),
        ("g.dot", "graph { a -- b\nb -- c", "line 2: the end of the file"),
        ("g.dot", "graph {\nrx-1 -- rx-2 }", "line 2: '-' is out of place; put names in quotes"),
        ("g.dot", 'graph {\na -- "b }', "line 2: '\"' is never closed"),
        ("g.gml", gml("") + gml("").replace("id ", "id 1"), "more than one graph"),
        ("g.gml", gml("edge [ source 1 target 3 ]"), "line 2: a link leads to '3'"),
        ("g.gml", gml("egde [ source 1 target 2 ]"), "line 2: 'egde' has a source"),
        ("g.gml", gml("edge [ source 1 target 2 target 1 ]"), "line 2: this entry has a second"),
        ("g.gml", gml("node [ id 2 ]"), "line 2: two nodes have the id '2'"),
        ("g.gml", gml("node [ id 3 graph [ node [ id 4 ] ] ]"), "line 2: this node does not"),
        ("g.graphml", graphml("</graph><graph>"), "line 2: the file holds more than one graph"),
        ("g.graphml", graphml("<hyperedge/>"), "line 2: a <hyperedge>"),
        ("g.graphml", graphml('<node id="c"><locator/></node>'), "line 2: a <locator>"),
        ("g.graphml", graphml('<node id="c"><edge/></node>'), "line 2: this edge does not"),
        ("g.graphml", graphml('<edge source="a" target="c"/>'), "line 2: a link leads to 'c'"),
        ("g.gexf", '<?xml version="1.0"?><gexf/>', "<gexf>, not GraphML"),
        ("g.json", '{"links": [["a", "b"]], "links": []}', '"links" stands twice'),
        ("g.json", '{"links": [["a", "b", "c"]]}', "link number 1 needs"),
        ("g.json", '{"links": []}\n{"links": []}', "line 2: not valid JSON"),
        ("g.json", '{"nodes": [{"id": 1, "nodes": []}], "links": []}', "a graph of its own"),
        ("g.json", '{"type": "NetworkCollection", "collection": [{}, {}]}', "exactly one graph"),
        ("g.mtx", MATRIX + "coordinate pattern general\n2 3 0", "line 2: the matrix is 2 x 3"),
        ("g.mtx", MATRIX + "coordinate pattern general\n2 2 1\n0 1", "line 3: the row and"),
        ("g.mtx", MATRIX + "coordinate pattern general\n3 3 1\n1 2 2 3", "line 3: an entry"),
        ("g.mtx", MATRIX + "coordinate pattern general\n3 3 1\n1 2\n2 3", "line 4: the file goes"),
        ("g.mtx", MATRIX + "array real general\n0 0", "there is no node"),
    ],
)
def test_file_that_is_not_one_whole_graph_is_refused(write, name, text, cause):
    message = refusal(links, write(name, text))
    assert name in message and cause in message


@pytest.mark.parametrize(
    ("typed", "hint"),
    [("rign:5", "ring:N"), ("geometrc:9,0.5", "geometric:N,RADIUS"), ("gone.csv", "No such file")],
)
def test_topology_that_is_not_there_gets_a_hint(typed, hint):
    assert hint in refusal(load_topology, typed)


def test_networkx_graph_becomes_simple_and_keeps_its_own_names():
    graph = nx.MultiDiGraph([(1, 2), (2, 1), (2, 2)])
    graph.nodes[1].update(label="other", pos=(3, 4))
    simple = load_topology(graph)
    assert dict(simple.nodes(data="pos")) == {"1": (3.0, 4.0), "2": None}
    assert list(simple.edges) == [("1", "2")]
    assert "'1'" in refusal(load_topology, nx.Graph([(1, "1")]))
