"""What labels and grids share: a list of hypotheses, and beliefs that are carried in logs.

Evidence is a log-likelihood, a state holds logs, and a posterior holds probabilities. A mark says
that a hypothesis is ruled out, because -inf cannot be summed by the iterative rules.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.averages import Average, MeanOfVectors
from node_agent.fusion.certificate import UNIT_ROUNDOFF, SumError, error_bound, surprise_bound
from node_agent.fusion.health import Agreement
from node_agent.fusion.spaces.backward import corrected, tail_of_logs
from node_agent.fusion.spaces.base import BeliefSpace, Conclusions, Observation, Order, Step, Terms
from node_agent.fusion.spaces.description import Candidate
from node_agent.fusion.spaces.linear import Gaussian, Linear
from node_agent.fusion.vectors import (
    Mask,
    Rows,
    Vector,
    as_prior,
    as_vector,
    check_logs,
    largest,
    log_of,
    log_sum,
    smallest,
)
from node_agent.names import clean_name, listing, suggestion

if TYPE_CHECKING:
    from node_agent.fusion.spaces import FiniteSpace

_CANDIDATES = 5
_LOWEST = -1e300  # This leaves room to scale and to sum without overflow.


class Finite(BeliefSpace):
    """A space of `count` hypotheses. Without `text` their labels are 0 to count - 1."""

    count: int
    text: bytes | None
    loses_tails = True

    def __str__(self) -> str:
        return f"{self.count:,} hypotheses"

    @property
    def width(self) -> int:
        return self.count

    @property
    def mark_count(self) -> int:
        return self.count

    @property
    def state_size(self) -> int:
        return self.count

    def as_finite(self, refusal: str) -> FiniteSpace:
        return cast("FiniteSpace", self)

    # Labels.

    @cached_property
    def labels(self) -> Sequence[str]:
        if self.text is None:
            return [str(index) for index in range(self.count)]
        return self.text.decode().split("\n")

    def label(self, index: int) -> str:
        return str(index) if self.text is None else self.labels[index]

    def has(self, label: object) -> bool:
        name = str(label).strip()
        return name in self._index_of or name.casefold() in self._index_of

    def index(self, label: object) -> int:
        """The place of a label. If none matches exactly, the letter case does not matter."""
        name = clean_name(label)
        if (index := self._index_of.get(name, self._index_of.get(name.casefold()))) is None:
            raise InputError(f"there is no hypothesis {name!r}{suggestion(name, self.labels)}")
        return index

    def find_label(self, text: str) -> str | None:
        return self.label(self.index(text)) if self.has(text) else None

    @cached_property
    def _index_of(self) -> dict[str, int]:
        places = list(enumerate(self.labels))
        return {label.casefold(): i for i, label in places} | {label: i for i, label in places}

    @property
    def identity(self) -> frozenset[str]:
        return frozenset(map(str.casefold, self.labels))

    def order_for(self, target: object) -> Order | None:
        if not isinstance(target, Finite):
            raise InputError(f"it has {self}, not {target}")
        if self.count == target.count:
            if self.text == target.text:
                return None
            for spell in (str, str.casefold):
                index_of = {spell(label): index for index, label in enumerate(self.labels)}
                wanted = [spell(label) for label in target.labels]
                if len(index_of) == self.count and index_of.keys() == set(wanted):
                    return np.array([index_of[label] for label in wanted], dtype=np.intp)
        raise InputError(self._difference(target))

    def _difference(self, target: Finite) -> str:
        if self.text is None and target.text is None:
            return f"it has {self.count:,} hypotheses, not {target.count:,}"
        ours, theirs = set(self.labels), set(target.labels)
        missing = [label for label in target.labels if label not in ours]
        extra = [label for label in self.labels if label not in theirs]
        if not extra:
            return f"it lacks {listing(missing)}"
        lacks = f"lacks {listing(missing)} and " if missing else ""
        return f"it {lacks}adds {listing(extra)}{suggestion(extra[0], missing)}"

    # Evidence.

    def checked_evidence(self, given: Any, what: str) -> Vector | None:
        if isinstance(given, Linear):
            raise InputError(f"{what} is Linear, which needs a Gaussian belief, not {self}")
        if hasattr(given, "filled") and np.ma.getmaskarray(given).all():
            return None
        values = as_vector(given, self.count, what)
        check_logs(values, what, self.label)
        return values

    def checked_prior(self, given: Any, what: str) -> Vector:
        if isinstance(given, Gaussian):
            raise InputError(f"{what} is a Gaussian, but the belief has {self}")
        return as_prior(given, self.count, what, self.label)

    def evidence_average(self) -> Average:
        return MeanOfVectors()

    # Fusing.

    def terms(self, evidence: Sequence[Vector | None], priors: Rows | None = None) -> Terms:
        logs = np.zeros((len(evidence), self.count))
        for row, each in enumerate(evidence):
            if each is not None:
                logs[row] = each
        return shifted(logs)

    def conclude(self, sums: Terms, error: SumError, priors: Rows | None) -> Conclusions:
        states, peaks = self._shifted_logs(sums, priors)
        posteriors = np.exp(states)
        totals = posteriors.sum(axis=1)
        posteriors *= 1 / totals[:, None]
        are_contradictory = peaks == -np.inf
        peaks[are_contradictory] = 0.0
        estimated = self._log_of_prior_mass(sums, priors) - peaks - np.log(totals)
        surprises = surprise_bound(np.maximum(estimated, 0.0), error.relative)
        roundings = _rounding(peaks, self.count)
        bounds = error_bound(error.relative, surprises, roundings)
        return Conclusions(posteriors, states, bounds, surprises, roundings, are_contradictory)

    def states_after(self, sums: Terms, error: SumError, priors: Rows | None) -> Rows:
        return self._shifted_logs(sums, priors)[0]

    def _shifted_logs(self, sums: Terms, priors: Rows | None) -> tuple[Rows, Vector]:
        """The logs of prior times likelihood, with each row's peak taken off; and those peaks."""
        logs = sums.values.copy() if priors is None else sums.values + priors
        if sums.marks is None:
            peaks = logs.max(axis=1)
            logs -= peaks[:, None]
            return logs, peaks
        logs[sums.marks] = -np.inf
        peaks = logs.max(axis=1)
        is_possible = (peaks > -np.inf)[:, None]
        logs -= np.where(is_possible, peaks[:, None], 0.0)
        return np.where(is_possible, logs, 0.0 if priors is None else priors), peaks

    def _log_of_prior_mass(self, sums: Terms, priors: Rows | None) -> Vector | float:
        """How much weight the prior gives to the hypotheses that are not ruled out."""
        if sums.marks is None:
            return math.log(self.count) if priors is None else log_sum(priors, axis=1)
        return log_sum(np.where(sums.marks, -np.inf, 0.0 if priors is None else priors), axis=1)

    def worst_case(self, sums: Rows, error: SumError) -> tuple[float, float]:
        depth = abs(smallest(sums))
        return float(surprise_bound(depth, error.relative)), float(_rounding(depth, self.count))

    @abstractmethod
    def checks(self, observations: Sequence[Observation]) -> Rows:
        """For each observation, the `check_width` numbers that go beside its term."""

    def agreement(
        self, seen: Observation, term: Vector, estimate: Vector, state: Vector
    ) -> Agreement | None:
        if seen.sigmas_off is None:
            return None
        residuals, others = seen.sigmas_off(), self.posterior_of(state - term)
        mean = float((others * residuals).sum())
        variance = float((others * (residuals - mean) ** 2).sum())
        return mean / math.sqrt(1 + variance), max(0.0, -2 * largest(estimate)), seen.weight

    # Smoothing.

    def tail_of(self, posterior: Vector, state: Vector) -> Vector | None:
        return tail_of_logs(posterior, state)

    def smoothed(
        self, posteriors: Rows, tails: Rows | None, later: Rows, step: Step
    ) -> tuple[Rows, Mask]:
        return corrected(posteriors, tails, later, step)

    # Single beliefs.

    def state_of(self, prior: Vector | None) -> Vector:
        return np.zeros(self.count) if prior is None else log_prior_of(prior)

    def posterior_of(self, state: Vector) -> Vector:
        weights: Vector = np.exp(state - largest(state))
        weights *= 1 / float(np.add.reduce(weights))
        return weights

    def is_state(self, vector: Vector) -> bool:
        return vector.size == self.count and math.isfinite(largest(vector))

    def is_posterior(self, vector: Vector) -> bool:
        return vector.size == self.count and smallest(vector) >= 0 and 0 < largest(vector) < np.inf

    def likeliest(self, posterior: Vector) -> Iterator[tuple[int, Candidate]]:
        """The best few hypotheses with their indices. Among equals, the first in order leads."""
        rest = np.array(posterior)
        for _ in range(min(_CANDIDATES, rest.size)):
            index = int(rest.argmax())
            yield index, {"hypothesis": self.label(index), "probability": rest.item(index)}
            rest[index] = -1.0

    # How it is stored.

    @property
    def array_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"posterior": (self.count,)}

    def stored_labels(self) -> Iterator[str]:
        return map(self.label, range(self.count))


