"""Uniformly reweighted belief propagation: plain on trees, regularized on all else."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from coordinator.methods.tuning import Network, TunedMethod, largest_entry
from coordinator.settings import Settings
from node_agent.errors import InputError
from node_agent.fusion.certificate import UNIT_ROUNDOFF
from topologies import matrices
from topologies.regularize import best_deletion_stage
from topologies.urw import RegularSpectrum


def tune_reweighted(network: Network, settings: Settings) -> TunedMethod:
    if network.count == 1 or (matrices.is_tree(network.links) and settings.rho in (None, 1)):
        return PlainOnTree(network)
    return Regularized(network, settings)


class PlainOnTree(TunedMethod):
    """ρ = 1 is exact after the diameter. More rounds would only add rounding."""

    rule = "urw"

    def __init__(self, network: Network) -> None:
        super().__init__(network, rate=0.0)
        self.exact_round = network.extent.diameter_at_most
        self.details = {
            "rho": 1.0,
            "degree": network.max_degree,
            "self_loops": 0,
            "deleted_links": 0,
        }

    def parameters(self, node: int, index_of: Callable[[int], int] = int) -> dict[str, float]:
        return {"scale": 1.0, "rho": 1.0, "regularize": 0.0}

    def rounding_error(self, rounds: int) -> float:
        """No averaging damps the errors here: those of all nodes and rounds add up."""
        count, beyond = self.network.count, max(0, rounds - self.network.extent.diameter_at_most)
        return UNIT_ROUNDOFF * (2 + count * (1 + math.sqrt(rounds) / 2 + beyond))


class Regularized(TunedMethod):
    """With degree k everywhere, mode μ of A follows fₗ = ρμ fₗ₋₁ − β fₗ₋₂, where β = ρk − 1."""

    rule = "urw"

    def __init__(self, whole: Network, settings: Settings) -> None:
        network = whole
        if settings.regularize == "delete-edges":
            stage = best_deletion_stage(whole.links)
            network = whole if stage is whole.links else Network(stage)
        regular = RegularSpectrum.of(network.links, network.spectrum)
        degree = regular.degree
        self._rho = regular.best_rho if settings.rho is None else settings.rho
        if not 0 < self._rho < 2 / degree:
            raise InputError(
                f"--rho {self._rho} does not converge on this graph: at degree {degree} it must "
                f"lie between 0 and 2/{degree} = {2 / degree:.6g}; "
                f"the best is {regular.best_rho:.6g}"
            )
        super().__init__(network, regular.rate(self._rho))
        self.momentum = self._rho * degree - 1
        self.exact_round = 2 if regular.second == 0 and self._rho == regular.best_rho else None
        # In fractions, since near ρ = 2/k the subtraction would cancel most digits.
        self._scale = float(network.count * (1 - Fraction(self._rho) * degree / 2))
        self.details = {
            "rho": self._rho,
            "degree": degree,
            "self_loops": degree * network.count - 2 * network.link_count,
            "deleted_links": whole.link_count - network.link_count,
        }

    def parameters(self, node: int, index_of: Callable[[int], int] = int) -> dict[str, float]:
        return {"scale": self._scale, "rho": self._rho, "regularize": 1.0}

    def _iteration_error(self, rounds: int) -> float:
        spectrum, beta, rate = self.network.spectrum, self.momentum, self.rate
        if (modes := spectrum.modes) is None:
            growth = rounds * (1 + rate) * rate ** max(rounds - 1, 0)
            return self._scale * (rate**rounds + growth) + abs(beta) ** rounds
        pulls = self._rho * (self.network.max_degree - modes.values)
        steps = np.zeros((pulls.size, 2, 2))
        steps[:, 0, 0], steps[:, 0, 1], steps[:, 1, 0] = pulls, -beta, 1.0
        powers = np.linalg.matrix_power(steps, rounds)
        gains = powers[:, 1, 0] * (1 + pulls) + powers[:, 1, 1]
        if spectrum.alternates:  # the first step cancels this mode's root −1 exactly
            gains[-1] = (-beta) ** rounds
        return largest_entry(spectrum, gains, self._scale, -(1 + beta) / 2 * beta**rounds)
