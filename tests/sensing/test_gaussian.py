"""Gaussian beliefs, against filterpy and against arithmetic with 60 digits."""

import math
import shutil
from concurrent.futures import ThreadPoolExecutor

import mpmath
import networkx as nx
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from beliefmesh import Gaussian, InputError, Linear, Node, fuse
from coordinator.inputs.loading import Inputs, request_for
from coordinator.settings import METHODS, Settings
from node_agent.files.sources import GaussianTerm
from node_agent.fusion.certificate import SumError
from node_agent.fusion.motion import ConstantVelocity
from node_agent.fusion.spaces.gaussian import GaussianSpace
from tests import oracle
from tests.commands import beliefmesh, result_in
from tests.conftest import ROOT
from tests.protocol import meshes

DRONE = ROOT / "examples/drone"
F = np.kron([[1, 1], [0, 1]], np.eye(2))
Q = 0.09 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))


def covariance_with(rng, size, condition):
    turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
    return turn * np.geomspace(1, 1 / condition, size) @ turn.T


def reading_of(rng, state, condition=10.0, scale=1.0):
    rows = int(rng.integers(1, 4))
    H, R = rng.standard_normal((rows, state.size)), scale**2 * covariance_with(rng, rows, condition)
    return Linear(H @ state + np.linalg.cholesky(R) @ rng.standard_normal(rows), H, R)


@pytest.mark.parametrize("method", METHODS)
def test_every_node_is_a_kalman_filter(coordinate, method):
    rng, state, first = np.random.default_rng(0), np.zeros(4), Gaussian([1, -1, 0, 0], 4)
    readings = []
    for _ in range(200):
        state = F @ state + np.linalg.cholesky(Q) @ rng.standard_normal(4)
        readings.append([reading_of(rng, state) if rng.random() < 0.8 else None for _ in range(3)])
    hub = coordinate(
        "path:3" if method == "metropolis" else "ring:3", "--method", method, "--timeout", 60
    )

    def follow(index):
        """One node brings its own dynamics, and the others have the mesh track for them."""
        with Node(
            index, coordinator=hub.address, hypotheses=first, motion={"acceleration": 0.3}
        ) as node:
            beliefs = [node.fuse(readings[0][index])]
            for own in readings[1:]:
                moved = Gaussian(F @ beliefs[-1].mean, F @ beliefs[-1].covariance @ F.T + Q)
                beliefs.append(node.fuse(own[index], prior=None if index else moved))
            return beliefs

    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(follow, range(3)))
    hub.ends()
    centre = KalmanFilter(4, 1)
    centre.x, centre.P, centre.F, centre.Q = first.mean, first.covariance, F, Q
    for own, *beliefs in zip(readings, *found, strict=True):
        for reading in filter(None, own):
            centre.dim_z = reading.z.size
            centre.update(reading.z, reading.R, reading.H)
        deviations = np.sqrt(centre.P.diagonal())
        for belief in beliefs:
            assert (abs(belief.mean - centre.x) / deviations).max() < 1e-6
            assert (
                abs(belief.covariance - centre.P) / np.outer(deviations, deviations)
            ).max() < 1e-6
            assert belief.error_bound <= 1e-6
        centre.predict()


def distance_from_exact(mean, covariance, prior, readings):
    """Pinsker's bound, which is never below the total variation."""
    with mpmath.workdps(60):
        exact = lambda values: mpmath.matrix(values.tolist())  # noqa: E731
        precision = exact(prior.covariance) ** -1
        pull = precision * exact(prior.mean)
        for each in readings:
            weighed = exact(each.H).T * exact(each.R) ** -1
            precision, pull = precision + weighed * exact(each.H), pull + weighed * exact(each.z)
        shift, ratio = exact(mean) - precision**-1 * pull, precision * exact(covariance)
        trace = sum(ratio[i, i] for i in range(mean.size))
        divergence = (
            trace - mean.size - mpmath.log(mpmath.det(ratio)) + (shift.T * precision * shift)[0]
        ) / 2
        return min(1.0, float(mpmath.sqrt(abs(divergence) / 2)))


