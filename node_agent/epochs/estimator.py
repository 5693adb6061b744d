"""A node's arithmetic: its evidence becomes terms, and the mesh's sums become its reports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from node_agent.epochs.flags import Layout
from node_agent.fusion.certificate import SumError
from node_agent.fusion.contributions import contributions, mark_count, terms_in
from node_agent.fusion.filter import Filtered, first_step, next_step, predict, prior_in_pass, update
from node_agent.fusion.health import Passes, Sensing
from node_agent.fusion.last_belief import LastBelief
from node_agent.fusion.passes.steps import Mark, Pass
from node_agent.fusion.run import Run
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.base import Observation, Terms
from node_agent.fusion.spaces.fit import error_for_whole_scores
from node_agent.fusion.vectors import Rows, Vector
from node_agent.limits import FRAME_BYTES_MAX
from node_agent.protocol.exchanges import Offer
from node_agent.protocol.messages import Report, Total
from node_agent.protocol.tasks import Delivery, Task

_TAIL_BYTES_MAX = FRAME_BYTES_MAX // 5
"""Two reports must fit into one frame, each with a posterior and a tail of the same size."""


class Outcome(NamedTuple):
    """What came of one epoch. Its vectors are in the run's order of hypotheses."""

    report: Report
    prior: Vector | None
    """The state that the epoch started from, or None for the space's own."""


@dataclass(slots=True)
class _Offered:
    """What a node remembers of an offer until the sum comes back."""

    observations: list[Observation]
    terms: Rows
    own_prior: Rows | None
    """The prior that the program gave for this epoch, if it gave one."""
    members: int
    """A sum among other nodes than these has been handed over, and was made before this offer."""


