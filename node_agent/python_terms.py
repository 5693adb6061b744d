"""Rewords errors for a Python caller, who has passed `join_timeout` and never `--join-timeout`.

Errors are written once, with the command line's flags. Each public function or class of the
Python interface has one `PythonTerms`, through which its errors pass on their way out.
"""

import inspect
import re
from collections.abc import Callable
from contextlib import ContextDecorator
from typing import Any, Self

from node_agent.errors import BeliefmeshError

# A flag after a quotation mark or a slash is part of something that the user wrote.
_FLAG = re.compile(r"(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)\b(?: (?P<value>[\w.+-]*\w))?")
_NUMBER = re.compile(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?")


class PythonTerms(ContextDecorator):
    """This is a decorator or a `with` block, in which errors name arguments in place of flags.

    A flag that is none of the arguments stays, as it belongs to a command that runs elsewhere.
    """

    def __init__(self, *words: str) -> None:
        """`words` are the values that an argument may have as a string, such as `tree`."""
        self._words = words
        self._defaults: dict[str, object] = {}

    def learn(self, function: Callable[..., Any]) -> None:
        """Take note of the arguments of a function or a class."""
        for name, parameter in inspect.signature(function).parameters.items():
            self._defaults[name] = parameter.default

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, BeliefmeshError):
            error.args = tuple(
                _FLAG.sub(self._as_argument, each) if isinstance(each, str) else each
                for each in error.args
            )

    def _as_argument(self, match: re.Match[str]) -> str:
        name, value = match["flag"].replace("-", "_"), match["value"] or ""
        if name not in self._defaults:
            return match[0]
        if self._defaults[name] is False:
            return f"{name}=True {value}".rstrip()
        if value in self._words:
            return f'{name}="{value}"'
        return f"{name}={value}" if _NUMBER.fullmatch(value) else f"{name} {value}".rstrip()
