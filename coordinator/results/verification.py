"""Holds a run's beliefs against the fusion centre, for `--verify` and `verify`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.results.centre import centre_for
from coordinator.supervision.news import ClosedEpoch
from coordinator.supervision.request import AgreedRun
from node_agent.epochs.entries import Entry
from node_agent.epochs.wording import at_epoch
from node_agent.files.sources import Source
from node_agent.fusion.vectors import Vector

# The bound takes a node's prior as given. The check works that prior out again and rounds
# differently as it does so, for which it allows this much.
_PREDICTION_ROUNDING = 1e-12
_LINEARIZATION_ROUNDING = 1e-8


class Verifier:
    def __init__(
        self, sources: Mapping[str, Source], agreed: AgreedRun, prior: Vector | None
    ) -> None:
        self._centre = centre_for(sources, agreed, prior)
        self._is_tracking = agreed.run.motion is not None
        is_linearized = agreed.run.space.terms_need_prior
        self._rounding = _LINEARIZATION_ROUNDING if is_linearized else _PREDICTION_ROUNDING
        self._prior = self._centre.first_prior
        self._run = agreed.run
        self._last_state: Any = None
        self._last_beliefs: Mapping[str, Vector | None] = {}
        self._inherited = 0.0
        """The nodes' log-probabilities may have drifted this far from the centre's by now."""
        self._is_disturbed = False
        self.worst_in_one_epoch = 0.0
        self.breach: str | None = None
        """This describes the first belief that lay further off than its bound allows."""

    def note_fault(self) -> None:
        """Note that a fault has happened.

        From then on a tracking node may have taken its prior from a neighbour, so a belief that
        does not follow from the node's own last one is no proof of a breach.
        """
        self._is_disturbed = True

    def add_to_entry(self, entry: Entry, closed: ClosedEpoch, names: Sequence[str]) -> None:
        """Check the beliefs that came with an epoch's reports, and note the worst in its entry."""
        reports = closed.parts[0].reports if closed.parts else {}
        beliefs = {
            names[index]: report.posterior
            for index, report in reports.items()
            if report.contradictory or report.posterior is not None
        }
        distance = self.check(entry, beliefs)
        if beliefs:
            entry["verified_error"] = distance

    def check(self, entry: Entry, beliefs: Mapping[str, Vector | None]) -> float:
        """Return the largest distance of these beliefs from a centralized filter's.

        A belief of None means that its node found the evidence contradictory.
        """
        with np.errstate(all="ignore"):
            if self._last_state is not None and self._centre.stands_still(entry):
                self._prior = self._last_state
            state = self._centre.update(self._prior, entry)
            distances = {name: self._distance(belief, state) for name, belief in beliefs.items()}
            for name, distance in distances.items():
                self._judge(entry, name, beliefs[name], distance)
            if entry["excluded"] or "other_parts" in entry:
                self.note_fault()
            if self._is_tracking:
                self._advance(entry, state)
        self._last_beliefs = beliefs
        return max(distances.values(), default=0.0)

    def _advance(self, entry: Entry, state: Any) -> None:
        if isinstance(state, np.ndarray):
            depth = -float(state[state > -np.inf].min())
            relative_error = entry["error_bound"] / max(2 * entry.get("surprise", 0), 1e-300)
            self._inherited = min(1.0, self._inherited + depth * (relative_error + self._rounding))
        self._last_state = state
        self._prior = self._centre.predict(self._prior if state is None else state)

    def _distance(self, belief: Vector | None, state: Any) -> float:
        if belief is None or state is None:
            return float(belief is not state)
        distance = self._centre.distance(belief, state)
        return distance if math.isfinite(distance) else 1.0

    def _judge(self, entry: Entry, name: str, belief: Vector | None, distance: float) -> None:
        """Note a breach if a belief is further off than its bound allows.

        The bound does not cover error that earlier epochs left in the prior. So when tracking, a
        belief that seems too far off is compared again, with what follows from its node's own
        last belief.
        """
        allowed, is_provable = entry["error_bound"], True
        if self._is_tracking and self._prior is not self._centre.first_prior and distance > allowed:
            earlier = self._last_beliefs.get(name)
            is_provable = earlier is not None and not self._is_disturbed
            if earlier is not None:
                expected = self._from(earlier, self._last_state, entry)
                whole = self._distance(belief, expected)
                allowed += self._rounding * (1 + entry.get("surprise", 0))
                if whole > allowed and isinstance(expected, np.ndarray):
                    # Cells that had underflowed in its posterior may have taken over.
                    their_share = self._distance(np.exp(expected), self._from(earlier, None, entry))
                    allowed += 2 * self._inherited * their_share
                distance = min(distance, whole)
        self.worst_in_one_epoch = max(self.worst_in_one_epoch, distance)
        if distance > allowed and is_provable and self.breach is None:
            whose = f"the belief of node {name}" if name else "the belief"
            when = "".join(at_epoch(self._run, entry["epoch"]))
            self.breach = (
                f"{when} {whose} is {distance:.1e} from the centralized "
                f"posterior, above its error bound of {entry['error_bound']:.1e}"
            )

    def _from(self, earlier: Vector, filled_from: Any, entry: Entry) -> Any:
        prior = self._centre.state_of(earlier, filled_from)
        if not self._centre.stands_still(entry):
            prior = self._centre.predict(prior)
        return self._centre.update(prior, entry)
