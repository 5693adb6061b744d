"""Vectors over the hypotheses, and the checks on those that users give us."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray

from node_agent.errors import InputError
from node_agent.limits import MIB

Vector = NDArray[np.float64]
Rows = NDArray[np.float64]
"""A stack of vectors."""
Matrices = NDArray[np.float64]
"""A stack of matrices."""
Mask = NDArray[np.bool_]
Bits = Annotated[int, "of any length"]
"""A set of small numbers, as the bits of an integer."""
LabelOf = Callable[[int], str]

# Below this length, calling numpy's reductions costs more than the work itself.
_SHORT = 4096
_GLIBC_REUSES_BYTES_MAX = 31 * MIB


def as_array(values: ArrayLike, what: str) -> Vector:
    """`values` as float64, in any shape."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} is not a row of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{what} must hold real numbers, not {array.dtype}")
    if hasattr(values, "filled") and np.ma.is_masked(values):
        raise InputError(
            f"{what} is masked in part; say what the hidden values mean with .filled(), "
            "as in .filled(-np.inf) for logs that rule a hypothesis out"
        )
    return array.astype(np.float64, copy=False)


def as_vector(values: ArrayLike, count: int | None, what: str) -> Vector:
    """`values` as a row of float64, of length `count` if that is given."""
    array = as_array(values, what)
    if array.ndim != 1 or not array.size or count not in (None, array.size):
        raise InputError(
            f"{what} must be one row of {count or 'K'} values, one for each hypothesis, "
            f"but has shape {array.shape}"
        )
    return array


def prime_allocator(count: int) -> None:
    """Make the allocator keep vectors of this length, so that new ones cause no page faults.

    glibc gives freed memory back to the system once there is twice as much as the largest block
    that it has seen freed. So this frees a large block. It is never touched, and takes no memory.
    """
    np.empty(min(8 * 8 * count, _GLIBC_REUSES_BYTES_MAX), np.uint8)


def largest(values: Vector) -> float:
    """The largest value, or NaN if any value is NaN.

    `argmax` is quicker to call than `max`, but it may copy the vector, so it is for short ones.
    """
    return values.item(values.argmax()) if values.size < _SHORT else float(values.max())


def smallest(values: Vector) -> float:
    return values.item(values.argmin()) if values.size < _SHORT else float(values.min())


def is_finite(values: Vector) -> bool:
    if values.size < _SHORT:
        # Searching the bytes for a False takes a third of the time that `.all()` does.
        return 0 not in np.isfinite(values).tobytes()
    # A finite total settles it quickly. A dot product would do too, but wakes BLAS's threads.
    return math.isfinite(np.einsum("i->", values)) or bool(np.isfinite(values).all())


def check_logs(values: Vector, what: str, label_of: LabelOf) -> float:
    """Refuse NaN and +inf in a log-likelihood. Returns its largest value."""
    peak = largest(values)
    if not peak < np.inf:
        index = int(np.argmin(values < np.inf))
        raise InputError(
            f"{what} is {_shown(values[index])} for hypothesis {label_of(index)!r}; "
            "only numbers and -inf are allowed"
        )
    return peak


def looks_like_probabilities(lowest: float, highest: float) -> bool:
    """Whether values that were given as logs span what probabilities would."""
    return lowest >= 0 and 0 < highest <= 1


def check_weights(values: Vector, what: str, label_of: LabelOf, if_negative: str = "") -> None:
    """Refuse anything but finite, non-negative values."""
    usable = (values >= 0) & (values < np.inf)
    if not usable.all():
        index = int(np.argmin(usable))
        hint = if_negative if values[index] < 0 else ""
        raise InputError(
            f"{what} is {_shown(values[index])} for hypothesis {label_of(index)!r}, "
            f"but must be finite and not negative{hint}"
        )


def _shown(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:+g}"


def as_prior(values: ArrayLike, count: int, what: str, label_of: LabelOf) -> Vector:
    """A checked copy of prior weights. They need not sum to 1."""
    weights = as_vector(values, count, what).copy()
    check_weights(weights, what, label_of)
    if not weights.any():
        raise InputError(f"{what} gives every hypothesis weight 0")
    return weights


def log_of(weights: Vector) -> Vector:
    """Natural logs, with -inf for 0."""
    with np.errstate(divide="ignore"):
        return np.log(weights)


def log_sum(logs: Vector, axis: int) -> Vector:
    """log Σ exp along an axis, with neither overflow nor underflow. All -inf gives -inf."""
    peaks = logs.max(axis, keepdims=True)
    peaks[peaks == -np.inf] = 0.0
    total: Vector = log_of(np.exp(logs - peaks).sum(axis)) + peaks.squeeze(axis)
    return total
