"""The spectrum of a Laplacian: all of it on small graphs, safe bounds on its ends on large ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh, splu

from topologies.distances import two_colouring
from topologies.errors import TopologyError
from topologies.matrices import Array, Sparse, degrees, laplacian

DENSE_NODES_MAX = 512
_SOLVER_TOLERANCE = 1e-5
_MARGIN = 1e-3  # a hundred times what the solver may be off by
_NARROW_ENVELOPE = 60_000_000
_RESTARTS_MAX = 300


@dataclass(frozen=True)
class Modes:
    """Eigenvalues but the 0 of agreement, and the eigenvectors as columns."""

    values: Array
    vectors: Array


class Spectrum:
    """Of the Laplacian of a connected graph with `weights`, or of D^-1/2 L D^-1/2 if normalized."""

    def __init__(self, weights: Sparse, *, normalized: bool = False) -> None:
        self._weights = weights
        self.count: int = weights.shape[0]
        self.stretch: Array = np.sqrt(degrees(weights)) if normalized else np.ones(self.count)
        """The eigenvector of 0."""
        shrink = sparse.diags_array(1 / self.stretch)
        self._matrix = sparse.csr_array(shrink @ laplacian(weights) @ shrink)
        diagonal = self._matrix.diagonal()
        self._ceiling = 2 * float(diagonal.max())
        self._is_even = bool(np.ptp(diagonal) < 1e-12)

    @cached_property
    def modes(self) -> Modes | None:
        if self.count > DENSE_NODES_MAX:
            return None
        values, vectors = np.linalg.eigh(self._matrix.toarray())
        return Modes(values[1:], vectors[:, 1:])

    @cached_property
    def lowest(self) -> float:
        """ν₂, or a little less."""
        if self.count <= DENSE_NODES_MAX:
            return float(self._dense_values[1])
        return self._smallest(self._matrix, self.stretch)

    @cached_property
    def highest(self) -> float:
        """ν_max, or a little more."""
        return self._ceiling if self.alternates else self.highest_within

    @cached_property
    def highest_within(self) -> float:
        """Likewise, but passing over the alternating mode."""
        if self.count <= DENSE_NODES_MAX:
            return float(self._dense_values[-2 if self.alternates else -1])
        if self.alternates:  # then the spectrum is its own mirror image
            return self._ceiling - self.lowest
        flipped = self._ceiling * sparse.eye_array(self.count, format="csr") - self._matrix
        return self._ceiling - self._smallest(flipped, None)

    @cached_property
    def alternates(self) -> bool:
        """Whether ±1 on the two sides is an eigenvector, as on a regular bipartite graph."""
        return self._is_even and two_colouring(self._weights) is not None

    @cached_property
    def _dense_values(self) -> Array:
        return np.asarray(np.linalg.eigvalsh(self._matrix.toarray()), dtype=np.float64)

    @cached_property
    def _is_narrow(self) -> bool:
        """Whether the matrix can be ordered into a band, in which case it factors cheaply."""
        order = csgraph.reverse_cuthill_mckee(self._matrix, symmetric_mode=True)
        banded = self._matrix[order][:, order]
        first_columns = np.minimum.reduceat(banded.indices, banded.indptr[:-1])
        envelope = int((np.arange(self.count) - first_columns).sum())
        return envelope <= min(_NARROW_ENVELOPE, self.count**2 // 20)

    def _smallest(self, matrix: Sparse, null_vector: Array | None) -> float:
        """Lanczos is quick on expanders and hopeless on rings, and shift-invert is the reverse."""
        null = (
            np.zeros(self.count)
            if null_vector is None
            else null_vector / np.linalg.norm(null_vector)
        )
        start = np.random.default_rng(0).standard_normal(self.count)

        def solve(apply: LinearOperator, which: str) -> float:
            operator = LinearOperator(matrix.shape, apply, dtype=np.float64)
            values = eigsh(
                operator, 1, which=which, v0=start, ncv=24, tol=_SOLVER_TOLERANCE,
                maxiter=_RESTARTS_MAX, return_eigenvectors=False,
            )  # fmt: skip
            return float(values[0])

        def lanczos() -> float:
            return solve(lambda x: matrix @ x + self._ceiling * (null @ x) * null, "SA")

        def shift_invert() -> float:
            shift = 1e-13 * self._ceiling
            factors = splu(
                sparse.csc_array(matrix + shift * sparse.eye_array(self.count)),
                permc_spec="MMD_AT_PLUS_A",
                options={"SymmetricMode": True, "DiagPivotThresh": 0.0},
            )

            def invert(x: Array) -> Array:
                y: Array = factors.solve(x - (null @ x) * null)
                return y - (null @ y) * null

            return 1 / solve(invert, "LA") - shift

        for attempt in (shift_invert, lanczos) if self._is_narrow else (lanczos, shift_invert):
            try:
                return max(0.0, attempt() * (1 - _MARGIN))
            except ArpackNoConvergence:
                continue
        raise TopologyError("the graph's spectrum could not be bounded; --method tree needs none")
