"""What every belief space offers. Labels, a grid and a Gaussian each implement this.

A space turns one node's evidence into a *term*, which is a vector that the mesh adds up. It turns
the sum and a prior into a belief with its error bound. A *state* is a belief in the form that is
carried from epoch to epoch, and a *posterior* is the form that users see. Outside the space, all
of these are plain vectors.

The arithmetic works on a stack of rows at once, such as the epochs of a batch.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from node_agent.errors import InputError
from node_agent.fusion.averages import Average
from node_agent.fusion.certificate import SumError
from node_agent.fusion.health import Agreement
from node_agent.fusion.presence import Hearing
from node_agent.fusion.spaces.description import Description
from node_agent.fusion.vectors import Mask, Rows, Vector

if TYPE_CHECKING:
    from node_agent.fusion.spaces import FiniteSpace, Space

Order = NDArray[np.intp]


@dataclass(slots=True)
class Observation:
    """One node's evidence for one epoch, in the node's own order of hypotheses."""

    evidence: Any = None
    """It has the form that the belief space takes, or is None if there is none at all."""
    is_heard: bool = False
    """Whether the node had a reading. It may have evidence without one, since silence can tell."""
    prior: Vector | None = None
    """A program may give this in place of the run's prior or the tracked one."""
    sigmas_off: Callable[[], Vector] | None = None
    """Gives a sensor's residual under each hypothesis, by which its health is judged."""
    hearing: Hearing | None = None
    """What a sensor says for the sake of presence. Bare likelihoods say nothing."""
    chances_of_hearing: Vector | None = None
    """A learned sensor that listens knows its chance of a reading under each label."""
    junk: int = 0
    """How many of a sensor's readings were left out of its average."""
    weight: float = 1.0
    """A placed sensor's evidence has been multiplied by this, which the checks of fit must undo."""

    @property
    def hearing_marks(self) -> Hearing:
        """In a run with sensors, a likelihood from a node without one counts as a hearing."""
        if self.hearing is not None:
            return self.hearing
        return Hearing.NEW_NUMBER if self.is_heard else Hearing(0)

    def reordered(self, order: Order) -> Observation:
        """The same observation, with all of its vectors in another order of the hypotheses."""

        def put(vector: Any) -> Any:
            return None if vector is None else vector[order]

        residuals = self.sigmas_off
        return replace(
            self,
            evidence=put(self.evidence),
            prior=put(self.prior),
            sigmas_off=residuals and (lambda: put(residuals())),
            chances_of_hearing=put(self.chances_of_hearing),
        )


class Terms(NamedTuple):
    """Some rows of evidence, either from one node or summed over many."""

    values: Rows
    """The mesh adds these up."""
    marks: Mask | None = None
    """Each row has `mark_count` of these, and the mesh takes their union. None if none is set."""

    def part(self, rows: slice) -> Terms:
        return Terms(self.values[rows], None if self.marks is None else self.marks[rows])


@dataclass(slots=True)
class Conclusions:
    """The beliefs that follow from some rows of sums. Each field has one item for each row."""

    posteriors: Rows
    states: Rows
    error_bounds: Vector
    surprises: Vector
    """Each is at least the S of the error bound, which docs/algorithm.md defines."""
    roundings: Vector
    """The part of the error bound that more rounds would not lower."""
    are_contradictory: Mask
    """Such a row's evidence rules out everything. Its state is its prior, and the rest is void."""


class Step(Protocol):
    """The motion from one epoch to the next. Each space asks only for what suits it."""

    def forward(self, states: Rows) -> Rows:
        """The states one epoch later."""

    def backward(self, logs: Rows) -> Rows:
        """As `MotionModel.look_back`, for a list of hypotheses."""

    def matrices(self, dimensions: int) -> tuple[Rows, Rows]:
        """As `MotionModel.matrices`, for a Gaussian."""


def misfits_of(scores: Vector, counts: Vector, limit: float) -> Vector:
    """Compare the sum of some sensors' scores with a limit for each, as `misfits` must.

    Scores and counts are whole numbers at each node, so rounding gives every node exactly the same
    sums. The half keeps the result off 1 itself.
    """
    counts = np.rint(counts)
    return np.where(counts > 0, np.rint(scores) / (limit * counts + 0.5), np.nan)


