"""Plays a schedule to its end, with nodes that have recordings, programs or live sensors."""

import math

import numpy as np

from tests.protocol.schedules import checks
from tests.protocol.schedules.drawing import TIMEOUT_S
from tests.protocol.schedules.faults import Striker
from tests.protocol.schedules.journal import Belief
from tests.protocol.schedules.probes import ASK_AGAIN_AFTER_S, Mesh

_CLOCK_ERROR_S = 0.25
"""More than a live node's clock can lag behind the true time, with the schedules' delays."""


class Play:
    """A schedule with its mesh and its faults. A subclass says how nodes start and how it ends."""

    is_live = False

    def __init__(self, schedule):
        self.schedule, self.rng = schedule, schedule.rng
        self.mesh = Mesh(schedule)
        self.network = self.mesh.network
        self.striker = Striker(schedule, self.mesh, self.launch)
        for name in self.mesh.graph:
            self.launch(name)
        self.striker.begin()

    def launch(self, name):
        """Start a process for this node."""
        raise NotImplementedError

    def run(self):
        """Run until every process has ended, and check that the mesh did all the work it owed."""
        raise NotImplementedError

    @property
    def beliefs(self):
        """Those that the nodes have returned so far."""
        journal = self.mesh.journal
        return [event for event in journal if isinstance(event, Belief) and not event.is_repeat]

    @property
    def has_lost_coordinator(self):
        return self.striker.has_struck("coordinator")

    def evidence_in(self, belief):
        """The evidence of each node that the belief includes."""
        return [self._evidence(name, belief.epoch) for name in sorted(belief.included)]

    def _evidence(self, name, epoch):
        return self.schedule.space.evidence[int(name), epoch % self.schedule.epochs]

    def _has_reading(self, name, epoch):
        return not np.isnan(self._evidence(name, epoch)).any()

    def _own_clock(self):
        """A zero and a rate. Hosts' clocks agree in neither."""
        return self.rng.uniform(0, 1e6), 1 + self.rng.uniform(-1e-4, 1e-4)


class RecordedPlay(Play):
    """Each node has a few epochs on file, and leaves when it has fused them."""

    def launch(self, name):
        pause_s = self.schedule.pause_s * self.rng.random()
        self.mesh.start_with_recording(name, self._own_clock()).pause_s = pause_s

    def run(self):
        # Where messages are lost, one epoch on a long graph takes minutes.
        self.mesh.run(within_s=600 * self.schedule.epochs)
        checks.check_the_unharmed_finish(self)


class ProgramPlay(Play):
    """The nodes go on until the faults have stopped, and the mesh has come together again."""

    def launch(self, name):
        skips_missed = self.rng.random() < 0.5
        host = self.mesh.start_program(name, self._own_clock(), skips_missed)
        host.pause_s = 2 + self.rng.random()

    def run(self):
        self._run_through_the_faults()
        self._run_until_together()
        self.mesh.close_nodes()
        self.mesh.run()

    def _run_through_the_faults(self):
        self.mesh.run_until(2 * TIMEOUT_S)
        while self.network.now_s < (until_s := self.striker.calm_from_s + 1.5 * TIMEOUT_S):
            self.mesh.run_until(until_s)
        self.striker.stop()

    def _run_until_together(self):
        since_s = self.network.now_s
        while apart := checks.nodes_still_apart(self, since_s):
            assert self.network.now_s < since_s + self._settling_s(), f"still apart: {apart}"
            self.mesh.run_until(self.network.now_s + 1)

    def _settling_s(self):
        return 300


class LivePlay(ProgramPlay):
    """Each sensor speaks in the middle of most epochs, by the true time, which is the network's."""

    is_live = True

    def __init__(self, schedule):
        self._said = set()
        """The name and the epoch of each reading that a sensor has given."""
        super().__init__(schedule)

    def launch(self, name):
        host, give_evidence = self.mesh.start_live(name, self._own_clock())
        period_s = self.schedule.period_s

        def speak(epoch):
            can_speak = host.is_awake and self.mesh.has_plan(host)
            if can_speak and self.rng.random() < 0.8 and self._has_reading(name, epoch):
                give_evidence(epoch)
                self._said.add((name, epoch))
            may_yet_thaw = self.network.now_s < self.striker.calm_from_s + 1
            if host.is_running and (host.is_awake or may_yet_thaw):
                self.network.at((epoch + 1.5) * period_s, speak, epoch + 1)

        first = math.ceil(self.network.now_s / period_s)
        self.network.at((first + 0.5) * period_s, speak, first)

    def run(self):
        self._run_through_the_faults()
        self._run_until_together()
        in_touch = checks.nodes_in_touch(self.mesh) if self.mesh.is_coordinating else set()
        steady_epochs = self._run_steadily()
        stopped_at_s = self.network.now_s
        self.mesh.stop_live_run()
        self.mesh.close_nodes()
        self.mesh.run()
        checks.check_live_epochs(self, in_touch, steady_epochs, stopped_at_s)

    def _run_steadily(self):
        """Run on for two epochs, if the mesh has no reason to pass over any. Returns them."""
        period_s = self.schedule.period_s
        slowest_fusion_s = 1.5 * self.schedule.delay_s * self.mesh.rounds_of_a_hard_epoch()
        if self.schedule.loss or slowest_fusion_s > period_s:
            return range(0)
        first = math.floor(self.network.now_s / period_s)
        epochs = range(first, first + 2)
        self.mesh.run_until(epochs.stop * period_s + slowest_fusion_s + _CLOCK_ERROR_S)
        return epochs

    def _settling_s(self):
        """Where messages are lost, nearly every round waits for one to be asked for again.

        The mesh then cannot keep up, and it is the third fusion that gets past the missed epochs.
        """
        if not self.schedule.loss:
            return 8 * TIMEOUT_S
        return 8 * TIMEOUT_S + 3 * self.mesh.rounds_of_a_hard_epoch() * ASK_AGAIN_AFTER_S

    def evidence_in(self, belief):
        """A reading counts for the epoch in which it was taken, whatever its host's clock says."""
        for name in belief.included:
            has_spoken = (name, belief.epoch) in self._said
            if name in belief.silent:
                assert not has_spoken or name in self.striker.harmed, f"{name} spoke: {belief}"
            else:
                assert has_spoken, f"{name} was silent: {belief}"
        heard = sorted(belief.included - belief.silent)
        return [self._evidence(name, belief.epoch) for name in heard]


_PLAYS = {
    "recorded": RecordedPlay,
    "program": ProgramPlay,
    "live": LivePlay,
    "stepped clock": LivePlay,
}


def play_of(schedule):
    """The schedule, ready to `run`."""
    return _PLAYS[schedule.kind](schedule)