@pytest.mark.parametrize(
    "options", meshes.METHODS[:6], ids=lambda options: "-".join(options.values())
)
def test_the_bound_holds_when_ill_conditioned_and_far_from_the_origin(options):
    bounds = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        size, graph = int(rng.integers(1, 6)), nx.relabel_nodes(meshes.random_graph(rng, 5), str)
        state = rng.choice([0, 5e6]) + rng.standard_normal(size)
        condition, scale = rng.choice([1, 1e4, 1e10], 2), rng.choice([1, 1e-2, 1e-4])
        prior = Gaussian(
            state + rng.standard_normal(size) / condition[0] ** 0.5,
            covariance_with(rng, size, condition[0]),
        )
        if seed % 4 == 0:
            prior = Gaussian(np.zeros(size), 1e14)
        readings = [reading_of(rng, state, condition[1], scale) for _ in graph]
        space = GaussianSpace.of(prior)
        sources = {
            name: GaussianTerm(space, *space.term(own))
            for name, own in zip(graph, readings, strict=True)
        }
        request = request_for(
            Settings(tolerance=rng.choice([1e-2, 1e-6]), **options), graph, space, None, True
        )
        for belief in meshes.Watched(Inputs(graph, request, sources, {})).run().returned[::2]:
            bounds.append(belief.report.error_bound)
            assert (
                distance_from_exact(*space.split(belief.report.posterior), prior, readings)
                <= bounds[-1]
            ), seed
    assert np.median(bounds) <= 1e-2, "bounds near 1 would hold for any answer"


def test_fuse_in_utm_coordinates_and_in_100_dimensions():
    east = np.array([500_000.0, 5_572_094.0])
    prior, reading = Gaussian(east, 25), Linear(east + 1, np.eye(2), 1e-4)
    result = fuse("ring:3", {0: reading, 1: reading, 2: None}, prior=prior)
    assert (
        distance_from_exact(result.mean, result.covariance, prior, [reading] * 2)
        <= result.error_bound
        <= 1e-6
    )
    result = fuse(
        "path:2",
        dict.fromkeys([0, 1], Linear(np.arange(100), np.eye(100), 2)),
        prior=Gaussian(np.zeros(100), 1),
    )
    assert result.beliefs[1].mean == pytest.approx(np.arange(100) / 2)
    assert result.error_bound <= 1e-6


def test_covariances_stay_definite_for_100_000_epochs():
    space, motion = GaussianSpace.of(Gaussian([0, 0], 1e6)), ConstantVelocity(1e-4)
    terms, states = space.terms([Linear(0.0, [1, 0], 1e-12)]), space.state_of(None)[None]
    for _ in range(100_000):
        prior = motion.predict(space, states, 1, 1.0)
        (state,) = states = space.states_after(terms, SumError(0, 0), prior)
        assert state[3] == state[4] and state[2] > 0 and state[2] * state[5] > state[3] ** 2


def test_bad_arguments_are_refused_and_leave_the_mesh_usable(coordinate):
    with Node(
        "0", coordinator=coordinate("path:1").address, hypotheses=Gaussian([0, 0], 1)
    ) as node:
        for cause, call in {
            "not positive definite": lambda: node.fuse(None, Gaussian([0, 0], [[1, 2], [2, 1]])),
            "not symmetric": lambda: node.fuse(Linear([0, 0], np.eye(2), [[1, 0.5], [0, 1]])),
            "NaN": lambda: node.fuse(Linear(math.nan, [1, 0], 1)),
            "H needs 2 rows": lambda: node.fuse(Linear([0, 0], [1, 0], 1)),
            "H has 3 columns": lambda: node.fuse(Linear(0, [1, 0, 0], 1)),
            "must be Linear": lambda: node.fuse([0, -1]),
            "must be a Gaussian of 2": lambda: node.fuse(None, Gaussian([0], 1)),
            "1 to 100 numbers": lambda: Gaussian(np.zeros(101), 1),
        }.items():
            with pytest.raises(InputError, match=cause):
                call()
        belief = node.fuse(Linear(2, [1, 0], 1))
    assert (belief.epoch, belief.mean.tolist()) == (0, pytest.approx([1, 0]))


