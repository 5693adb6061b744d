"""What must hold of a schedule. Each check takes a `playing.Play`, and raises if it does not."""

from collections import defaultdict

import networkx as nx
import numpy as np

from tests.protocol.schedules.drawing import TIMEOUT_S
from tests.protocol.schedules.journal import Belief
from tests.protocol.schedules.priors import Priors
from tests.protocol.schedules.probes import COORDINATOR

_READINGS_OF_A_WELL_HEARD_TARGET = 4


def check_beliefs(play):
    """Every belief starts from the right prior, and is within a bound that meets the tolerance.

    Returns how often a tracker had to be handed one belief out of several.
    """
    space, mesh = play.schedule.space, play.mesh
    if not play.beliefs:
        return 0
    priors, always_there = Priors(space, mesh.names), mesh.names_in_every_topology()
    for event in mesh.journal:
        if isinstance(event, Belief):
            assert event.included.isdisjoint(event.excluded), event
            assert event.included | event.excluded >= always_there, event
            prior = _checked_prior(event, space, priors)
            if event.verdict is None:
                _check_posterior(event, space, prior, play.evidence_in(event))
            else:
                _check_linearized(event, play.schedule, prior, play.evidence_in(event))
            assert event.error_bound <= play.schedule.tolerance, (
                f"the bound is above the tolerance: {event}"
            )
        priors.take(event)
    return priors.contested


def _checked_prior(belief, space, priors):
    """The node's prior, once it has proved equal to the oracle's.

    The bound leaves no room for the oracle's own rounding of the prior. So the two priors are
    compared first, and the posterior is then held to its bound with nothing added.
    """
    stated = space.of_prior(belief.stated_prior)
    allowed = list(priors.allowed(belief))
    if belief.verdict is not None and belief.verdict.is_found_anew:
        allowed = [space.prior_of_a_new_track()]
    is_right = any(space.is_same(stated, each) for each in allowed)
    assert is_right, f"the node started from the wrong prior: {belief}"
    return stated


def _check_posterior(belief, space, prior, evidence):
    expected = space.updated(prior, evidence)
    assert (expected is None) == (belief.posterior is None), belief
    if expected is not None:
        distance = space.distance(space.of_posterior(belief.posterior), expected)
        assert distance <= belief.error_bound, f"{distance:.1e} is outside the bound: {belief}"


def _check_linearized(belief, schedule, prior, readings):
    """The bound is for the likelihoods as each node linearized its own, at its own mean.

    The report names only this node's mean. The others' are within the tolerance of that, so their
    tangents may differ from the oracle's by as much again.
    """
    space = schedule.space
    linear = (
        []
        if belief.verdict.has_given_up
        else space.linearized(readings, prior, belief.linearized_at)
    )
    distance = space.distance(space.of_posterior(belief.posterior), space.updated(prior, linear))
    allowed = belief.error_bound + schedule.tolerance
    assert distance <= allowed, f"{distance:.1e} is outside the bound: {belief}"


def check_verdicts(play):
    """All nodes that have the same sum say the same of presence, of the passes and of the track."""
    first_with_sum = {}
    for belief in play.mesh.journal:
        if isinstance(belief, Belief) and belief.verdict and belief.summed_under is not None:
            key = belief.summed_under, belief.epoch, belief.took_part
            first = first_with_sum.setdefault(key, belief)
            assert belief.verdict == first.verdict, f"two nodes disagree: {first} and {belief}"


def check_present_beliefs(play):
    """A target that is present and well heard is where the belief says. Returns how many were.

    Presence allows for single outliers, so it takes two epochs to notice that the target has
    jumped. A belief is therefore held to the truth only if the one before had the same target.
    A tracker of velocities may take the jump for speed, and is then surprised again by the halt.
    """
    space, epochs = play.schedule.space, play.schedule.epochs
    previous, checked = {}, 0
    epochs_back = 2 if "acceleration" in (space.motion or ()) else 1

    def is_well_heard(belief):
        return len(belief.included - belief.silent) >= _READINGS_OF_A_WELL_HEARD_TARGET

    for belief in play.beliefs:
        before, previous[belief.process] = previous.get(belief.process), belief
        if belief.verdict is None or belief.verdict.presence != "present":
            continue
        truth = space.truth[belief.epoch % epochs]
        is_steady = before is not None and (
            is_well_heard(before)
            and (before.epoch + 1, before.summed_under) == (belief.epoch, belief.summed_under)
            and np.array_equal(space.truth[max(belief.epoch - epochs_back, 0) % epochs], truth)
        )
        if is_well_heard(belief) and (is_steady or belief.epoch == 0):
            assert space.is_near(belief.posterior, truth), f"it is not at {truth}: {belief}"
            checked += 1
    return checked


def check_the_record(play):
    """Epochs go on record once and in order, and only with beliefs that nodes returned."""
    epochs = play.mesh.epochs_on_record()
    assert epochs == (sorted(set(epochs)) if play.is_live else list(range(len(epochs))))
    returned = defaultdict(list)
    for belief in play.beliefs:
        returned[belief.name, belief.epoch, belief.included].append(belief.posterior)
    for report in play.mesh.reports_on_record():
        own = returned[report.name, report.epoch, report.included]
        assert own, f"no node returned this: {report}"
        if report.posterior is not None:
            assert any(np.array_equal(report.posterior, each) for each in own), report


