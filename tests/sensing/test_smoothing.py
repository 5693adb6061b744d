"""`--smooth` gives the exact smoother of the model that the filter ran."""

import numpy as np
import pytest

from beliefmesh import SensorModel
from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from coordinator.results import RunRecorder, smoothing
from coordinator.simulator import Weather, parse_faults, simulate
from node_agent.fusion.motion import Stay
from node_agent.fusion.run import Run
from node_agent.fusion.smoothing import Join, step_back
from node_agent.fusion.spaces import space_of
from tests import oracle
from tests.commands import result_in, write_arrays
from tests.sensing import smoothers
from tests.sensing.inprocess import presences, result_of, save_table
from tests.sensing.test_passes import circling, scenario  # noqa: F401
from tests.sensing.test_presence import flat, packets  # noqa: F401

X, Y = (0, 11, 1), (0, 2, 0.5)
GRID = f"[grid]\nx = {list(X)}\ny = {list(Y)}\n"
CELLS = oracle.axis(*X), oracle.axis(*Y)
ONE_WAY = np.array([[0.7, 0.3, 0], [0, 0.9, 0.1], [0.5, 0, 0.5]])
MODELS = {
    "stay": ("[motion]\nstay = 0.8", smoothers.stay_logs(0.8, 3)),
    "never moves": ("[motion]\nstay = 1", smoothers.stay_logs(1, 3)),
    "always moves": ("[motion]\nstay = 0", smoothers.stay_logs(0, 3)),
    "transitions": ("[motion]\ntransitions = 'moves.csv'", smoothers.log_of(ONE_WAY)),
    "wide walk": (f"{GRID}[motion]\nsigma = 1.5", smoothers.walk_logs(*CELLS, 1.5)),
    "narrow walk": (f"{GRID}[motion]\nsigma = 0.02", smoothers.walk_logs(*CELLS, 0.02)),
    "no walk": (f"{GRID}[motion]\nsigma = 0", smoothers.walk_logs(*CELLS, 0)),
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(smoothing, "_BLOCK_ROWS_MAX", 7)


@pytest.fixture
def smoothed(tmp_path):
    """Simulates a run on nodes x epochs x K log-likelihoods, and gives its smoothed posteriors."""

    def run(sections, evidence, kills=(), cuts=(), method="tree"):
        save_table(tmp_path / "moves.csv", "from,0,1,2", [(i, *r) for i, r in enumerate(ONE_WAY)])
        (tmp_path / "scenario.toml").write_text(f"topology = 'path:{len(evidence)}'\n{sections}")
        flags = {"log_likelihoods": write_arrays(tmp_path / "in", evidence), "method": method}
        inputs = load_inputs(gather_settings(tmp_path, smooth=True, out=tmp_path / "out", **flags))
        with RunRecorder(inputs) as record:
            simulate(inputs, record, Weather(), parse_faults(kills, cuts, inputs.graph))
        return np.load(tmp_path / "out/smoothed/posterior.npy")

    return run


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("scale", [0.5, 1500], ids=["mild", "underflowing"])
def test_it_is_forward_backward_from_the_raw_likelihoods(smoothed, tmp_path, model, scale):
    sections, moves = MODELS[model]
    evidence = np.random.default_rng(1).normal(0, scale, (3, 20, len(moves)))
    evidence[0, 5, 1] = -np.inf
    expected = smoothers.forward_backward(evidence.sum(axis=0), moves)
    assert_close(smoothed(sections, evidence, method="urw"), expected)
    assert [path.name for path in (tmp_path / "out/smoothed").iterdir()] == ["posterior.npy"]


def test_a_jump_goes_through_cells_that_the_stored_posteriors_have_lost(smoothed, tmp_path):
    x = np.tile(CELLS[0], len(CELLS[1]))
    evidence = np.zeros((2, 12, x.size))
    evidence[0, :4], evidence[1, 8:] = -3000 * (x - 1) ** 2, -3000 * (x - 10) ** 2
    expected = smoothers.forward_backward(evidence.sum(axis=0), smoothers.walk_logs(*CELLS, 0.04))
    assert_close(smoothed(f"{GRID}[motion]\nsigma = 0.04", evidence), expected)
    assert expected[6] @ (np.load(tmp_path / "out/posterior.npy")[6] == 0) > 0.99


def test_tracks_are_smoothed_side_by_side_and_a_missing_tail_cuts_only_its_own():
    run = Run(space_of(2), motion=Stay(1))
    posteriors = np.array([[1, 0], [1, 0], [1, 0], [0.5, 0.5], [0.5, 0.5], [0.5, 0.5]])
    later = np.array([[0, 1], [0, 1], [1, 1e-200], [0.1, 0.9], [0.1, 0.9], [np.nan] * 2])
    tails = np.full((6, 2), np.nan)
    tails[0, 1] = -2000
    joins = np.array([Join.MOVED] * 3 + [Join.STILL, Join.CUT, Join.MOVED], np.uint8)
    found, are_lacking = step_back(run, posteriors, tails, joins, later)
    assert_close(found, [[0, 1], [1, 0], [1, 0], [0.1, 0.9], [0.5, 0.5], [0.5, 0.5]])
    assert are_lacking.tolist() == [False, True, False, False, False, False]


def test_nothing_crosses_a_contradictory_epoch(smoothed, tmp_path):
    sections, moves = MODELS["stay"]
    evidence = np.random.default_rng(2).normal(0, 0.5, (2, 12, 3))
    evidence[0, 6, :2] = evidence[1, 6, 2] = -np.inf
    found, total = smoothed(sections, evidence), evidence.sum(axis=0)
    total[6] = 0
    assert_close(found[:6], smoothers.forward_backward(total[:6], moves))
    assert_close(found[7:], smoothers.forward_backward(total, moves)[7:])
    row = oracle.rows_of(tmp_path / "out/smoothed.csv")[6]
    assert np.isnan(found[6]).all() and (row["status"], row["hypothesis"]) == ("contradictory", "")


def test_losing_a_node_does_not_cut_the_track(smoothed, tmp_path):
    sections, moves = MODELS["stay"]
    evidence = np.random.default_rng(3).normal(0, 0.5, (3, 300, 3))
    found = smoothed(sections, evidence, kills=["2@4"])
    is_left_out = np.array([bool(e["excluded"]) for e in result_in(tmp_path / "out")["epochs"]])
    assert 0 < is_left_out.sum() < 300
    evidence[2, is_left_out] = 0
    assert_close(found, smoothers.forward_backward(evidence.sum(axis=0), moves))


def test_nothing_crosses_a_change_of_the_part_on_record(smoothed, tmp_path):
    """The path splits into two halves, and later the half that is on record loses a node."""
    sections, moves = MODELS["stay"]
    evidence = np.random.default_rng(4).normal(0, 0.5, (4, 600, 3))
    found = smoothed(sections, evidence, cuts=["1,2@1"], kills=["0@7"])
    entries = result_in(tmp_path / "out")["epochs"]
    change = [entry["excluded"] for entry in entries].index(["0", "1"])
    assert entries[0]["excluded"] == entries[change - 1]["excluded"] == ["2", "3"]
    assert [entry["epoch"] for entry in entries if entry.get("breaks_track")] == [change]
    first_half, second_half = evidence[:2].sum(axis=0), evidence[2:].sum(axis=0)
    assert_close(found[:change], smoothers.forward_backward(first_half[:change], moves))
    assert_close(found[change:], smoothers.forward_backward(second_half, moves)[change:])


def test_labels_stand_still_through_a_silence_and_keep_their_presence(flat, tmp_path):  # noqa: F811
    stays = ["lounge"] * 6 + [None] * 3 + ["kitchen"] * 4 + [None] * 9 + ["bed"] * 4
    log = save_table(tmp_path / "log.csv", "time,node,value", packets(stays))
    flags = {"readings": log, "away_after": 5.0}
    result = result_of(flat, smooth=True, out=tmp_path / "out", **flags)
    still = [6, 7, 8, 13, 14, 15, 16]
    assert [entry["epoch"] for entry in result["epochs"] if entry.get("stood_still")] == still
    sources = load_inputs(gather_settings(flat, **flags)).sources.values()
    total = np.zeros((len(stays), 3))
    for epoch in (epoch for epoch, stay in enumerate(stays) if stay):
        seen = [source.observation(epoch).evidence for source in sources]
        total[epoch] = sum(each for each in seen if each is not None)
    table = np.array([[*r.values()][1:] for r in oracle.rows_of(flat / "transitions.csv")], float)
    moves = np.log(table / table.sum(axis=1, keepdims=True))
    found = np.load(tmp_path / "out/smoothed/posterior.npy")
    assert_close(found, smoothers.forward_backward(total, moves, still))
    rows = oracle.rows_of(tmp_path / "out/smoothed.csv")
    assert [row["presence"] for row in rows] == presences(result) and "away" in presences(result)


class Along(SensorModel):
    """It reads one coordinate, so that the filter is a plain Kalman filter."""

    columns = ("east", "north")

    def expected(self, dx, dy, dz):
        return self.parameters["east"] * dx + self.parameters["north"] * dy


@pytest.mark.parametrize(
    "motion", [{"sigma": 0.4}, {"sigma": 0}, {"acceleration": 0.7}, {"acceleration": 0}], ids=str
)
def test_a_gaussian_matches_filterpys_smoother(tmp_path, motion):
    places = list(np.random.default_rng(5).normal(2, 0.3, (30, 2)))
    places[10:14] = [None] * 4
    heard = [(epoch, at) for epoch, at in enumerate(places) if at is not None]
    rows = [(epoch, node, at[node]) for epoch, at in heard for node in (0, 1)]
    save_table(tmp_path / "r.csv", "epoch,node,value", rows)
    sensors = [(0, 0, 0, 0, 1, 0, 0.5), (1, 0, 0, 0, 0, 1, 0.5)]
    save_table(tmp_path / "s.csv", "node,x,y,z,east,north,sigma", sensors)
    ((key, setting),) = motion.items()
    (tmp_path / "scenario.toml").write_text(
        "topology = 'path:2'\nperiod = 0.5\n[gaussian]\nmean = [0, 0]\nsigma = 3\n"
        f"[motion]\n{key} = {setting}\n[sensors]\nmodel = '{__name__}:Along'\n"
        "noise = 'gaussian'\ntable = 's.csv'\nreadings = 'r.csv'"
    )
    result_of(tmp_path, smooth=True, out=tmp_path / "out")
    means, covariances = smoothers.kalman_smoother(places, 0.25, 3, motion, 0.5)
    assert_close(np.load(tmp_path / "out/smoothed/mean.npy"), means)
    assert_close(np.load(tmp_path / "out/smoothed/covariance.npy"), covariances)


@pytest.mark.parametrize("noise", ["student", "gaussian"])
def test_a_lost_track_does_not_spoil_the_epochs_before_it(scenario, tmp_path, noise):  # noqa: F811
    def run(track):
        folder = scenario(track, seed=1, noise=noise, motion="acceleration = 0.1")
        entries = result_of(folder, smooth=True, out=tmp_path / "out")["epochs"]
        return entries, np.load(tmp_path / "out/smoothed/mean.npy")

    entries, means = run(circling(range(20)) | dict.fromkeys(range(20, 40), (25, -10)))
    assert next(entry["epoch"] for entry in entries if entry.get("searching")) == 20
    # The epoch before a search is in doubt too, so it keeps its own belief and bends no other.
    assert_close(means[19], entries[19]["mean"])
    assert_close(means[:19], run(circling(range(19)))[1])
    (anew,) = [entry["epoch"] for entry in entries[1:] if entry.get("found_anew")]
    assert means[anew - 1].tolist() == entries[anew - 1]["mean"]
    assert np.linalg.norm(means[anew:, :2] - (25, -10), axis=1).max() < 0.5
