"""Tables and graphs as pandas, networkx, spreadsheets and mesh maps really save them."""

import gzip
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from coordinator.inputs.topology import load_topology
from tests.inputs.reading import likelihoods, links, pairs, prior, refusal

FRAME = pd.DataFrame({"fire": [-0.1, -0.5], "clear": [-3.0, -4.0]}, index=["a", "b"])
WIDE = {name: {0: row} for name, row in FRAME.to_dict("index").items()}


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("time_s", ["12.5", "12.5"]),
        ("t", ["0.5", "0.7"]),
        ("ts", ["1700000000", "1700000001"]),
        ("date", ["2025-03-04", "2025-03-04"]),
        ("id", ["17", "4"]),
        ("step", ["0", "1"]),
        ("Frame", ["3", "3"]),
        ("wann", ["1700000000000", "1700000000000"]),
        ("Uhrzeit", ["12:00:01", "12:00:02"]),
    ],
)
def test_a_column_of_times_or_row_numbers_is_refused(write, heading, values):
    path = write("t.csv", FRAME.assign(**{heading: values}).to_csv(index_label="node"))
    assert f"the column {heading!r} holds clock times" in refusal(likelihoods, path)


def test_a_rising_column_is_refused_whatever_its_name(write):
    rows = [f"{e},{name},-1,-2,{0.3 * e + 2}" for e in range(5) for name in "ab"]
    path = write("t.csv", "\n".join(["epoch,node,fire,clear,zeit", *rows]))
    assert "'zeit' holds clock times or row numbers" in refusal(likelihoods, path)


@pytest.mark.parametrize(
    ("option", "values"), [("log_likelihoods", "-1.5,-2"), ("likelihoods", "0.7,0.3")]
)
def test_a_true_hypothesis_called_time_still_works(write, option, values):
    found = likelihoods(write("t.csv", f"node,time,money\na,{values}\nb,{values}"), option=option)
    assert list(found["a"][0]) == ["time", "money"]


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(),
        FRAME.rename_axis("node").reset_index().to_csv(),
        FRAME.rename_axis("Unnamed: 0").to_csv(),
        FRAME.reset_index(names="node").melt("node", var_name="hypothesis").to_csv(index=False),
        FRAME.reset_index(names="node").melt("node").to_csv(),
        "node,fire,clear\n,nats,[nats]\na,-0.1,-3\nb,-0.5,-4",
        "node,fire,clear,remarks\na,-0.1,-3,\nb,-0.5,-4,2 bars only",
        "node,fire,where it hangs,clear\na,-0.1,by the door,-3\nb,-0.5,,-4",
    ],
)
def test_a_table_gives_the_same_evidence_in_every_layout(write, text):
    assert likelihoods(write("t.csv", text)) == WIDE


def test_a_row_for_each_pair_works_with_numbered_hypotheses_and_must_be_whole(write):
    text = "node,hypothesis,value\na,1,-3\na,0,-0.1\nb,0,-0.5\n"
    assert "node 'b' has no row for 1" in refusal(likelihoods, write("t.csv", text))
    found = likelihoods(write("t.csv", text + "b,1,-4"))
    assert found == {"a": {0: {"0": -0.1, "1": -3}}, "b": {0: {"0": -0.5, "1": -4}}}


def test_a_broken_hypothesis_does_not_pass_for_remarks(write):
    for cells in ("#NAME?", "#NAME?"), ("oops", "-1"):
        path = write("t.csv", "node,x,y,z\na,-1,-2,{}\nb,-1,-2,{}".format(*cells))
        assert "is not a number" in refusal(likelihoods, path)


@pytest.mark.parametrize("save", [lambda row: row.to_frame().T.to_csv(), pd.Series.to_csv])
def test_a_prior_as_pandas_saves_it(write, save):
    weights = {"fire": 0.1, "clear": 0.9}
    assert prior(write("p.csv", save(pd.Series(weights)))) == weights


