"""What a program passes in, checked and put in order as a file's rows are."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.spaces import Space, space_of_labels
from node_agent.fusion.spaces.base import Order
from node_agent.fusion.vectors import (
    Vector,
    as_array,
    as_vector,
    largest,
    looks_like_probabilities,
    smallest,
)
from node_agent.names import listing

log = logging.getLogger("beliefmesh")


def labels_of(values: object) -> list[Any] | None:
    """Those of a dict or a pandas Series. None for anything else, and for a default index."""
    if isinstance(values, Mapping):
        return list(values)
    if not (hasattr(values, "to_numpy") and hasattr(values, "index")) or np.ndim(values) != 1:  # type: ignore[arg-type]
        return None
    return _unless_default(list(values.index))


def column_labels_of(values: object) -> list[Any] | None:
    """Return a DataFrame's column labels. Other values, and numbered columns, give None."""
    return _unless_default(list(values.columns)) if hasattr(values, "columns") else None


def _unless_default(labels: list[Any]) -> list[Any] | None:
    return None if labels == list(range(len(labels))) else labels


class Arguments:
    """Checks one caller's arguments, and gives each warning once."""

    def __init__(self, space: Space, *, has_labels: bool) -> None:
        """Without labels, the hypotheses are only a count."""
        self._space = space
        self._has_labels = has_labels
        self._warned: set[str] = set()
        self._are_like_probabilities: bool | None = None
        """Whether all the evidence so far looks like probabilities. None means only zeros came."""

    def evidence(self, given: Any, what: str) -> Any:
        """Evidence in the form that the space takes, or None if nothing was observed."""
        if given is None:
            return None
        evidence = self._space.checked_evidence(self._in_order(given, what), what)
        is_undecided = self._are_like_probabilities is not False
        if is_undecided and isinstance(evidence, np.ndarray) and evidence.any():
            self._are_like_probabilities = looks_like_probabilities(
                smallest(evidence), largest(evidence)
            )
        return evidence

    def evidence_of_samples(self, given: Any, what: str) -> list[Vector | None]:
        """Return the evidence in each row of an array or a DataFrame, as `evidence` checks it."""
        rows = given if np.ma.isMaskedArray(given) else as_array(given, what)
        labels = column_labels_of(given) if self._has_labels else None
        if labels is not None and (order := self._order_of(labels, what)) is not None:
            rows = rows[:, order]
        return [self.evidence(row, f"row {place} of {what}") for place, row in enumerate(rows)]

    def warn_of_probabilities(self, what: str) -> None:
        if self._are_like_probabilities:
            self._warn(
                "logs",
                f"{what}: every value lies between 0 and 1, like probabilities, but is read as a "
                "log; did you mean np.log of them?",
            )

    def prior(self, given: Any, what: str) -> Vector | None:
        """A prior in the form of a posterior, or None if none was given."""
        if given is None:
            return None
        return self._space.checked_prior(self._in_order(given, what), what)

    def _in_order(self, given: Any, what: str) -> Any:
        """Values that come with labels, in the order of the hypotheses. Others stay as they are."""
        if type(given) is np.ndarray or (labels := labels_of(given)) is None:
            return given
        space = self._space.as_finite(
            f"{what} has labels, but the belief is {self._space}: evidence must be "
            "Linear(z, H, R), and a prior Gaussian(mean, covariance)"
        )
        is_dict = isinstance(given, Mapping)
        values = list(given.values()) if is_dict else given
        if not self._has_labels and not (is_dict and set(labels) == set(range(space.count))):
            return values
        order = self._order_of(labels, what)
        return values if order is None else as_vector(values, space.count, what)[order]

    def _order_of(self, labels: list[Any], what: str) -> Order | None:
        """Where each hypothesis stands among some labels, or None if they are read by position."""
        try:
            return space_of_labels(labels).order_for(self._space)
        except InputError as error:
            if any(self._space.find_label(str(label)) for label in labels):
                raise InputError(f"{what} has other labels than the hypotheses: {error}") from None
            self._warn(
                "labels",
                f"{what} has the labels {listing(labels, 4)}, and none is a hypothesis, so it is "
                "read by position",
            )
            return None

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s", text)
