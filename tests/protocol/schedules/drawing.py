"""Draws a schedule from a seed.

A basic schedule comes from the seed's main stream of random numbers. Each *variation* then changes
it, from a stream of its own. A seed that once found a rare fault therefore goes on giving the same
schedule under the same variations, however many are added later.
"""

import zlib
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from tests.protocol import meshes
from tests.protocol.schedules.sensors import Sensors
from tests.protocol.schedules.spaces import Cells, Gaussians, Labels

TIMEOUT_S = 5.0
SPARE_NODES = 2
"""How many nodes a rewiring may add."""
_JUMP_M = 7.0
"""A filter would take a jump of a few sigmas for noise, and rightly lag behind it."""

KINDS = ("recorded",) * 6 + ("program",) * 2 + ("live",) * 2 + ("stepped clock",)
PHASES = ("joining", "regularizing", "a round", "the last round", "replanning", "healing")
LATER_PASS = "a later pass"
"""Only a schedule with sensors has this phase."""
_PHASES_BEFORE_A_FAULT = PHASES[:4]
_BASIC_FAULTS = (
    "kill",
    "restart",
    "freeze",
    "cut",
    "partition",
    "isolate",
    "coordinator",
    "rewiring",
)
_FAULTS_WITH_STEPPED_CLOCK = ("kill", "cut", "partition", "coordinator", "coordinator")
FAULTS = (*_BASIC_FAULTS, "frozen coordinator")


@dataclass(frozen=True)
class Schedule:
    seed: int
    kind: str
    graph: nx.Graph
    space: Labels | Gaussians | Sensors
    epochs: int
    """How many epochs of evidence there are. A run without end goes round them."""
    method: dict
    tolerance: float
    period_s: float | None
    """Only a live run has one."""
    faults: tuple[tuple[str, str], ...]
    """Each fault, after the phase in which it is to strike."""
    pause_s: float
    """The longest that a node with a recording is busy before an epoch."""
    loss: float
    delay_s: float
    has_batches: bool
    rng: np.random.Generator
    """The rest of the main stream, for the choices that are made while the schedule plays."""


def draw(seed, variations=None):
    """`variations` names those to apply. By default they all are."""
    schedule = _basic_schedule(seed)
    for name in VARIATIONS if variations is None else variations:
        own_stream = np.random.default_rng([seed, zlib.crc32(name.encode())])
        schedule = VARIATIONS[name](schedule, own_stream)
    return schedule


