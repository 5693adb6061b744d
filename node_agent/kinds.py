"""Checks that an argument from a Python caller is of the right kind, before anything uses it.

Each check returns a plain Python value, also for one of numpy's.
"""

import reprlib
from numbers import Real

import numpy as np

from node_agent.errors import InputError


def wrong_kind(name: str, wanted: str, given: object) -> InputError:
    if given is None or isinstance(given, str | int | float):
        shown = reprlib.repr(given)
    else:
        shown = f"a value of type {type(given).__name__}"
    return InputError(f"{name} must be {wanted}, not {shown}")


def as_number(given: object, name: str) -> float:
    value = _plain(given)
    if isinstance(value, float):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong_kind(name, "a number", given)
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{name} is too large for a float64") from None


def as_whole_number(given: object, name: str) -> int:
    value = _plain(given)
    if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 != 0:
        raise wrong_kind(name, "a whole number", given)
    return int(value)


def as_flag(given: object, name: str) -> bool:
    value = _plain(given)
    if value is not None and not (isinstance(value, int) and value in (0, 1)):
        raise wrong_kind(name, "True or False", given)
    return bool(value)


def as_text(given: object, name: str) -> str:
    if not isinstance(value := _plain(given), str):
        raise wrong_kind(name, "a string", given)
    return value


def _plain(given: object) -> object:
    is_one_value = isinstance(given, np.generic | np.ndarray) and given.ndim == 0
    return np.asarray(given).item() if is_one_value else given
