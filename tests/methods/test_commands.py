"""`plan`, from Python and as a command, and `reproduce`."""

import json

import networkx as nx
import numpy as np
import pytest
import typer
from matplotlib.image import imread
from typer.testing import CliRunner

from beliefmesh.cli import analysis
from coordinator import plan
from coordinator.reproduce import experiments
from node_agent.errors import InputError
from tests.methods.designs import METHODS, graph_of


def command(*words):
    app = typer.Typer()
    app.command()(analysis.plan)
    app.command()(analysis.reproduce)
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def test_plan_prints_the_fields_that_scripts_rely_on():
    found = json.loads(command("plan", "--topology", "karate", "--json"))
    assert (found["nodes"], found["links"], found["diameter"]) == (34, 78, 5)
    assert (found["bridges"], found["cut_nodes"], found["auto"]) == ([["0", "11"]], ["0"], "tree")
    assert set(found["methods"]) == set(METHODS)
    assert all(
        {"rate", "rounds", "messages"} <= entry.keys() for entry in found["methods"].values()
    )
    expected = {"rate": 0.7886, "rounds": 112, "messages": 112 * 156, "rho": 0.095403}
    expected |= {"degree": 17, "self_loops": 422, "deleted_links": 0}
    assert {key: found["methods"]["urw"][key] for key in expected} == pytest.approx(expected, 1e-4)


def test_the_table_has_a_row_for_each_method_and_shows_names_as_they_are(tmp_path):
    links = tmp_path / "links.csv"
    links.write_text("source,target\na,b\nb,[bold]hub\n[bold]hub,a\n[bold]hub,[/x]:smile:\n")
    text = command("plan", "--topology", links)
    assert [line.split()[0] for line in text.splitlines()[3:8]] == list(METHODS)
    assert "diameter 2" in text
    assert "auto: tree has the fewest rounds" in text
    assert "bridges (1): [bold]hub -- [/x]:smile:\ncut nodes (1): [bold]hub\n" in text


def test_a_flag_overrides_the_scenario(tmp_path):
    scenario = tmp_path / "scenario.toml"
    scenario.write_text('topology = "ring:8"\ntolerance = 1e-3\nrho = 0.5\nrounds = 1\n')
    found = json.loads(command("plan", scenario, "--rho", 0.7, "--step", 0.3, "--json"))
    assert (found["nodes"], found["tolerance"], found["auto"]) == (8, 1e-3, "tree")
    assert (found["methods"]["urw"]["rho"], found["methods"]["uniform"]["step"]) == (0.7, 0.3)


def test_auto_is_what_a_run_would_pick_whatever_the_tuning():
    found = plan(nx.complete_bipartite_graph(4, 4), rho=0.1)
    assert found.methods["urw"].rounds > found.methods["tree"].rounds
    assert found.auto == "urw"


@pytest.mark.parametrize("name", ["path:1", "path:2", "barbell:4,2", "scale-free:40,1", "ring:6"])
def test_bridges_and_cut_nodes_are_those_whose_loss_splits_the_graph(name):
    graph = nx.relabel_nodes(graph_of(name), str)

    def splits(nodes, links):
        return nx.number_connected_components(nx.restricted_view(graph, nodes, links)) > 1

    found = plan(graph)
    assert {frozenset(link) for link in found.bridges} == {
        frozenset(link) for link in graph.edges if splits([], [link])
    }
    assert found.cut_nodes == [node for node in graph if splits([node], [])]


def test_the_table_says_what_is_out_of_reach():
    rows = {
        line.split()[0]: line for line in str(plan("path:2500", rho=0.999)).splitlines() if line
    }
    assert "too many rounds" in rows["metropolis"]
    assert "rounding may add" in str(plan("ring:8", tolerance=1e-17))


@pytest.mark.parametrize(
    ("graph", "options", "cause"),
    [
        (nx.Graph([(0, 1), (2, 3)]), {}, "not connected"),
        ("ring:8", {"rho": 1.0}, "does not converge"),
        ("ring:8", {"tolerance": 0}, "between 0 and 1"),
        ("ring:1000000", {}, "limit of 200,000"),
    ],
)
def test_plan_refuses_bad_input(graph, options, cause):
    with pytest.raises(InputError, match=cause):
        plan(graph, **options)


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduce") / "new" / "folder"
    command("reproduce", "--out", out, "--quick")
    return out, json.loads((out / "summary.json").read_text())["experiments"]


def test_reproduce_draws_six_figures(reproduced):
    out, results = reproduced
    assert len(results) == 6
    assert all(imread(out / result["figure"]).std() > 0.05 for result in results.values())


def test_reproduce_finds_what_the_paper_finds(reproduced):
    tree, rho, regular, ratios, irregular, methods = reproduced[1].values()
    assert tree["exact_round"] == 12
    assert tree["errors"]["metropolis"][12] > 0.01
    assert (round(rho["best_rate"], 2), round(rho["uniform_rate"], 2)) == (0.31, 0.56)
    assert min(rho["second_eigenvalue"]) == pytest.approx(rho["best_rate"], abs=1e-6)
    theory = np.interp(rho["measured_rho"], rho["rho"], rho["second_eigenvalue"])
    assert rho["measured_rate"] == pytest.approx(theory, abs=0.03)
    for result in (regular, irregular):
        assert result["errors"]["urw"][-1] < 1e-4 * result["errors"]["metropolis"][-1]
    small, large = ratios["ratios"].values()
    assert small["median"] < large["median"] < ratios["limit"]
    assert max(small["largest"], large["largest"]) < 0.8
    for contest in methods["graphs"].values():
        assert all(errors[-1] <= 1e-9 < errors[-2] for errors in contest["errors"].values())


def test_the_error_on_a_tree_first_grows_and_the_seed_fixes_it():
    first, again, other = (
        experiments.on_a_tree(experiments.PAPER, np.random.default_rng(seed)) for seed in (0, 0, 1)
    )
    assert max(first["errors"]["urw"]) > 1.5
    assert first == again != other


def test_reproduce_refuses_a_file_for_a_folder_and_leaves_it_alone(tmp_path):
    (taken := tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="taken"):
        command("reproduce", "--out", taken)
    assert taken.read_text() == "mine"