class Estimator:
    """It works in the run's order of hypotheses, which need not be the node's own."""

    def __init__(self, run: Run, own_space: Space | None, index: int) -> None:
        self._run, self._space = run, run.space
        self._order = own_space.order_for(run.space) if own_space else None
        self._own_bit = 1 << index
        self._predicted: tuple[LastBelief | None, int, Rows | None] | None = None

    def in_own_order(self, vector: Vector) -> Vector:
        """A copy of a vector, in the order of the node's own hypotheses."""
        reordered = vector.copy()
        if self._order is not None:
            reordered[self._order] = vector
        return reordered

    def offer(
        self,
        task: Task,
        given: Sequence[Observation | None],
        last: LastBelief | None,
        *,
        follows_last: bool,
    ) -> Offer:
        """This node's terms for a task. None in `given` is evidence that is no longer to be had.

        `follows_last` is False while earlier epochs are still under way. `last` is then not yet
        the belief that these epochs will start from.
        """
        observations = [self._in_run_order(each or Observation()) for each in given]
        own_prior = self._own_prior(observations[0])
        knows_prior = task.count == 1 and (
            follows_last or own_prior is not None or self._run.motion is None
        )
        prior = self._prior(task.first, last, own_prior) if knows_prior else None
        layout = Layout(task.members.bit_length(), task.count, mark_count(self._run))
        node_flags = 0
        for row, observation in enumerate(observations):
            if not observation.is_heard:
                absent = self._own_bit if given[row] is None else 0
                node_flags |= layout.pack_nodes(row, self._own_bit, absent)

        def offer_for(step: Pass | None) -> Offer:
            terms = contributions(self._run, observations, prior, step)
            rows = layout._replace(epochs=len(terms.values))
            offer = Offer(
                terms=terms.values.ravel(),
                flags=node_flags | rows.pack_marks(terms.marks),
                difficulty=self._worst_case,
                note=_Offered(observations, terms.values, own_prior, task.members),
            )
            if knows_prior and len(terms.values) == 1:
                own = prior if step is None else prior_in_pass(self._run, prior, step.marks)
                offer.difficulty = partial(self._difficulty, rows, own)
            if step is not None:
                offer.again = partial(offer_after, step, rows)
                offer.passes = step.number + 1
                offer.point = None if step.points is None else step.points[0]
                offer.error_max = error_for_whole_scores(task.members.bit_count())
            return offer

        def offer_after(done: Pass, rows: Layout, total: Total) -> Offer | None:
            sums = self._sums_in(rows, total.estimate, total.flags)
            step = next_step(self._run, prior, done, sums, total.error)
            return None if step is None else offer_for(step)

        first = offer_for(first_step(self._run, last))
        return self._last_pass_alone(first, task) if task.members == self._own_bit else first

    def _last_pass_alone(self, offer: Offer, task: Task) -> Offer:
        """A node that is alone needs no rounds for its passes, and in a missed epoch has none."""
        while offer.again is not None:
            following = offer.again(offer.summed_alone(task.first, self._own_bit, task.members))
            offer = following or replace(offer, again=None)
        return offer

    def conclude(
        self, delivery: Delivery, last: LastBelief | None
    ) -> tuple[list[Outcome], LastBelief]:
        """The outcome of each epoch in a delivery, and the belief that the last of them leaves."""
        offered: _Offered = delivery.note
        total, count = delivery.total, len(offered.observations)
        layout = Layout(total.members.bit_length(), total.count, mark_count(self._run))
        # A sum that a neighbour has handed over may begin before the epochs that we offered.
        start = delivery.first - total.first
        sums = self._sums_in(layout, total.estimate, total.flags).part(slice(start, start + count))
        epochs = range(delivery.first, delivery.first + count)
        first_prior = self._prior(delivery.first, last, offered.own_prior)
        if offered.own_prior is not None and last is not None:
            last = replace(last, state=offered.own_prior[0])
        filtered = update(self._run, last, first_prior, epochs, sums, total.error)
        beliefs, priors = filtered.beliefs, filtered.priors

        bounds, surprises = beliefs.error_bounds.tolist(), beliefs.surprises.tolist()
        outcomes = []
        excluded_before = None
        if last is not None and last.epoch + 1 == delivery.first and offered.own_prior is None:
            excluded_before = last.excluded
        for row, is_contradictory in enumerate(beliefs.are_contradictory.tolist()):
            quiet, absent = layout.unpack_nodes(total.flags, start + row)
            prior = None if priors is None else priors[row]
            report = Report(
                epoch=epochs[row],
                members=total.members & ~absent,
                excluded=total.excluded | absent,
                quiet=quiet & ~absent,
                contradictory=is_contradictory,
                error_bound=0.0,
                surprise=0.0,
                rounds=total.rounds,
                messages=delivery.messages,
                bytes=delivery.bytes // count,
                seconds=0.0,
                sensing=None,
                posterior=None,
                excluded_before=excluded_before,
            )
            excluded_before = report.excluded
            if not is_contradictory:
                report.error_bound, report.surprise = bounds[row], surprises[row]
                report.posterior = beliefs.posteriors[row]
                report.tail = self._tail(report.posterior, beliefs.states[row])
            if self._run.has_sensors:
                report.sensing = self._sensing(offered, filtered, total, sums, row)
            outcomes.append(Outcome(report, prior))
        return outcomes, replace(filtered.last, excluded=outcomes[-1].report.excluded)

    def _tail(self, posterior: Vector, state: Vector) -> Vector | None:
        is_wanted = self._run.is_smoothed and self._run.motion is not None
        if not is_wanted or state.nbytes > _TAIL_BYTES_MAX:
            return None
        return self._space.tail_of(posterior, state)

    def _in_run_order(self, observation: Observation) -> Observation:
        return observation if self._order is None else observation.reordered(self._order)

    def _own_prior(self, observation: Observation) -> Rows | None:
        if observation.prior is None:
            return None
        return self._space.state_of(observation.prior)[None]

    def _prior(self, epoch: int, last: LastBelief | None, own_prior: Rows | None) -> Rows | None:
        """The latest prediction is kept, as an epoch needs it twice and a large grid's is slow."""
        if own_prior is not None:
            return own_prior
        if self._predicted is None or self._predicted[:2] != (last, epoch):
            self._predicted = last, epoch, predict(self._run, last, epoch)
        return self._predicted[2]

    def _sums_in(self, layout: Layout, estimate: Vector, flags: int) -> Terms:
        return Terms(estimate.reshape(layout.epochs, -1), layout.unpack_marks(flags))

    def _difficulty(
        self, layout: Layout, prior: Rows | None, estimate: Vector, flags: int, error: SumError
    ) -> tuple[float, float]:
        """The surprise and the rounding in an early estimate. They decide the last round."""
        sums = terms_in(self._run, self._sums_in(layout, estimate, flags))
        early = self._space.conclude(sums, error, prior)
        if early.are_contradictory[0]:
            return 0.0, 0.0
        return early.surprises.item(), early.roundings.item()

    def _worst_case(self, estimate: Vector, flags: int, error: SumError) -> tuple[float, float]:
        """The same for epochs whose priors are not known yet."""
        sums = terms_in(self._run, Terms(estimate.reshape(-1, self._run.width)))
        return self._space.worst_case(sums.values, error)

    def _sensing(
        self, offered: _Offered, filtered: Filtered, total: Total, sums: Terms, row: int
    ) -> Sensing:
        """The presence in one epoch, and how this node's own sensor compares with the others."""
        seen, judgement = offered.observations[row], filtered.judgements[row]
        sensing = Sensing(judgement.presence, judgement.watch.has_misfit, junk=seen.junk)
        sensing.has_stood_still = judgement.stands_still and self._run.motion is not None
        if filtered.beliefs.are_contradictory[row]:
            sensing.presence = "unknown"
            return sensing
        if self._run.takes_passes:
            marks = judgement.pass_marks
            sensing.passes = Passes(
                sums=total.passes,
                linearized_at=total.point,
                is_searching=marks.is_searching or judgement.watch.has_misfit,
                is_found_anew=Mark.ANEW in marks,
                has_given_up=marks.has_given_up,
            )
            if sensing.passes.is_searching:  # A lost track is no witness against a sensor.
                return sensing
            if total.members != offered.members:  # Our term in that sum may be another pass's.
                return sensing
        if judgement.is_ignored or not total.error.is_finished:
            return sensing
        space, state = self._space, filtered.beliefs.states[row]
        term, estimate = offered.terms[row, : space.width], sums.values[row, : space.width]
        if seen.is_heard:
            agreement = space.agreement(seen, term, estimate, state)
            if agreement is not None and math.isfinite(sum(agreement)):
                sensing.agreement = agreement
        elif seen.evidence is not None and judgement.is_heard and judgement.presence == "present":
            sensing.missed = space.missed_hearing(seen, term, state)
        return sensing
