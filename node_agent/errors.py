"""What can go wrong, and the exit status that each case gets."""

from enum import IntEnum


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

    def __init__(self, epoch: int, when: str = "") -> None:
        """`when` gives the epoch's time in words, such as "at 12 s", if the run has a clock."""
        super().__init__(epoch)
        self.epoch = epoch
        self._when = when or f"in epoch {epoch}"

    def __str__(self) -> str:
        return f"contradictory evidence rules out every hypothesis {self._when}"


class MeshError(BeliefmeshError):
    """The mesh cannot go on: someone did not come, or cannot be reached."""


class Refused(MeshError):
    """The coordinator turned this node away."""

    exit_status = ExitStatus.BAD_INPUT


class RunEnded(MeshError):
    """The run is over, so there is nobody left to fuse with."""
