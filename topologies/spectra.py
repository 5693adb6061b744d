"""The spectrum of a Laplacian: all of it on small graphs, safe bounds on its ends on large ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from topologies.distances import two_colouring
from topologies.lanczos import smallest_eigenvalue
from topologies.matrices import Array, Sparse, degrees, laplacian

DENSE_NODES_MAX = 512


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
        self._squared_stretch = degrees(weights) if normalized else np.ones(self.count)
        self.stretch: Array = np.sqrt(self._squared_stretch)
        """The eigenvector of 0."""
        shrink = sparse.diags_array(1 / self.stretch)
        self._matrix = sparse.csr_array(shrink @ laplacian(weights) @ shrink)
        diagonal = self._matrix.diagonal()
        self._ceiling = 2 * float(diagonal.max())
        self._is_even = bool(np.ptp(diagonal) < 1e-12)
        self.is_flat = weights.nnz == self.count * (self.count - 1) > 0 and not np.ptp(weights.data)
        """Whether all eigenvalues but 0 are equal, as on a complete graph. Then they are exact."""

    @cached_property
    def modes(self) -> Modes | None:
        if self.count > DENSE_NODES_MAX:
            return None
        values, vectors = np.linalg.eigh(self._matrix.toarray())
        return Modes(values[1:], vectors[:, 1:])

    @cached_property
    def lowest(self) -> float:
        """ν₂, or a little less."""
        if self.is_flat:
            return float(self.count * self._weights.data[0] / self._squared_stretch[0])
        if self.count <= DENSE_NODES_MAX:
            return float(self._dense_values[1])
        return smallest_eigenvalue(self._matrix, self._ceiling, self.stretch)

    @cached_property
    def highest(self) -> float:
        """ν_max, or a little more."""
        if self.is_flat:
            return self.lowest
        return self._ceiling if self.alternates else self.highest_within

    @cached_property
    def highest_within(self) -> float:
        """Likewise, but passing over the alternating mode."""
        if self.count <= DENSE_NODES_MAX:
            return float(self._dense_values[-2 if self.alternates else -1])
        if self.is_flat:
            return self.lowest
        if self.alternates:  # then the spectrum is its own mirror image
            return self._ceiling - self.lowest
        flipped = self._ceiling * sparse.eye_array(self.count, format="csr") - self._matrix
        return self._ceiling - smallest_eigenvalue(flipped, self._ceiling)

    @cached_property
    def alternates(self) -> bool:
        """Whether ±1 on the two sides is an eigenvector, as on a regular bipartite graph."""
        return self._is_even and two_colouring(self._weights) is not None

    @cached_property
    def _dense_values(self) -> Array:
        return np.asarray(np.linalg.eigvalsh(self._matrix.toarray()), dtype=np.float64)
