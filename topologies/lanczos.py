"""A lower bound on the smallest eigenvalue of a large sparse positive semi-definite matrix.

Lanczos iteration is quick on expanders and hopeless on rings; on the inverse it is the reverse.
It is written out here because a bound needs the number of steps from one random start, which
ARPACK's restarts hide, and because without them it converges on graphs with hubs.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from topologies.errors import TopologyError
from topologies.matrices import Array, Sparse

_MARGIN = 1e-3
_RESIDUAL = 1e-8
_RISK = 1e-9
_STEPS_MIN, _STEPS_MAX = 100, 20_000
_FACTOR_WIDTH_MAX = 4000


def smallest_eigenvalue(matrix: Sparse, ceiling: float, null_vector: Array | None = None) -> float:
    """A thousandth too low. No eigenvalue is above `ceiling`; that of `null_vector` is left out."""
    count = matrix.shape[0]
    null = np.zeros(count) if null_vector is None else null_vector / np.linalg.norm(null_vector)
    width = _factor_width(matrix)
    steps = min(max(width**2 // 1000, _STEPS_MIN), _STEPS_MAX)  # about what factoring would cost
    value = _lanczos(lambda x: matrix @ x + ceiling * (null @ x) * null, count, steps)
    if value is None and width <= _FACTOR_WIDTH_MAX:
        value = _through_inverse(matrix, null, shift=1e-13 * ceiling)
    if value is None:
        raise TopologyError("the graph's spectrum could not be bounded; --method tree needs none")
    return max(0.0, value * (1 - _MARGIN))


def _factor_width(matrix: Sparse) -> int:
    """About the entries in a row of the factors: few if there is a narrow band, or few cycles."""
    count = matrix.shape[0]
    filled = sparse.csr_array(abs(matrix) + sparse.eye_array(count))
    order = csgraph.reverse_cuthill_mckee(filled, symmetric_mode=True)
    banded = filled[order][:, order]
    band = np.arange(count) - np.minimum.reduceat(banded.indices, banded.indptr[:-1])
    cycles = (filled.nnz - count) // 2 - (count - 1)
    return int(min(band.mean(), cycles))


def _through_inverse(matrix: Sparse, null: Array, shift: float) -> float | None:
    factors = splu(
        sparse.csc_array(matrix + shift * sparse.eye_array(null.size)),
        permc_spec="MMD_AT_PLUS_A",
        options={"SymmetricMode": True, "DiagPivotThresh": 0.0},
    )

    def minus_inverse(x: Array) -> Array:
        y: Array = factors.solve(x - (null @ x) * null)
        return (null @ y) * null - y

    value = _lanczos(minus_inverse, null.size, _STEPS_MAX)
    return None if value is None else -1 / value - shift


def _lanczos(apply: Callable[[Array], Array], count: int, steps: int) -> float | None:
    """The operator's lowest eigenvalue, if it is found to within half the margin."""
    vector = np.random.default_rng(0).standard_normal(count)
    vector /= np.linalg.norm(vector)
    before, coupling, next_check = np.zeros(count), 0.0, 1
    diagonal, couplings = [], []
    for step in range(1, steps + 1):
        after = apply(vector)
        after -= coupling * before
        diagonal.append(float(after @ vector))
        after -= diagonal[-1] * vector
        coupling = float(np.linalg.norm(after))
        couplings.append(coupling)
        if step in (next_check, steps) or not coupling:
            next_check = step + 1 + step // 20
            if (value := _settled(np.array(diagonal), np.array(couplings), count)) is not None:
                return value
        before, vector = vector, after / coupling
    return None


def _settled(diagonal: Array, couplings: Array, count: int) -> float | None:
    """The lowest Ritz value, once it has converged or the steps alone vouch for it.

    After m steps it is off by more than ε times the spread of the spectrum with probability at
    most 1.648 √N exp(−√ε (2m − 1)), however the eigenvalues cluster (Kuczyński and Woźniakowski).
    """
    steps = diagonal.size
    (lowest,), vectors = linalg.eigh_tridiagonal(
        diagonal, couplings[:-1], select="i", select_range=(0, 0)
    )
    spread = diagonal.max() + 2 * couplings.max() - lowest
    residual = couplings[-1] * abs(vectors[-1, 0])
    slack = spread * (math.log(1.648 * math.sqrt(count) / _RISK) / (2 * steps - 1)) ** 2
    is_settled = residual <= _RESIDUAL * abs(lowest) or slack <= _MARGIN / 2 * abs(lowest)
    return float(lowest) if is_settled else None
