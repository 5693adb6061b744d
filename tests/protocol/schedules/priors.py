"""Works out which prior each belief must have started from, by the rules in docs/faults.md.

1. Without a motion model, and before a process holds any belief, it is the run's prior.
2. Otherwise it is the belief that the process holds, moved on by the epochs in between.
3. A process holds the last belief that it worked out. After contradictory evidence, that is the
   prior of that epoch.
4. When a plan is set up, the best belief that any of its members holds is handed to all of them.
   Each takes it up when it begins a later epoch than that belief's.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from tests.protocol.schedules.journal import Began, Belief, Plan, SetUp, TookPlan


@dataclass(frozen=True, eq=False)
class _Held:
    epoch: int
    took_part: frozenset[str]
    distribution: Any


@dataclass
class _Process:
    """Each list holds beliefs from one sum. They differ within their bounds, and any will do."""

    own: list[_Held] = field(default_factory=list)
    handed: list[_Held] = field(default_factory=list)
    setting_up: Plan | None = None


class Priors:
    """Give it every event of the journal in order, and ask for `allowed` before each belief."""

    def __init__(self, space, names):
        """`names` has every node that the run has had, in the order in which they came."""
        self._space, self._names = space, names
        self._first_prior = space.first_prior()
        self._processes = defaultdict(_Process)
        self._offers = defaultdict(dict)
        """For each plan, what each process held when it began to set that plan up."""
        self.contested = 0
        """How often a process was handed a belief that beat one from other nodes."""

    def allowed(self, belief):
        """Yields the distributions that the belief may have started from."""
        process = self._processes[belief.process]
        self._take_up_handed(process, belief.epoch)
        if self._space.motion is None or not process.own:
            yield self._first_prior
            return
        for held in process.own:
            assert held.epoch < belief.epoch, belief
            yield self._space.moved(held.distribution, belief.epoch - held.epoch)

    def take(self, event):
        if self._space.motion is None:
            return
        process = self._processes[event.process]
        match event:
            case TookPlan(plan=plan):
                process.setting_up = plan
            case SetUp(plan=plan):
                process.setting_up = None
                process.handed = self._best_on_offer(plan)
            case Began(epoch=epoch):
                self._take_up_handed(process, epoch)
            case Belief():
                process.own = [_Held(event.epoch, event.took_part, self._left_by(event))]
        # A sum that was complete before the plan came is still concluded, and is then on offer.
        if process.setting_up is not None:
            self._offers[process.setting_up][event.process] = process.own + process.handed

    def _left_by(self, belief):
        """By now the belief has been checked, and its stated prior too."""
        if belief.posterior is None:
            return self._space.of_prior(belief.stated_prior)
        return self._space.of_posterior(belief.posterior)

    def _take_up_handed(self, process, epoch):
        if process.handed and process.handed[0].epoch < epoch:
            handed = process.handed[0]
            from_same_sum = [
                held
                for held in process.own
                if (held.epoch, held.took_part) == (handed.epoch, handed.took_part)
            ]
            process.own, process.handed = from_same_sum + process.handed, []

    def _best_on_offer(self, plan):
        offers = [held for each in self._offers[plan].values() for held in each]
        ranks = {held: self._rank(held, plan) for held in offers}
        best = max(ranks.values(), default=None)
        self.contested += len({held.took_part for held in offers}) > 1
        return [held for held, rank in ranks.items() if rank == best]

    def _rank(self, held, plan):
        """The greater rank wins. Its last item only settles a tie, by the nodes' order."""
        is_of_half_the_plan = 2 * len(held.took_part & plan.members) >= len(plan.members)
        is_up_with_the_record = held.epoch + 1 >= plan.open_epoch
        places = sorted(map(self._names.index, held.took_part), reverse=True)
        return is_of_half_the_plan and is_up_with_the_record, held.epoch, len(places), places
