"""A node's epochs, one after another, under plans that may change at any moment."""

from dataclasses import dataclass

import numpy as np

from node_agent.fusion.certificate import UNIT_ROUNDOFF, log_prior_of, rule_out, shifted
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.rules import Neighbourhood
from node_agent.fusion.vectors import Vector
from node_agent.protocol.exchanges import (
    Evidence,
    Fusion,
    Outcome,
    Regularization,
    better,
    conclude,
)
from node_agent.protocol.links import Links
from node_agent.protocol.messages import Plan, Report, RoundId, Snapshot


@dataclass(slots=True)
class _Cost:
    began_at_s: float
    bytes_before: int
    messages: int = 0


class EpochRunner:
    """Every vector here is in the run's order of hypotheses."""

    def __init__(
        self, name: str, index: int, hypotheses: Hypotheses, links: Links, plan: Plan
    ) -> None:
        self._name = name
        self._index = index
        self._links = links
        self._run_log_prior: Vector | None = None
        self.hypotheses = hypotheses
        self.plan = plan
        self.epoch = None if plan.joins_late else plan.first_epoch
        """The first that this node has not finished."""
        self.exchange: Regularization | Fusion | None = None
        self.evidence: Evidence | None = None
        self.outcome: Outcome | None = None
        self.progress_at_s = 0.0
        self._place: Neighbourhood | None = None
        self._mesh_epoch = 0
        """Where the plan begins. Nobody will fuse an earlier epoch with us."""
        self._latest: Snapshot | None = None
        self.skips_missed = False
        """Whether to pass over epochs that the mesh fused without us, or to answer each alone."""
        self._own_last: tuple[int, Vector | None] | None = None
        self._cost = _Cost(0.0, 0)

    @property
    def position(self) -> RoundId:
        """Messages from before this are stale."""
        if self.exchange is not None:
            return self.exchange.position
        return self.plan.number, max(self._mesh_epoch, (self.epoch or 0) + bool(self.outcome)), 1

    @property
    def current(self) -> tuple[int, Vector | None] | None:
        """The last belief before the epoch at hand, and its epoch. It may be a neighbour's."""
        if self._latest and self.epoch is not None and self._latest.epoch < self.epoch:
            return self._latest.epoch, self._latest.belief
        return self._own_last

    def adopt(self, plan: Plan, now_s: float) -> None:
        """Drop any rounds in progress. Their epoch is fused again once the plan is set up."""
        self.plan, self._place = plan, None
        self._run_log_prior = log_prior_of(plan.prior)
        self._begin(Regularization(plan, self._index, self._latest), now_s)

    def can_begin(self, horizon: float) -> bool:
        if self._place is None or self.epoch is None:
            return False
        return self.epoch < max(horizon, self._mesh_epoch)

    def observe(
        self, values: Vector | None, peak: float, prior: Vector | None, now_s: float
    ) -> None:
        assert self.epoch is not None and self.evidence is None
        x0, ruled_out = (
            (np.zeros(self.hypotheses.count), 0) if values is None else shifted(values, peak)
        )
        self.evidence = Evidence(
            self.epoch, x0, ruled_out, prior, log_prior_of(prior), has_own_prior=prior is not None
        )
        self._predict(self.evidence)
        self._cost = _Cost(now_s, self._links.bytes_sent)

    def work(self, horizon: float, now_s: float) -> None:
        """Go as far as the messages at hand allow."""
        while True:
            exchange = self.exchange
            if exchange is None:
                if not self._begin_epoch(horizon, now_s):
                    return
            elif exchange.done:
                self._finish(exchange)
            elif (received := self._links.take(exchange.position, exchange.senders())) is None:
                return
            else:
                exchange.advance(received)
                self._send(exchange, now_s)

    def collect(self, now_s: float) -> Report:
        """Close the finished epoch and move on to the next."""
        assert self.outcome is not None
        outcome, snapshot = self.outcome, self.outcome.snapshot
        self.outcome = self.evidence = None
        earliest = self._mesh_epoch if self.skips_missed else 0
        self.epoch = self._links.epoch = max(snapshot.epoch + 1, earliest)
        return Report(
            epoch=snapshot.epoch,
            excluded=snapshot.excluded,
            contradictory=outcome.posterior is None,
            error_bound=outcome.error_bound,
            surprise=outcome.surprise,
            rounds=snapshot.rounds,
            messages=self._cost.messages,
            bytes=self._links.bytes_sent - self._cost.bytes_before,
            seconds=now_s - self._cost.began_at_s,
            posterior=outcome.posterior,
        )

    def _predict(self, evidence: Evidence) -> None:
        if not evidence.has_own_prior:
            evidence.prior = prior = self._predicted(evidence.epoch)
            is_the_runs = prior is self.plan.prior
            evidence.log_prior = self._run_log_prior if is_the_runs else log_prior_of(prior)

    def _predicted(self, epoch: int) -> Vector | None:
        """The run's prior or, when tracking, the current belief moved on to this epoch."""
        grid, sigma = self.hypotheses.grid, self.plan.motion
        if grid is None or sigma is None or self.current is None:
            return self.plan.prior
        since, belief = self.current
        belief = np.ones(grid.count) if belief is None else belief
        for _ in range(since, epoch):
            belief = grid.predict(belief, sigma.setting)  # type: ignore
        return belief

    def _begin_epoch(self, horizon: float, now_s: float) -> bool:
        evidence, latest = self.evidence, self._latest
        if evidence is None or self.outcome is not None or self._place is None:
            return False
        if latest is not None and latest.epoch == evidence.epoch:
            self._conclude(conclude(evidence, latest, any_ruled_out=True))
        elif evidence.epoch < self._mesh_epoch:
            self._conclude(conclude(evidence, self._alone(evidence), any_ruled_out=True))
        elif evidence.epoch < horizon:
            self._begin(Fusion(self.plan, self._index, self._place, evidence), now_s)
            return True
        return False

    def _alone(self, evidence: Evidence) -> Snapshot:
        """An epoch that the mesh fused while we were away, on our own evidence alone."""
        everyone = self.plan.everyone.decode(errors="replace").split("\n")
        others = tuple(name for name in everyone if name != self._name)
        estimate = rule_out(evidence.x0, evidence.ruled_out)
        return Snapshot(evidence.epoch, others, 0, UNIT_ROUNDOFF, estimate, None)

    def _begin(self, exchange: Regularization | Fusion, now_s: float) -> None:
        self.exchange = exchange
        self._links.forget_before(exchange.position)
        self._send(exchange, now_s)

    def _send(self, exchange: Regularization | Fusion, now_s: float) -> None:
        self.progress_at_s = now_s
        if not exchange.done and (outgoing := exchange.outgoing()) is not None:
            neighbours, message = outgoing
            self._links.send(neighbours, message, now_s)
            if isinstance(exchange, Fusion):
                self._cost.messages += len(neighbours)

    def _finish(self, exchange: Regularization | Fusion) -> None:
        self.exchange = None
        if isinstance(exchange, Fusion):
            self._conclude(exchange.outcome())
            return
        self._place, self._latest = exchange.place, exchange.snapshot
        after_latest = self._latest.epoch + 1 if self._latest else 0
        self._mesh_epoch = max(self.plan.open_epoch, after_latest)
        if self.epoch is None:
            self.epoch = self._links.epoch = self._mesh_epoch
        if self.evidence is not None and self.outcome is None:
            self._predict(self.evidence)  # parts that have merged go on from the same belief

    def _conclude(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self._own_last = outcome.snapshot.epoch, outcome.snapshot.belief
        # Of two with the same data, a node that took part goes on from its own belief.
        held, offered = outcome.snapshot, self._latest
        took_part = self._name not in held.excluded
        self._latest = better(held, offered) if took_part else better(offered, held)