def check_on_record(play, beliefs):
    """The record has each of these beliefs, from its own node."""
    on_record = {(report.name, report.epoch) for report in play.mesh.reports_on_record()}
    missing = [(b.name, b.epoch) for b in beliefs if (b.name, b.epoch) not in on_record]
    assert not missing, f"these nodes' epochs did not reach the record: {missing}"


def check_live_epochs(play, in_touch, steady_epochs, stopped_at_s):
    """The live epochs reach the record, and a mesh that can keep up passes over none.

    `in_touch` has the nodes that could talk with the coordinator when the run was stopped. Nodes
    keep their reports while it is away, so the record owes those that no fault harmed every belief.
    The others are owed the `steady_epochs`, which came after the mesh had settled.
    """
    beliefs = [b for b in play.beliefs if b.at_s <= stopped_at_s]
    unharmed = in_touch - play.striker.harmed
    check_on_record(play, [belief for belief in beliefs if belief.name in unharmed])
    for name in in_touch:
        steady = [b for b in beliefs if b.name == name and b.epoch in steady_epochs]
        assert [b.epoch for b in steady] == list(steady_epochs), f"{name} passed over epochs"
        check_on_record(play, steady)


def check_the_unharmed_finish(play):
    """With or without the coordinator, each node that got a plan fuses every recorded epoch."""
    mesh, striker = play.mesh, play.striker
    if not mesh.has_started:
        assert striker.harmed or play.has_lost_coordinator
        return
    unplanned = {name for name in mesh.graph if not mesh.has_plan(mesh.nodes[name])}
    assert unplanned <= striker.harmed or play.has_lost_coordinator
    intact = nx.restricted_view(mesh.graph, striker.harmed | unplanned, striker.unsure_links)
    beliefs = [belief for belief in play.beliefs if belief.name in intact]
    for part in nx.connected_components(intact):
        for name in part:
            own = [belief for belief in beliefs if belief.name == name]
            assert [belief.epoch for belief in own] == list(range(play.schedule.epochs)), name
            for belief in own:
                left_out = part & belief.excluded
                assert not left_out or _may_leave_out(play, belief, left_out), belief
    # A node that has finished its data waits two timeouts for the coordinator, and then exits.
    if not play.has_lost_coordinator and striker.coordinator_frozen_for_s < 2 * TIMEOUT_S:
        check_on_record(play, beliefs)


def _may_leave_out(play, belief, names):
    """Whether a belief may lack these nodes, though no fault came between it and them."""
    # A part that rejoins one which is ahead of it answers alone for the epochs that it missed.
    if play.striker.has_had_returns and belief.rounds == 0:
        return True
    # Nodes that heal by themselves leave out those that have finished their files.
    last_epoch = play.schedule.epochs - 1
    return belief.is_healed and any(
        other.name in names and other.epoch == last_epoch and other.at_s < belief.at_s
        for other in play.beliefs
    )


def nodes_in_touch(mesh):
    """The nodes that are awake, have a plan, and can talk with a running coordinator."""
    if not mesh.coordinator.is_running:
        return set()
    return {name for name in _active_nodes(mesh) if mesh.network.links(name, COORDINATOR)}


def nodes_still_apart(play, since_s):
    """The nodes whose latest belief since then is not of exactly their connected part."""
    mesh = play.mesh
    in_touch = nodes_in_touch(mesh)
    if mesh.is_coordinating:
        awake = {name for name in mesh.graph if mesh.nodes[name].is_awake}
        if unplanned := {n for n in awake - in_touch if mesh.network.links(n, COORDINATOR)}:
            return unplanned
    for name in in_touch & set(mesh.graph):
        assert set(mesh.neighbours_known_to(name)) == set(mesh.graph[name]), name
    latest = {belief.name: belief.included for belief in play.beliefs if belief.at_s > since_s}
    parts = nx.connected_components(_working_links(play))
    return {name for part in parts for name in part if latest.get(name) != part}


def _active_nodes(mesh):
    return [name for name, host in mesh.nodes.items() if host.is_awake and mesh.has_plan(host)]


def _working_links(play):
    """The active nodes, with the links that both of their ends know of and can use.

    That is not always the topology. A node that the coordinator cannot reach keeps the neighbours
    that it had, and a resumed coordinator cannot tell a restarted node where an unheard one is.
    """
    mesh = play.mesh
    known = {name: mesh.neighbours_known_to(name) for name in _active_nodes(mesh)}
    working = nx.empty_graph(known)
    for name, neighbours in known.items():
        for other, has_address in neighbours.items():
            is_mutual = name in known.get(other, ())
            can_dial = has_address or not play.has_lost_coordinator
            if is_mutual and can_dial and mesh.network.links(name, other):
                working.add_edge(name, other)
    return working
