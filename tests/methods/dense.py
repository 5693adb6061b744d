"""The methods as dense matrix iterations, straight from their equations. No product code."""

import itertools

import networkx as nx
import numpy as np


def adjacency(graph):
    return nx.to_numpy_array(graph, weight=None)


def with_self_loops(a):
    degree = a.sum(axis=1)
    return a + np.diag(degree.max() - degree)


def best_rho(a):
    k = a.sum(axis=1).max()
    sizes = np.abs(np.linalg.eigvalsh(a))
    return 2 / (k + np.sqrt(k**2 - sizes[sizes < k - 1e-9].max() ** 2))


def urw_iterates(a, rho, x0):
    degree = a.sum(axis=1)[:, None]
    before, x = x0, x0 + rho * a @ x0
    yield before
    while True:
        yield x
        before, x = x, before + rho * (a @ x - degree * before)


def urw(a, x0, rho=None):
    if rho is None and a.sum() == 2 * (len(a) - 1):
        rho = 1
    else:
        a = with_self_loops(a)
        rho = rho or best_rho(a)
    return ((len(a) - rho * a.sum() / 2) * x for x in urw_iterates(a, rho, x0))


def _consensus(weights, x0):
    w = weights + np.diag(1 - weights.sum(axis=1))
    return itertools.accumulate(itertools.repeat(w), lambda x, w: w @ x, initial=len(w) * x0)


def metropolis(a, x0):
    degree = a.sum(axis=1)
    return _consensus(a / (np.maximum.outer(degree, degree) + 1), x0)


def uniform(a, x0, step=None):
    nu = np.linalg.eigvalsh(np.diag(a.sum(axis=1)) - a)
    return _consensus(a * (step or 2 / (nu[1] + nu[-1])), x0)


def chebyshev(a, x0):
    degree = a.sum(axis=1)[:, None]
    low, high = np.linalg.eigvalsh(a / np.sqrt(degree * degree.T))[[0, -2]]
    g = (2 * a / degree - (low + high) * np.eye(len(a))) / (2 - low - high)
    sigma, omega = (high - low) / (2 - low - high), 2
    before, y = x0 / degree, g @ (x0 / degree)
    yield a.sum() * before
    while True:
        yield a.sum() * y
        omega = 1 / (1 - sigma**2 * omega / 4)
        before, y = y, omega * g @ y + (1 - omega) * before


def estimates(graph, method, x0, **options):
    """Every node's estimate of the sum after 0, 1, 2, ... rounds."""
    iterate = {"urw": urw, "metropolis": metropolis, "uniform": uniform, "chebyshev": chebyshev}
    return iterate[method](adjacency(graph), x0, **options)


def errors(graph, method, **options):
    """ε₀, ε₁, ..."""
    steps = estimates(graph, method, np.eye(len(graph)), **options)
    return (np.abs(step - 1).max() for step in steps)


def rounds_needed(graph, method, tolerance=1e-9, **options):
    steps = enumerate(errors(graph, method, **options))
    return next(round_ for round_, error in steps if error <= tolerance)
