"""`run` and `simulate`: their output, their exit status and their refusals."""

import os
import pty
import subprocess

import numpy as np
import pytest

from tests import oracle
from tests.commands import BELIEFMESH, beliefmesh, result_in, strict_json, write_arrays

TABLE = """epoch,node,fire,=smoke,[red]clear
0,0,-0.2,-1.9,-inf
0,1,-1.1,-0.1,-2.5
0,2,-0.3,-0.3,-0.3
1,0,0,-inf,-inf
1,1,-inf,0,0
2,1,-9,-1,-2
2,2,-1,-1,-2
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    return tmp_path / "table.csv"


@pytest.fixture
def evidence():
    return np.random.default_rng(0).standard_normal((6, 3, 7))


@pytest.fixture
def wheel(evidence, tmp_path):
    return ["--topology", "wheel:6", "--log-likelihoods", write_arrays(tmp_path / "ll", evidence)]


def test_out_holds_every_file_and_json_prints_the_same_result(wheel, evidence, tmp_path):
    out = tmp_path / "out"
    done = beliefmesh("run", *wheel, "--out", out, "--json", "--verify", "--all-beliefs")
    result = result_in(out)
    assert (strict_json(done.stdout), done.stderr) == (result, "")
    assert result["format"] == 1
    assert result["plan"].items() >= {"method": "urw", "links": 10, "self_loops": 10}.items()
    assert [node["name"] for node in result["nodes"]] == list("012345")
    assert len({node["pid"] for node in result["nodes"]}) == 6
    lines = (out / "epochs.jsonl").read_text().splitlines()
    assert list(map(strict_json, lines)) == result["epochs"]
    assert (out / "hypotheses.txt").read_text().split() == list("0123456")
    beliefs, estimates = np.load(out / "beliefs.npy"), oracle.rows_of(out / "estimates.csv")
    assert beliefs.shape == (3, 6, 7)
    assert np.array_equal(np.load(out / "posterior.npy"), beliefs[:, 0])
    for epoch, entry in enumerate(result["epochs"]):
        expected = oracle.posterior(evidence[:, epoch])
        worst = max(oracle.distance(belief, expected) for belief in beliefs[epoch])
        assert worst <= entry["error_bound"] <= 1e-9
        assert entry["verified_error"] == pytest.approx(worst, abs=2e-16)
        assert (entry["status"], entry["excluded"]) == ("ok", [])
        assert [int(top["hypothesis"]) for top in entry["top"]] == [*np.argsort(-expected)[:5]]
        assert entry["messages"] == 20 * entry["rounds"]
        assert entry["bytes"] > 8 * 7 * entry["messages"]
        assert int(estimates[epoch]["hypothesis"]) == expected.argmax()


@pytest.mark.parametrize("method", ["urw", "chebyshev", "tree"])
def test_simulate_equals_run_bit_for_bit(method, wheel, tmp_path):
    options = [*wheel, "--method", method, "--all-beliefs", "--out"]
    beliefmesh("run", *options, tmp_path / "real")
    beliefmesh("simulate", *options, tmp_path / "virtual", "--loss", 0.1, "--delay", 20)
    real, virtual = ((tmp_path / run / "beliefs.npy").read_bytes() for run in ("real", "virtual"))
    assert real == virtual


def test_a_network_seed_replays_a_simulation(wheel):
    def epochs(seed):
        options = ["--loss", 0.1, "--kill", "3@9", "--network-seed", seed, "--json"]
        return strict_json(beliefmesh("simulate", *wheel, *options, status=3).stdout)["epochs"]

    assert epochs(1) == epochs(1) != epochs(2)


def test_a_simulated_partition_lists_its_other_parts(evidence, tmp_path):
    folder, out = write_arrays(tmp_path / "ll", evidence), tmp_path / "out"
    options = ["--kill", "5@1", "--cut", "1,2@1", "--out", out, "--all-beliefs", "--verify"]
    done = beliefmesh(
        "simulate", "--topology", "path:6", "--log-likelihoods", folder, *options, status=3
    )
    assert "lost: node 5, in epoch 0" in done.stdout
    entry, beliefs = result_in(out)["epochs"][0], np.load(out / "beliefs.npy")[0]
    assert (entry["status"], entry["excluded"]) == ("degraded", ["0", "1", "5"])
    assert entry["verified_error"] <= entry["error_bound"] <= 1e-9
    (other,) = entry["other_parts"]
    assert (other["nodes"], other["excluded"]) == (["0", "1"], ["2", "3", "4", "5"])
    assert oracle.distance(beliefs[0], oracle.posterior(evidence[:2, 0])) <= 1e-9
    assert oracle.distance(beliefs[2], oracle.posterior(evidence[2:5, 0])) <= 1e-9
    assert np.isnan(beliefs[5]).all()


def test_a_contradictory_epoch_exits_2_and_the_others_are_still_fused(table, tmp_path):
    out = tmp_path / "out"
    options = ["--topology", "ring:4", "--log-likelihoods", table, "--out", out, "--verify"]
    done = beliefmesh("run", *options, status=2)
    assert "no data for 3, which will only relay" in done.stderr
    assert "contradictory evidence rules out every hypothesis in epoch 1" in done.stderr
    entries, posterior = result_in(out)["epochs"], np.load(out / "posterior.npy")
    assert [entry["status"] for entry in entries] == ["ok", "contradictory", "ok"]
    assert (entries[1]["top"], entries[1]["verified_error"]) == ([], 0)
    assert np.isnan(posterior[1]).all()
    assert oracle.distance(posterior[2], oracle.posterior([[-10, -2, -4]])) <= 1e-9
    assert oracle.rows_of(out / "estimates.csv")[2]["hypothesis"] == "'=smoke"


def test_hypotheses_are_matched_by_label_and_take_the_priors_order(tmp_path):
    (tmp_path / "ll").mkdir()
    (tmp_path / "ll/0.csv").write_text("node,[red]a,b,c\n0,0.9,0.2,0.1\n")
    (tmp_path / "ll/1.csv").write_text("node,c,[red]a,b\n1,0.1,0.5,0\n")
    (tmp_path / "prior.csv").write_text("b,c,[red]a\n1,2,3\n")
    (tmp_path / "s.toml").write_text(
        'topology="path:2"\nlikelihoods="ll"\nprior="prior.csv"\nout="o"'
    )
    done = beliefmesh("run", tmp_path / "s.toml")
    assert (tmp_path / "o/hypotheses.txt").read_text() == "b\nc\n[red]a\n"
    expected = np.array([0, 0.02, 1.35]) / 1.37
    assert oracle.distance(np.load(tmp_path / "o/posterior.npy")[0], expected) <= 1e-9
    assert "[red]a      0.985401" in done.stdout


def test_fixed_rounds_exit_0_and_a_missed_tolerance_exits_3(wheel):
    (entry, *_) = strict_json(beliefmesh("run", *wheel, "--rounds", 3, "--json").stdout)["epochs"]
    assert entry["rounds"] == 3
    assert entry["error_bound"] > 1e-3
    done = beliefmesh("run", *wheel, "--tolerance", 1e-18, status=3)
    assert "the tolerance of 1e-18 was missed in 3 epochs" in done.stdout


def test_a_terminal_gets_a_progress_bar(wheel):
    screen, terminal = pty.openpty()
    command, environment = [*BELIEFMESH, "run", *wheel], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.PIPE, env=environment) as run:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # the other end was closed
            pass
        assert b"3 epochs" in run.stdout.read()
    os.close(screen)
    assert b"epochs fused" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rho", 0.4], "it must lie between 0 and 2/5"),
        (["--method", "tree", "--rho", 0.1], "--rho is for --method urw"),
        (["--tolerance", "nan"], "--tolerance must lie between 0 and 1"),
        (["--topology", "wheel:5"], "node '5' is not in the topology"),
        (["--topology", "wheal:6"], "did you mean wheel:N?"),
        (["--topology", "ring:3000"], "use `beliefmesh simulate`"),
        (["--prior", "prior.csv"], "prior.csv: the prior's hypotheses are not those of"),
        (["--log-likelihoods", "missing.csv"], "missing.csv: No such file"),
        (["--log-likelihoods", "clock.csv"], "are not clock times"),
        (["--out", "prior.csv"], "cannot write to prior.csv"),
        (["prior.csv"], "a graph needs --topology"),
        (["--keys", "."], "a key folder holds one"),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(options, message, wheel, tmp_path):
    (tmp_path / "prior.csv").write_text("a,b\n1,2\n")
    (tmp_path / "clock.csv").write_text("epoch,node,a\n0,0,0\n1700000000,0,0\n")
    (tmp_path / "result.json").write_text("earlier")
    done = beliefmesh("run", *wheel, "--out", ".", *options, status=2, cwd=tmp_path)
    (error,) = (line for line in done.stderr.splitlines() if not line.startswith("warning: "))
    assert message in error
    assert (done.stdout, (tmp_path / "result.json").read_text()) == ("", "earlier")
