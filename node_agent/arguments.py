"""What a program passes in, checked and put in order as a file's rows are."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.fusion.spaces.linear import Gaussian, Linear
from node_agent.fusion.vectors import (
    Vector,
    as_prior,
    as_vector,
    check_logs,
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
    labels = list(values.index)
    return None if labels == list(range(len(labels))) else labels


class Arguments:
    """Checks one caller's arguments, and gives each warning once."""

    def __init__(self, space: Space, *, has_labels: bool) -> None:
        """Without labels, the hypotheses are only a count."""
        self._space = space
        self._has_labels = has_labels
        self._warned: set[str] = set()
        self._are_like_probabilities: bool | None = None
        """Of all the evidence so far; None while that is all zeros."""

    def evidence(self, given: Any, what: str) -> Vector | Linear | None:
        """None if nothing was observed."""
        if given is None:
            return None
        space = self._space
        if isinstance(space, GaussianSpace):
            return _linear_for(space, given, what)
        if type(given) is not np.ndarray:
            if isinstance(given, Linear):
                raise InputError(f"{what} is Linear, which needs a Gaussian belief, not {space}")
            if hasattr(given, "filled") and np.ma.getmaskarray(given).all():
                return None
            given = self._in_order(space, given, what)
        values = as_vector(given, space.count, what)
        peak = check_logs(values, what, space.label)
        if self._are_like_probabilities is not False and (peak or values.any()):
            self._are_like_probabilities = looks_like_probabilities(smallest(values), peak)
        return values

    def warn_of_probabilities(self, what: str) -> None:
        if self._are_like_probabilities:
            self._warn(
                "logs",
                f"{what}: every value lies between 0 and 1, like probabilities, but is read as a "
                "log; did you mean np.log of them?",
            )

    def prior(self, given: Any, what: str) -> Vector | None:
        """In the form of a posterior."""
        if given is None:
            return None
        space = self._space
        if isinstance(space, Hypotheses):
            if isinstance(given, Gaussian):
                raise InputError(f"{what} is a Gaussian, but the belief has {space}")
            return as_prior(self._in_order(space, given, what), space.count, what, space.label)
        if not isinstance(given, Gaussian) or given.mean.size != space.dimensions:
            raise InputError(f"{what} must be {space}, as Gaussian(mean, covariance)")
        return Gaussian(
            given.mean, given.covariance
        ).packed()  # its arrays may have been written to

    def _in_order(self, space: Hypotheses, given: Any, what: str) -> Any:
        labels, is_dict = labels_of(given), isinstance(given, Mapping)
        if labels is None:
            return given
        values = list(given.values()) if is_dict else given
        if not self._has_labels and not (is_dict and set(labels) == set(range(space.count))):
            return values
        try:
            order = Hypotheses.of(labels).order_for(space)
        except InputError as error:
            if any(space.has(label) for label in labels):
                raise InputError(f"{what} has other labels than the hypotheses: {error}") from None
            self._warn(
                "labels",
                f"{what} has the labels {listing(labels, 4)}, and none is a hypothesis, so it is "
                "read by position",
            )
            return values
        return values if order is None else as_vector(values, space.count, what)[order]

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s", text)


def _linear_for(space: GaussianSpace, given: object, what: str) -> Linear:
    if not isinstance(given, Linear):
        raise InputError(f"{what} must be Linear(z, H, R), since the belief is a Gaussian")
    if given.H.shape[1] != space.dimensions:
        raise InputError(f"{what}: H has {given.H.shape[1]} columns, for {space}")
    return Linear(given.z, given.H, given.R)  # its arrays may have been written to
