"""Decides how a run has turned out: the error that it ends with, and its exit status."""

from dataclasses import dataclass

from node_agent.errors import BeliefmeshError, ContradictoryEvidence, ExitStatus


@dataclass(frozen=True)
class Outcome:
    """What went wrong in a run, the gravest first.

    Contradictions and faults are routine in a live run, so there they do not make it fail.
    """

    breach: str | None
    """This describes the first belief that `--verify` found outside its bound."""
    failure: BeliefmeshError | None
    """This error stopped the run early."""
    contradiction: ContradictoryEvidence | None
    """This tells of the first epoch whose evidence ruled out every hypothesis."""
    is_degraded: bool
    """This is true if a node was lost, or an epoch was degraded, in a run that had started."""
    is_live: bool

    @property
    def error(self) -> BeliefmeshError | None:
        if self.breach:
            return BeliefmeshError(self.breach)
        if self.failure is not None:
            return self.failure
        if self.contradiction is not None and not self.is_live:
            return self.contradiction
        return None

    @property
    def exit_status(self) -> ExitStatus:
        if (error := self.error) is not None:
            return error.exit_status
        return ExitStatus.DEGRADED if self.is_degraded and not self.is_live else ExitStatus.OK
