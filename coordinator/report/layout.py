"""Places the nodes in a drawing: where they stand if that is known, and else by their hops."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from coordinator.report.plot import Point
from coordinator.results import RunRecorder
from node_agent.errors import InputError
from node_agent.files.sensor_table import read_sensor_rows
from node_agent.files.wanted import Wanted
from topologies.distances import hops_from
from topologies.matrices import Array, Sparse

_PIVOTS = 30
_RELAXED_NODES_MAX = 1200
_RELAXED_VISITS_MAX = 30_000_000
_RELAXATIONS = 200
_RELAXED_PAIRS_IN_ALL = 40_000_000
_SETTLING_STEPS = 100


def sensor_positions(record: RunRecorder) -> dict[str, Point]:
    """Return the places that the nodes told, and for the rest those of the sensor table."""
    files, names = record.settings.scenario.sensors, record.inputs.request.names
    known = dict(record.saved.positions) if record.has_started else {}
    if files is not None and not known.keys() >= set(names):
        with contextlib.suppress(InputError):
            rows = read_sensor_rows(
                files, Wanted(names, others_are_errors=False), is_to_be_fitted=True
            )
            known = {
                name: (at["x"], at["y"]) for name, row in rows.items() if (at := row.parameters)
            } | known
    return {name: known[name] for name in names if name in known}


def placed(links: Sparse, names: Sequence[str], known: Mapping[str, Point]) -> Array | None:
    """Return N x 2 coordinates, or None if too few places are known.

    A node whose place is not known is put among its neighbours.
    """
    if len(set(known.values())) < max(2, len(names) / 2):
        return None
    is_known = np.array([name in known for name in names])
    points = np.array([known.get(name, (0.0, 0.0)) for name in names])
    points /= np.abs(points).max()
    fixed = points[is_known]
    points[~is_known] = fixed.mean(axis=0)
    for _ in range(0 if is_known.all() else _SETTLING_STEPS):
        points = links @ points / links.sum(axis=1)[:, None]
        points[is_known] = fixed
    turns = 2.4 * np.flatnonzero(~is_known)  # The golden angle keeps a node's leaves apart.
    points[~is_known] += 0.05 * np.ptp(fixed, axis=0).max() * np.c_[np.cos(turns), np.sin(turns)]
    return points


def laid_out(links: Sparse) -> Array:
    """Return N x 2 coordinates, wider than high. The same graph always gets the same picture."""
    count = links.shape[0]
    if count < 3:
        return np.eye(count, 2, -1)
    points = _by_pivots(links)
    if count <= _RELAXED_NODES_MAX and count * links.nnz <= _RELAXED_VISITS_MAX:
        points = _relaxed(points, csgraph.shortest_path(links, unweighted=True))
    points -= points.mean(axis=0)
    return np.asarray(points @ np.linalg.eigh(points.T @ points)[1][:, ::-1])


def _by_pivots(links: Sparse) -> Array:
    """Place the nodes by classical scaling of their hops to a few nodes that are far apart.

    A little noise is added, so that nodes with the same hops do not land on one spot.
    """
    hops = [hops_from(links, 0)]
    while len(hops) < min(_PIVOTS, links.shape[0]):
        hops.append(hops_from(links, int(np.min(hops, axis=0).argmax())))
    squares = np.array(hops, dtype=np.float64).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(sizes[:2])
    points *= np.max(hops) / np.ptp(points[:, 0])
    return np.asarray(points + np.random.default_rng(0).normal(0, 0.15, points.shape))


def _relaxed(points: Array, hops: Array) -> Array:
    """Move the nodes so that their distances match their hops better, by stress majorization."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    pushes, totals = weights * hops, weights.sum(axis=1, keepdims=True)
    for _ in range(min(_RELAXATIONS, _RELAXED_PAIRS_IN_ALL // hops.size)):
        away = pushes / np.maximum(cdist(points, points), 1e-9)
        points = ((weights - away) @ points + away.sum(axis=1, keepdims=True) * points) / totals
    return points
