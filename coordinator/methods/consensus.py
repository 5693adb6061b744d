"""Belief consensus, xˡ = W xˡ⁻¹ with W = I − step · L, and its Chebyshev acceleration."""

import math
from collections.abc import Callable

import numpy as np

from coordinator.methods.tuning import Network, TunedMethod, largest_entry
from coordinator.settings import Settings
from node_agent.errors import InputError
from topologies import matrices
from topologies.spectra import Spectrum


def _fastest_step(spectrum: Spectrum) -> float:
    return 2 / (spectrum.lowest + spectrum.highest)


class _Consensus(TunedMethod):
    def __init__(self, network: Network, spectrum: Spectrum, step: float) -> None:
        rate = max(1 - step * spectrum.lowest, step * spectrum.highest - 1)
        is_average = spectrum.is_flat and step == _fastest_step(spectrum)
        super().__init__(network, 0.0 if is_average else rate)
        self.exact_round = 1 if is_average else None
        self._spectrum = spectrum
        self._step = step

    def parameters(self, node: int, index_of: Callable[[int], int] = int) -> dict[str, float]:
        return {"scale": self.network.count, "step": self._step}

    def _iteration_error(self, rounds: int) -> float:
        if (modes := self._spectrum.modes) is None:
            return self.network.count * self.rate**rounds
        gains = (1 - self._step * modes.values) ** rounds
        return largest_entry(self._spectrum, gains, self.network.count)


class Metropolis(_Consensus):
    rule = "metropolis"

    def __init__(self, network: Network, settings: Settings) -> None:
        if network.degrees.min() == network.max_degree:  # then all weights are equal
            super().__init__(network, network.spectrum, 1 / (network.max_degree + 1))
        else:
            super().__init__(network, Spectrum(matrices.metropolis_weights(network.links)), 1.0)

    def parameters(self, node: int, index_of: Callable[[int], int] = int) -> dict[str, float]:
        return {"scale": self.network.count}


class Uniform(_Consensus):
    """The fastest step is 2 / (ν₂ + ν_max), and any step below 2 / ν_max converges."""

    rule = "uniform"

    def __init__(self, network: Network, settings: Settings) -> None:
        spectrum, step = network.spectrum, settings.step
        if step is None:
            step = _fastest_step(spectrum)
        elif not 0 < step * spectrum.highest < 2 - 1e-12:
            raise InputError(
                f"--step {step} does not converge on this graph: "
                f"it must lie between 0 and {2 / spectrum.highest:.6g}"
            )
        super().__init__(network, spectrum, step)
        self.details = {"step": step}


class Chebyshev(TunedMethod):
    """Mode g of G is multiplied by Tₗ(g / σ) / Tₗ(1 / σ), where Tₗ is Chebyshev's polynomial."""

    rule = "chebyshev"

    def __init__(self, network: Network, settings: Settings) -> None:
        self._spectrum = spectrum = Spectrum(network.links, normalized=True)
        self._gain = _fastest_step(spectrum)
        self._sigma = (spectrum.highest - spectrum.lowest) * self._gain / 2
        self._scale = 2.0 * network.link_count
        super().__init__(network, self._sigma / (1 + math.sqrt(1 - self._sigma**2)))
        self.momentum = self.rate**2
        self.exact_round = 1 if spectrum.is_flat else None

    def parameters(self, node: int, index_of: Callable[[int], int] = int) -> dict[str, float]:
        return {"scale": self._scale, "gain": self._gain, "sigma": self._sigma}

    def _iteration_error(self, rounds: int) -> float:
        damping = 2 * self.rate**rounds / (1 + self.rate ** (2 * rounds))  # 1 / Tₗ(1 / σ)
        if (modes := self._spectrum.modes) is None or not self._sigma:
            return self._scale / int(self.network.degrees.min()) * damping
        angles = np.arccos(np.clip((1 - self._gain * modes.values) / self._sigma, -1, 1))
        return largest_entry(self._spectrum, damping * np.cos(rounds * angles), self._scale)