def shifted(logs: Rows) -> Terms:
    """Log-likelihoods as terms, which are finite and at most 0. `logs` is written to.

    With all terms of one sign, the error of their sum is purely relative. The shift also makes a
    huge offset harmless.
    """
    peaks = logs.max(axis=1, keepdims=True)
    highest = largest(peaks)
    if highest < -_LOWEST and smallest(logs) > _LOWEST + max(highest, 0):
        logs -= peaks
        return Terms(logs)
    ruled_out = logs == -np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.maximum(logs - peaks, _LOWEST)
    values[ruled_out] = 0.0
    return Terms(values, ruled_out)


def log_prior_of(weights: Vector) -> Vector:
    """The logs of prior weights, shifted so that the largest is 0."""
    # The exponents are subtracted as integers. Dividing the weights would round a tiny one, and
    # the log of a huge or tiny weight has lost digits that the bound counts on.
    mantissas, exponents = np.frexp(weights)
    logs: Vector = log_of(mantissas) + (exponents - exponents[weights.argmax()]) * math.log(2)
    logs -= logs.max()
    return logs


def _rounding(peaks: Vector | float, count: int) -> Vector:
    """What normalizing adds to the bound.

    Each exponent is rounded in proportion to its size, and |peak| + log K bounds their mean.
    """
    return 4 * UNIT_ROUNDOFF * (np.abs(peaks) + (math.log(count) + 4))
