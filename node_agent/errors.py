"""What can go wrong, and the exit status that each case gets."""

from enum import IntEnum
from typing import Any


class ExitStatus(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    DEGRADED = 3


class BeliefmeshError(Exception):
    """The base of every error that beliefmesh raises on purpose."""

    exit_status = ExitStatus.FAILED


class InputError(BeliefmeshError, ValueError):
    """A file, option or argument cannot be used."""

    exit_status = ExitStatus.BAD_INPUT


class ContradictoryEvidence(BeliefmeshError):
    """The evidence rules out every hypothesis. Later epochs can still be fused."""

    exit_status = ExitStatus.BAD_INPUT

    result: Any = None
    """From `fuse` with a batch, this is the whole result, with NaN for the samples concerned."""

    def __init__(self, epoch: int, when: str = "", count: int = 1) -> None:
        """`epoch` is the first of `count` such epochs or samples. `when` names them in words."""
        super().__init__(epoch)
        self.epoch, self.count = epoch, count
        self._when = when or f"in epoch {epoch}"

    def __str__(self) -> str:
        what = f"contradictory evidence rules out every hypothesis {self._when}"
        if self.count == 1:
            return what
        return (
            f"{what}; a likelihood of exactly 0 rules a hypothesis out whatever the other nodes "
            "say, so where 0 only means unlikely, raise it to a floor such as 0.001"
        )


class MeshError(BeliefmeshError):
    """The mesh cannot go on: someone did not come, or cannot be reached."""


class Refused(MeshError):
    """The coordinator turned this node away."""

    exit_status = ExitStatus.BAD_INPUT


class RunEnded(MeshError):
    """The run is over, so there is nobody left to fuse with."""