class BeliefSpace(ABC):
    terms_need_prior: ClassVar[bool] = False
    """Whether a term depends on the prior. If so, an epoch must wait for the last one to end."""
    has_labels: ClassVar[bool] = False
    """Whether the answer is a label, and not a position or some other numbers."""
    usual_tolerance: ClassVar[float] = 1e-9

    # What it is.

    @property
    @abstractmethod
    def width(self) -> int:
        """The length of a term."""

    @property
    @abstractmethod
    def mark_count(self) -> int:
        """How many marks go with a term."""

    @property
    @abstractmethod
    def state_size(self) -> int:
        """The length of a state, and also of a posterior."""

    axes: int
    """How many coordinates a position in this space has. It is 0 if there are no positions."""

    @property
    def height(self) -> float:
        """How high the target is taken to be, where a position comes without a height."""
        return 0.0

    @property
    def cell_size(self) -> tuple[float, float]:
        """The metres in x and y that one position stands for. Only a grid's have an area."""
        return 0.0, 0.0

    def as_finite(self, refusal: str) -> FiniteSpace:
        """This space, for a use that needs a list of hypotheses. Otherwise `refusal` is raised."""
        raise InputError(refusal)

    def find_label(self, text: str) -> str | None:
        """The label that this text names, spelt as the space spells it."""
        return None

    # How it compares with another node's space.

    @abstractmethod
    def order_for(self, target: Any) -> Order | None:
        """The indices that put a vector of ours in `target`'s order, or None if it already is.

        Raises `InputError` if the two are not the same space.
        """

    @property
    @abstractmethod
    def identity(self) -> Hashable:
        """A value that is equal for two spaces that differ only in order or spelling."""

    @abstractmethod
    def with_positions_from(self, others: Sequence[Space]) -> Space:
        """This space, or a copy of it among `others` that also knows where its positions are."""

    # Evidence.

    @abstractmethod
    def checked_evidence(self, given: Any, what: str) -> Any:
        """A program's evidence in the form that `terms` takes, or None if it holds nothing."""

    @abstractmethod
    def checked_prior(self, given: Any, what: str) -> Vector:
        """A program's prior in the form of a posterior."""

    @abstractmethod
    def evidence_average(self) -> Average:
        """A new average, for the pieces of evidence that a live node gets within one epoch."""

    # Fusing. `priors` are states: one for each row, one for all rows, or None for the space's own.

    @abstractmethod
    def terms(self, evidence: Sequence[Any], priors: Rows | None = None) -> Terms:
        """One row for each piece of evidence. None gives a row of zeros."""

    @abstractmethod
    def conclude(self, sums: Terms, error: SumError, priors: Rows | None) -> Conclusions:
        """The beliefs from estimates of the sums, which are off by no more than `error`."""

    @abstractmethod
    def states_after(self, sums: Terms, error: SumError, priors: Rows | None) -> Rows:
        """The states that `conclude` would give, without the work for their bounds."""

    @abstractmethod
    def worst_case(self, sums: Rows, error: SumError) -> tuple[float, float]:
        """A surprise and a rounding that hold for all of these rows, whatever their priors."""

    # Smoothing.

    loses_tails: ClassVar[bool] = False
    """Whether a posterior can lose to underflow what its state still holds."""

    def tail_of(self, posterior: Vector, state: Vector) -> Vector | None:
        """What a posterior has lost of its state, in a vector of the same length, if anything."""
        return None

    @abstractmethod
    def smoothed(
        self, posteriors: Rows, tails: Rows | None, later: Rows, step: Step
    ) -> tuple[Rows, Mask]:
        """The filter's posteriors, corrected by the smoothed ones of an epoch `later`.

        `tails` has NaN where nothing was kept. The mask marks the rows that are returned as they
        came, because their correction would depend on such a tail.
        """

    # Judging sensors' readings.

    @property
    @abstractmethod
    def check_width(self) -> int:
        """How many numbers the mesh adds up beside each term, for `misfits` to read."""

    @abstractmethod
    def misfits(self, sums: Rows, checks: Rows) -> Vector:
        """For each row, a figure that is above 1 if no hypothesis explains its readings.

        It is NaN for a row that has no reading to judge.
        """

    def missed_hearing(self, seen: Observation, term: Vector, state: Vector) -> float:
        """A silent sensor's chance of hearing, if the others put the target where it should."""
        return 0.0

    @abstractmethod
    def agreement(
        self, seen: Observation, term: Vector, estimate: Vector, state: Vector
    ) -> Agreement | None:
        """How this node's reading fits the others', or None if it is not from a sensor model.

        `term` is the node's own, and is already counted in `estimate` and in `state`.
        """

    # Single beliefs.

    @abstractmethod
    def state_of(self, prior: Vector | None) -> Vector:
        """The state for a belief in the form of a posterior. None stands for the space's prior."""

    @abstractmethod
    def posterior_of(self, state: Vector) -> Vector: ...

    @abstractmethod
    def is_state(self, vector: Vector) -> bool: ...

    @abstractmethod
    def is_posterior(self, vector: Vector) -> bool: ...

    @abstractmethod
    def describe(self, posterior: Vector) -> Description:
        """What an epoch's entry says of a belief."""

    def for_users(self, posterior: Vector) -> Any:
        """A posterior as a program gets it. The result may share the vector's memory."""
        return posterior

    # How it is stored.

    @property
    @abstractmethod
    def array_shapes(self) -> dict[str, tuple[int, ...]]:
        """The name and shape of each array that a posterior is stored as, in its order."""

    def stored_labels(self) -> Iterator[str] | None:
        """The names of the columns of those arrays, if they have any."""
        return None

    @abstractmethod
    def as_json(self) -> dict[str, Any]:
        """Its keys in run.json. `space_from_json` reads them back."""

    @abstractmethod
    def as_scenario(self) -> dict[str, Any]:
        """Its key or its section in a scenario."""