def test_the_example_tracks_in_three_dimensions_and_is_drawn(page, tmp_path):
    beliefmesh("run", DRONE, "--verify", "--all-beliefs", "--method=tree", "--out", tmp_path)
    truth = [[float(row[axis]) for axis in "xyz"] for row in oracle.rows_of(DRONE / "truth.csv")]
    mean, covariance = (np.load(tmp_path / f"{name}.npy") for name in ("mean", "covariance"))
    assert (mean.shape, covariance.shape) == ((150, 6), (150, 6, 6))
    assert np.median(np.linalg.norm(mean[:, :3] - truth, axis=1)) < 0.15
    assert "verified" in beliefmesh("verify", DRONE, "--out", tmp_path).stdout
    draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance[-1, :2, :2], 100_000)
    radius = result_in(tmp_path)["epochs"][-1]["radius"]
    assert np.mean(np.hypot(*draws.T) < radius) == pytest.approx(0.95, abs=0.003)
    page.open(tmp_path / "report.html")
    assert math.dist(*page.centres("#heat .ellipse"), *page.centres("#marks .ring")) < 1


def test_a_users_model_works_unchanged_and_a_faulty_anchor_is_named(write, tmp_path, monkeypatch):
    folder = shutil.copytree(DRONE, tmp_path / "drone")
    write(
        "mine.py",
        "from beliefmesh import SensorModel\nclass Tape(SensorModel):\n    def expected(self, "
        "dx, dy, dz):\n        return (dx**2 + dy**2 + dz**2) ** 0.5",
    )
    write(
        "drone/sensors.csv", (DRONE / "sensors.csv").read_text().replace("roof,6,5,6", "roof,6,5,9")
    )
    beliefmesh("simulate", folder, "--method=tree", "--out", tmp_path / "built-in")
    write(
        "drone/scenario.toml",
        (DRONE / "scenario.toml").read_text().replace('"range"', '"mine:Tape"'),
    )
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{ROOT}")
    beliefmesh("run", folder, "--method=tree", "--out", tmp_path / "own", stdin=None)
    assert np.allclose(
        *(np.load(tmp_path / each / "mean.npy") for each in ("own", "built-in")), atol=1e-6
    )
    assert [suspect["name"] for suspect in result_in(tmp_path / "own")["suspects"]] == ["roof"]


@pytest.mark.parametrize("model", ["bearing", "rss"])
@pytest.mark.parametrize("motion", ["", "[motion]\nsigma = 0.2"], ids=["still", "tracked"])
def test_verify_linearizes_as_the_nodes_do(write, tmp_path, model, motion):
    """The first guess lies due west of one sensor, where its bearing wraps round."""
    rng, places = np.random.default_rng(0), np.array([[9.0, 2.0], [0.0, -4.0], [-3.0, 7.0]])
    dx, dy = ([1.2, 1.9] - places).T
    if model == "bearing":
        exact = np.degrees(np.arctan2(dy, dx))
    else:
        exact = -59 - 20 * np.log10(np.hypot(dx, dy))
    values = exact + rng.standard_t(2, (20, 3))
    readings = (f"{epoch},{node},{value}" for (epoch, node), value in np.ndenumerate(values))
    sensors = (f"{node},{x},{y},0,1" for node, (x, y) in enumerate(places))
    write("readings.csv", "\n".join(["epoch,node,value", *readings]))
    write("sensors.csv", "\n".join(["node,x,y,z,sigma", *sensors]))
    write(
        "scenario.toml",
        f"topology = 'path:3'\n[gaussian]\nmean = [1, 2]\nsigma = 1\n{motion}\n[sensors]\n"
        f"model = '{model}'\nnoise = 'student'\ntable = 'sensors.csv'\nreadings = 'readings.csv'",
    )
    beliefmesh("simulate", ".", "--verify", "--out=out", cwd=tmp_path)
    assert max(entry["verified_error"] for entry in result_in(tmp_path / "out")["epochs"]) < 1e-9