def test_milliseconds_as_epochs_get_a_warning_before_the_start(write, said):
    path = write("t.csv", "epoch,node,x,y\n1700000000000,0,0,-1\n1700000002000,1,0,-1")
    load_inputs(gather_settings(None, topology="path:2", log_likelihoods=path))
    assert "1,999 of them are empty" in said.text


@pytest.mark.parametrize(
    ("attributes", "options"),
    [
        ({"link quality": 0.5, "x": 1}, {}),
        ({"link-type": "wifi"}, {}),
        ({"it's": "a b"}, {"delimiter": ","}),
        ({"weight": 2}, {"delimiter": "|"}),
        ({"color": "red"}, {"data": ["color"]}),
    ],
)
@pytest.mark.parametrize("edges", [["ab"], ["ab", "bc", "ca"]])
def test_edge_lists_of_networkx(tmp_path, attributes, options, edges):
    nx.write_edgelist(
        nx.Graph([(*edge, attributes) for edge in edges]), tmp_path / "g.txt", **options
    )
    assert links(tmp_path / "g.txt") == pairs(edges)


def test_headers_of_pandas_over_an_edge_list(write, said):
    ring = pd.DataFrame([(1, 2), (2, 3), (3, 4), (4, 1)])
    for text in ring.to_csv(), ring.to_csv(index=False, header=["node1", "node2"]):
        assert links(write("g.csv", text)) == pairs(ring.values)
    assert links(write("g.csv", "node1,node2\na,b\nb,c")) == pairs(["ab", "bc"])
    assert len(links(write("g.csv", "node1,node2\nnode2,node3"))) == 2
    assert "is read as a link" not in said.text
    links(write("g.csv", ring.to_csv(index=False)))
    assert "line 1 ('0 1') is read as a link" in said.text


@pytest.mark.parametrize("size", [3, 4, 30])
@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize(
    ("index", "header"), [(True, True), (False, True), (True, False), (False, False)]
)
def test_adjacency_matrices(write, size, is_named, index, header):
    graph = nx.path_graph(size)
    if is_named and (index or header):
        graph = nx.relabel_nodes(graph, "n{}".format)
    text = nx.to_pandas_adjacency(graph, dtype=int).to_csv(index=index, header=header)
    assert links(write("g.csv", text)) == pairs(graph.edges)


def test_a_matrix_of_numpy_with_weights_and_one_that_is_cut_short(tmp_path, write):
    graph = nx.cycle_graph(25)
    np.savetxt(tmp_path / "g.txt", 2.5 * nx.to_numpy_array(graph))
    assert links(tmp_path / "g.txt") == pairs(graph.edges)
    short = (tmp_path / "g.txt").read_text().splitlines()[:-1]
    assert "25 columns, but 24 rows" in refusal(links, write("g.txt", "\n".join(short)))


def test_json_of_mesh_maps(write, said):
    document = {
        "nodes": [{"node_id": "a"}, {"node_id": "b"}],
        "links": [{"source": "a", "target": "b"}],
    }
    assert list(load_topology(write("g.json", json.dumps(document)))) == ["a", "b"]
    document["links"].append({"source": "b", "target": "gateway"})
    packed = write("g.json.gz", gzip.compress(json.dumps(document).encode()))
    assert list(load_topology(packed)) == ["a", "b", "gateway"]
    assert "not declared, which were added: 'gateway'" in said.text


def test_gml_with_attributes_that_differ_from_its_keys_only_in_case(write):
    text = (
        'graph [ node [ ID "x" id 0 ] node [ id 1 ID "y" ] edge [ Source "survey" source 0 '
        "target 1 ] ]"
    )
    assert links(write("g.gml", text)) == pairs(["01"])


def test_dot_labels_are_what_graphviz_shows(write):
    text = (
        r'graph { a [label="Room\n1"]; b [label="\N x"]; c [label=<<b>Hall</b> '
        r"&amp;<br/>stairs>]; a--b--c }"
    )
    assert list(load_topology(write("g.dot", text))) == ["Room 1", "b x", "Hall & stairs"]
