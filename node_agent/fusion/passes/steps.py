"""A pass, and the marks that travel with its terms."""

from dataclasses import dataclass
from enum import IntFlag, auto

from node_agent.fusion.vectors import Rows, Vector


class Mark(IntFlag):
    """What a node says of a pass. In a union of these, a flag means that some node does."""

    AGAIN = auto()
    """This sum will not do as the answer."""
    VAGUE = auto()
    """The prior is so wide that the target has to be searched for."""
    CHALLENGE = auto()
    """The track has not explained the latest readings, so a search is to try for a better one."""
    OVERDUE = auto()
    """The challenge has waited too long for an epoch with many readings, so fewer will do."""
    SILENT = auto()
    """A sensor has no reading."""
    SEARCHED = auto()
    """There has been a search in this epoch."""
    PLACED = auto()
    """The search has chosen where the target is."""
    ANEW = auto()
    """That place has nothing to do with the prior, so the track begins afresh."""
    IN_DOUBT = auto()
    """The last search found no place that explains the readings, or more than one."""
    LAST = auto()
    """No further pass is allowed."""

    @property
    def has_given_up(self) -> bool:
        return Mark.AGAIN in self and Mark.LAST in self

    @property
    def is_searching(self) -> bool:
        """Whether an epoch that ends with these marks has not got the target."""
        return self.has_given_up or bool(self & (Mark.VAGUE | Mark.IN_DOUBT))


NO_MARK = Mark(0)


@dataclass(frozen=True)
class Pass:
    """One sum of an epoch. Every node works out the same one for itself."""

    number: int = 0
    marks: Mark = NO_MARK
    """The node sets these whatever its reading is."""
    points: Rows | None = None
    """Each row of the sum is linearized at one of these. None stands for the predicted mean."""
    previous: Vector | None = None
    """Where the pass before was linearized, if this one is refining."""
    is_robust: bool = True
    """Whether readings get Student's weights.

    A search begins without them, since far from the target every reading looks like an outlier.
    """
    first_marks: Mark = NO_MARK
    """A search keeps the united marks of the first pass here, since they say why it began."""
    was_explained: bool = True
    """A search keeps here whether the prediction explained the readings in the first pass."""

    @property
    def rows(self) -> int:
        return 1 if self.points is None else len(self.points)

    @property
    def is_searching(self) -> bool:
        return self.rows > 1
