import math

import numpy as np
import pytest

from node_agent.files.evidence import EvidenceFiles
from node_agent.files.wanted import Wanted
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.names import file_stem
from tests.inputs.reading import likelihoods, prior, refusal


def test_plain_values_become_logs(write):
    read = likelihoods(write("t.csv", "node,h,i,j\na,0.5,0,3\n"), option="likelihoods")
    assert read["a"][0] == pytest.approx({"h": math.log(0.5), "i": -math.inf, "j": math.log(3)})


def test_node_without_a_row_is_named_as_a_relay(write, said):
    assert list(likelihoods(write("t.csv", "node,h\na,-1\n"))) == ["a"]
    assert "no data for b, which will only relay" in said.text


def test_lone_node_passes_over_other_rows_and_hears_of_a_near_name(write, said):
    files = EvidenceFiles(write("t.csv", "node,h,i\nkitchen,-1,-2\n"))
    sources, hypotheses = files.read(Wanted(["kitchin"], others_are_errors=False))
    assert (sources, hypotheses.labels) == ({}, ["h", "i"])
    assert "did you mean 'kitchen'?" in said.text


@pytest.mark.parametrize(("row", "is_warned"), [("0.2,0.8", True), ("0,-1", False), ("0,0", False)])
def test_probabilities_given_as_logs_get_a_warning(write, said, row, is_warned):
    likelihoods(write("t.csv", f"node,h,i\na,{row}\n"))
    assert ("did you mean --likelihoods?" in said.text) == is_warned


@pytest.mark.parametrize(
    ("option", "rows", "cause"),
    [
        ("log_likelihoods", "kitchn,0,0", "not in the topology; did you mean 'kitchen'?"),
        ("log_likelihoods", "hall,0,0\nhall,0,0", "line 3: node 'hall' has a second row"),
        ("log_likelihoods", "hall,0,nan", "node 'hall' is NaN for hypothesis 'smoke'"),
        ("log_likelihoods", "hall,inf,0", "node 'hall' is +inf for hypothesis 'fire'"),
        ("log_likelihoods", "", "there is no row of data"),
        ("likelihoods", "hall,-0.5,1", "if these are logs, use --log-likelihoods"),
        ("likelihoods", "hall,1e-400,1", "1e-400 is too small for a float64"),
    ],
)
def test_slips_get_a_useful_message(write, option, rows, cause):
    path = write("t.csv", f"node,fire,smoke\n{rows}\n")
    assert cause in refusal(likelihoods, path, ["kitchen", "hall"], option)


@pytest.mark.parametrize("column", ["epoc", "Epochs", "time"])
def test_column_that_looks_like_no_hypothesis_gets_a_warning(write, said, column):
    likelihoods(write("t.csv", f"node,{column},h\na,0,-1\n"))
    assert f"line 1: the column {column!r} is read as a hypothesis" in said.text


def test_folder_holds_tables_and_arrays(write, tmp_path):
    write("a%2Fb.csv", "epoch,node,1,0\n1,a/b,-2,-1\n")
    write("notes.md", "not evidence")
    np.save(tmp_path / "c.npy", [-3.0, -4.0])
    assert likelihoods(tmp_path, ["a/b", "c"]) == {
        "a/b": {1: {"0": -1, "1": -2}},
        "c": {0: {"0": -3, "1": -4}},
    }


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.csv", "a row for node 'b' in the file of node 'a'"),
        ("b.tsv", "node 'b' has a second file"),
        ("bb.csv", "did you mean 'b'?"),
    ],
)
def test_misfiled_table_is_refused(write, tmp_path, name, cause):
    for file in ("b.csv", name):
        write(file, "node,h\nb,-1\n")
    assert cause in refusal(likelihoods, tmp_path)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f4", "<i2", "<f2"])
def test_array_of_any_real_type_and_order(tmp_path, dtype, order):
    np.save(tmp_path / "a.npy", np.array([[-1, -2, -3], [-4, -5, -6]], dtype, order=order))
    assert likelihoods(tmp_path)["a"] == {
        0: {"0": -1, "1": -2, "2": -3},
        1: {"0": -4, "1": -5, "2": -6},
    }


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        ([[0, 0], [0, np.nan]], "epoch 1 is NaN for hypothesis '1'"),
        ([1j], "real numbers"),
        (np.zeros((2, 2, 2)), "its shape must be"),
        ([], "its shape must be"),
    ],
)
def test_unusable_array_is_refused(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    assert cause in refusal(likelihoods, tmp_path)


def test_arrays_saved_one_after_another_are_not_read_as_the_first(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, [-1.0, -2.0])
        np.save(file, [-3.0, -4.0])
    assert "goes on after its array" in refusal(likelihoods, tmp_path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1\n0,1\n", {"0": 0, "1": 1}),
        ("only\n1\n", {"only": 1}),
        ("Site,Lab\nno fire,big fire\n3,1\n", {"no fire": 3, "big fire": 1}),
        ("a, b;c\n0,5;1,5\n", {"a, b": 0.5, "c": 1.5}),
    ],
)
def test_prior(write, text, expected):
    assert prior(write("p.csv", text)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5,0.5\n", "a header of hypotheses and one row"),
        ("a,b\n1,2\n3,4\n", "line 3: a prior is a header"),
        ("a,b\n0,5,0,5\n", "line 2: 4 cells under a header of 2"),
        ("a,b\n1,-1\n", "line 2: the prior is -1 for hypothesis 'b'"),
        ("a,b\n0,0\n", "line 2: the prior gives every hypothesis weight 0"),
        ("a,a\n1,1\n", "line 1: the hypothesis 'a' is repeated"),
    ],
)
def test_unusable_prior_is_refused(write, text, cause):
    assert cause in refusal(prior, write("p.csv", text))


def test_hypotheses_are_matched_by_label_in_any_case():
    run = Hypotheses.of(["fire", "smoke", "clear"])
    assert Hypotheses.of(["Clear", "FIRE", "smoke"]).order_for(run).tolist() == [1, 2, 0]
    message = refusal(Hypotheses.of(["fire", "smok", "clear"]).order_for, run)
    assert message == "it lacks smoke and adds smok; did you mean 'smoke'?"


def test_file_stems_differ_and_stay_in_their_folder(tmp_path):
    names = ["..", ".", "../x", "a/b", "a%2Fb", "a\\b", "/etc", "й" * 900, "й" * 901]
    for name in names:
        (tmp_path / file_stem(name)).write_text("")
    assert len(list(tmp_path.iterdir())) == len(names)
