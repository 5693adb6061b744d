"""Starts a schedule's mesh on the simulator, and turns what happens in it into plain records.

Whatever the schedules know of the product's insides is here, in `inputs`, or in `meshes.Watched`.
The other modules use only the simulator's controls: its clock and links, killing and freezing.
"""

from functools import cache

from coordinator.simulator import Weather
from coordinator.simulator.hosts import COORDINATOR
from coordinator.supervision.news import Planned, Started, Wired
from node_agent.epochs.feeds import feed_of_readings
from node_agent.fusion.passes.course import PASSES_MAX
from node_agent.live.worker import feed_of_evidence
from node_agent.protocol.messages import SETUP_EPOCH, Role
from node_agent.protocol.numbering import generation_of, is_made_by_nodes
from node_agent.protocol.timing import Timing
from tests.protocol import meshes
from tests.protocol.schedules import journal
from tests.protocol.schedules.drawing import LATER_PASS, TIMEOUT_S
from tests.protocol.schedules.inputs import evidence_of, inputs_of

__all__ = ["ASK_AGAIN_AFTER_S", "COORDINATOR", "Mesh"]

ASK_AGAIN_AFTER_S = Timing(TIMEOUT_S).ask_after_s


class Mesh(meshes.Watched):
    """The mesh of a schedule. No node runs until the caller starts it."""

    def __init__(self, schedule):
        self.journal = []
        """Every `TookPlan`, `SetUp`, `Began` and `Belief`, in the order in which they happened."""
        self.on_phase = None
        """If set, it is told the phase each time that a process is about to act in it."""
        self._schedule = schedule
        self._names_in = cache(lambda bits: frozenset(self.named(bits)))
        self._plan_of_sum = {}
        weather = Weather(schedule.loss, schedule.delay_s, schedule.seed)
        super().__init__(inputs_of(schedule), weather, batches=schedule.has_batches, starts=False)

    # Starting and ending processes.

    def start_with_recording(self, name, clock):
        return self.start(name, None, clock)

    def start_program(self, name, clock, skips_missed):
        if self._schedule.space.name == "sensors":
            feed = self.inputs.sources[name].as_program()
        else:
            feed = meshes.Program(evidence_of(self._schedule.space, name))
        return self.start(name, feed, clock, skips_missed=skips_missed, role=Role.PROGRAM)

    def start_live(self, name, clock):
        """Returns the host, and a function that gives it its evidence for an epoch."""
        evidence = evidence_of(self._schedule.space, name)
        if sensor := self.inputs.sources[name].sensor:
            feed = feed_of_readings(sensor.reading_rules(), sensor.observe, _fail_on_warning)
        else:
            feed = feed_of_evidence(self.inputs.request.run.space)
        host = self.start(name, feed, clock, role=Role.LIVE)
        feed.clock = host.machine.clock
        return host, lambda epoch: feed.add(evidence[epoch % len(evidence)], host.now_s())

    def close_nodes(self):
        for host in self.hosts:
            host.do(lambda host=host: host.machine.leave(host.now_s()))

    def stop_live_run(self):
        hub = self.coordinator
        hub.do(lambda: hub.supervisor.stop(hub.now_s()))

    # How things stand.

    @property
    def graph(self):
        return self.inputs.graph

    @property
    def nodes(self):
        """The latest process of each name."""
        return self.simulation.nodes

    @property
    def coordinator(self):
        return self.simulation.coordinator

    @property
    def has_started(self):
        return bool(self.news_of(Started))

    @property
    def is_coordinating(self):
        """Whether a coordinator is running, and has started or resumed the run."""
        return self.coordinator.is_running and self.coordinator.supervisor.active is not None

    @staticmethod
    def has_plan(host):
        return host.machine.has_plan

    def neighbours_known_to(self, name):
        """For each neighbour that the node knows of, whether it has its current address."""
        return {
            link.peer.name: link.address == self._address_of(link.peer.name)
            for link in self.nodes[name].machine.links
        }

    def _address_of(self, name):
        return self.nodes[name].machine.contact.hello.address

    def rounds_of_a_hard_epoch(self):
        """Under the slowest plan that any node has now."""
        plans = (host.machine.runner.plan for host in self.hosts if self.has_plan(host))
        if self._schedule.space.name == "sensors":
            return PASSES_MAX * max((plan.schedule.last for plan in plans), default=0)
        tolerance = self._schedule.tolerance
        return max((plan.schedule.round_within(tolerance, 100, 0) for plan in plans), default=0)

    def names_in_every_topology(self):
        return set.intersection(*(set(news.request.names) for news in self.news_of(Wired)))

    def epochs_on_record(self):
        return [closed.epoch for closed in self.closed]

    def reports_on_record(self):
        return [
            journal.Recorded(
                self.names[index], closed.epoch, self._names_in(report.members), report.posterior
            )
            for closed in self.closed
            for part in closed.parts
            for index, report in part.reports.items()
        ]

    # Observing.

    def take(self, news):
        super().take(news)
        if isinstance(news, Wired):
            self._names_in.cache_clear()
        if isinstance(news, Planned) and news.generation > 1:  # the plans have not yet gone out
            self._tell_phase("replanning")

    def watch(self, host):
        process = len(self.hosts)
        host.tripwires.append(self._tell_round)
        host.listeners.append(lambda *_: self._tell_phase("the last round"))
        self._note_plans(host, process)
        self._note_beginnings(host, process)
        self.hosts.append(host)
        return host

    def _tell_phase(self, phase):
        if self.on_phase is not None:
            self.on_phase(phase)

    def _tell_round(self, host, round_id):
        if self.on_phase is None:
            host.tripwires = []  # which makes the simulator faster
            return
        fusion = host.machine.runner.fusions.get(round_id[1])
        is_later_pass = fusion is not None and 0 < fusion.rounds_before < round_id[2]
        self.on_phase(LATER_PASS if is_later_pass else _phase_of(round_id))

    def _note_plans(self, host, process):
        """A node's loop takes a step after all that happens to it, so this looks before each."""
        step = host.loop.step
        latest, was_set_up = None, False

        def look_and_step():
            nonlocal latest, was_set_up
            if runner := host.machine.runner:
                if runner.plan is not latest:
                    if latest is None:  # a node has no estimator before its first plan
                        self._note_beliefs(host, process)
                    latest, was_set_up = runner.plan, False
                    self.journal.append(journal.TookPlan(process, self._plain_plan(latest)))
                if not was_set_up and runner.is_set_up:
                    was_set_up = True
                    self.journal.append(journal.SetUp(process, self._plain_plan(latest)))
            return step()

        host.loop.step = look_and_step

    def _plain_plan(self, plan):
        return journal.Plan(plan.number, self._names_in(plan.members), plan.open_epoch)

    def _note_beginnings(self, host, process):
        observation = host.observation

        def note_and_observe(epoch, *, is_repeat):
            self.journal.append(journal.Began(process, epoch))
            return observation(epoch, is_repeat=is_repeat)

        host.observation = note_and_observe

    def _note_beliefs(self, host, process):
        """The simulator's listeners are not told of repeats, and a tracker goes on from those."""
        estimator = host.loop._estimator
        conclude = estimator.conclude

        def conclude_and_note(delivery, *arguments):
            outcomes, last = conclude(delivery, *arguments)
            for outcome in outcomes:
                self.journal.append(self._plain_belief(host, process, delivery, outcome))
            return outcomes, last

        estimator.conclude = conclude_and_note

    def _summed_under(self, host, delivery):
        """A sum that is handed over is known by its bytes, since its maker has concluded it."""
        total = delivery.total
        key = total.first, total.members, total.flags, total.estimate.tobytes()
        if delivery.clock is not None:
            self._plan_of_sum[key] = host.machine.runner.plan.number
        return self._plan_of_sum[key] if total.members.bit_count() > 1 else None

    def _plain_belief(self, host, process, delivery, outcome):
        report, total = outcome.report, delivery.total
        passes = report.sensing.passes if report.sensing else None
        summed_under = self._summed_under(host, delivery)
        assert report.contradictory == (report.posterior is None)
        return journal.Belief(
            process=process,
            name=host.name,
            epoch=report.epoch,
            at_s=self.network.now_s,
            is_repeat=report.epoch < host.machine.epoch,
            is_healed=is_made_by_nodes(host.machine.links.plan_number),
            rounds=report.rounds,
            took_part=self._names_in(total.members),
            included=self._names_in(report.members),
            excluded=self._names_in(report.excluded),
            silent=self._names_in(report.quiet),
            error_bound=report.error_bound,
            posterior=report.posterior,
            stated_prior=outcome.prior,
            summed_under=summed_under,
            was_handed=summed_under is not None and delivery.clock is None,
            verdict=_verdict_of(report.sensing) if passes else None,
            linearized_at=passes.linearized_at if passes else None,
        )


def _verdict_of(sensing):
    passes = sensing.passes
    return journal.Verdict(
        sensing.presence,
        passes.sums,
        passes.is_searching,
        passes.is_found_anew,
        passes.has_given_up,
    )


def _fail_on_warning(text):
    raise AssertionError(text)


def _phase_of(round_id):
    plan_number, epoch, _ = round_id
    if epoch != SETUP_EPOCH:
        return "a round"
    if is_made_by_nodes(plan_number):
        return "healing"
    return "regularizing" if generation_of(plan_number) == 1 else "replanning"