def _basic_schedule(seed):
    """The order of the draws is part of what a seed means. Add a variation, and leave it alone."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    is_large = rng.random() < 0.06
    nodes = int(rng.integers(9, 26) if is_large else rng.integers(2, 9))
    epochs = int(rng.choice([1, 2, 3, 5]))
    is_grid = rng.random() < 0.3
    count = Cells.count if is_grid else int(rng.integers(1, 6))
    evidence = meshes.random_evidence(rng, nodes + SPARE_NODES, epochs, count)
    graph = meshes.random_graph(rng, nodes)
    prior = meshes.random_prior(rng, count)
    is_live = kind in ("live", "stepped clock")
    return Schedule(
        seed=seed,
        kind=kind,
        graph=graph,
        space=Cells(evidence, prior, {"sigma": 0.8}) if is_grid else Labels(evidence, prior),
        epochs=epochs,
        method=meshes.METHODS[seed % len(meshes.METHODS)],
        tolerance=float(rng.choice([1e-3, 1e-6, 1e-9])),
        period_s=float(rng.choice([0.4, 1, 2], p=[0.2, 0.4, 0.4])) if is_live else None,
        faults=_basic_faults(rng, kind),
        pause_s=float(rng.choice([0, 0, 1, 7])),
        loss=float(rng.choice([0, 0, 0.02, 0.1])),
        delay_s=float(rng.choice([0.001, 0.02])),
        has_batches=rng.random() < 0.3,
        rng=rng,
    )


def _basic_faults(rng, kind):
    """The first fault cannot wait for a replanning or a healing, as only a fault brings one."""
    choices = _FAULTS_WITH_STEPPED_CLOCK if kind == "stepped clock" else _BASIC_FAULTS
    faults = []
    for _ in range(rng.integers(1, 6)):
        phase = rng.choice(PHASES if faults else _PHASES_BEFORE_A_FAULT)
        faults.append((str(phase), str(rng.choice(choices))))
    return tuple(faults)


def _with_gaussians(schedule, rng):
    """Some of the schedules over labels get a Gaussian belief, with linear readings."""
    if schedule.space.name != "labels" or rng.random() >= 0.25:
        return schedule
    motion = rng.choice([None, {"sigma": 0.3}, {"acceleration": 0.5}])
    has_velocities = motion is not None and "acceleration" in motion
    size = int(rng.choice([2, 4]) if has_velocities else rng.integers(1, 4))
    mean, root = 3 * rng.standard_normal(size), rng.standard_normal((size, size))

    shape = schedule.space.evidence.shape[:2]
    rows = rng.standard_normal((*shape, size))
    deviations = rng.choice([0.3, 1, 10], shape)
    values = rows @ (mean + rng.standard_normal(size)) + deviations * rng.standard_normal(shape)
    evidence = np.dstack([rows, values, deviations**2])

    covariance = root @ root.T + np.eye(size)
    space = Gaussians(evidence, mean, covariance, motion, schedule.period_s or 1.0)
    return replace(schedule, space=space, tolerance=max(schedule.tolerance, space.tolerance_min))


def _with_label_motion(schedule, rng):
    """Half of the schedules over labels track them, by `stay` or by a table with some zeros."""
    space = schedule.space
    if space.name != "labels" or rng.random() >= 0.5:
        return schedule
    if rng.random() < 0.5:
        motion = {"stay": float(rng.choice([0.2, 0.9, 1]))}
    else:
        shape = space.count, space.count
        weights = np.eye(space.count) + rng.random(shape) * (rng.random(shape) < 0.6)
        labels = [str(label) for label in range(space.count)]
        rows = (dict(zip(labels, row, strict=True)) for row in weights.tolist())
        motion = {"transitions": dict(zip(labels, rows, strict=True))}
    return replace(schedule, space=replace(space, motion=motion))


def _with_frozen_coordinator(schedule, rng):
    """In some schedules this takes the place of one of the faults."""
    if rng.random() >= 0.15:
        return schedule
    faults = list(schedule.faults)
    place = rng.integers(len(faults))
    phase, _ = faults[place]
    faults[place] = phase, "frozen coordinator"
    return replace(schedule, faults=tuple(faults))


def _with_sensors(schedule, rng):
    """A few of the schedules over a grid get a Gaussian with ranges or bearings, on a new graph.

    The sensors stand round a yard. The first guess is vague as a rule, and the target jumps once
    among the epochs, so that there are searches. Half of the faults wait for a later pass.
    """
    if schedule.space.name != "grid" or rng.random() >= 0.09:
        return schedule
    nodes = int(rng.integers(4, 7))
    angles = 2 * np.pi * np.r_[np.arange(nodes), 0.5 + np.arange(SPARE_NODES)] / nodes
    radii = rng.uniform(8, 12, (len(angles), 1))
    places = radii * np.column_stack([np.cos(angles), np.sin(angles)])
    before, towards = rng.uniform(-5, 5, (2, 2))
    across = 0.2 * towards - before
    after = before + _JUMP_M * across / np.linalg.norm(across)
    jump_epoch = rng.integers(2, 4)
    motion = rng.choice([None, {"sigma": 0.1}, {"sigma": 0.1}, {"acceleration": 0.1}])
    epochs = 30
    if schedule.kind == "recorded":
        epochs = 2 if motion is None else 6  # Without motion, every epoch is a search.
    truth = np.where(np.arange(epochs)[:, None] < jump_epoch, before, after)

    deviation = float(rng.choice([2, 30, 300]))
    mean, deviations = before + min(deviation, 30) * rng.standard_normal(2), [deviation] * 2
    if motion is not None and "acceleration" in motion:
        mean, deviations = np.r_[mean, 0, 0], [*deviations, 1.0, 1.0]
    period_s = None if schedule.period_s is None else 2.0
    space = Sensors(
        evidence=np.empty(0),
        mean=mean,
        covariance=np.diag(np.square(deviations)),
        motion=motion,
        period_s=period_s or 1.0,
        model=str(rng.choice(["range", "bearing"])),
        dof=rng.choice([None, 4.0]),
        places=places,
        truth=truth,
    )
    return replace(
        schedule,
        graph=meshes.random_graph(rng, nodes),
        space=space.with_readings(rng),
        epochs=epochs,
        tolerance=max(schedule.tolerance, space.tolerance_min),
        period_s=period_s,
        faults=tuple(
            (LATER_PASS if rng.random() < 0.5 else phase, fault) for phase, fault in schedule.faults
        ),
    )


VARIATIONS = {
    "gaussians": _with_gaussians,
    "label motion": _with_label_motion,
    "frozen coordinator": _with_frozen_coordinator,
    "sensors": _with_sensors,
}
