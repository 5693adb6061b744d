"""The product is broken on purpose, and each test passes only if a check notices.

Each sabotage wraps a function of the product. If that function is gone, or is no longer called,
the test fails and the sabotage has to be aimed anew.
"""

from dataclasses import replace

import pytest

from beliefmesh.cli.app import app
from node_agent.epochs import estimator
from node_agent.errors import BeliefmeshError
from node_agent.fusion import filter as bayes_filter
from node_agent.fusion.presence import Watch
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.spaces.nonlinear import Nonlinear
from node_agent.protocol.exchanges import Fusion, Regularization
from node_agent.protocol.messages import Reports
from node_agent.protocol.reports import ReportBook
from tests.conftest import ROOT
from tests.protocol.campaign import run_schedule
from tests.protocol.schedules.drawing import draw

SEEDS = range(200)
"""The tests of the fault schedules show that these pass when nothing is broken."""


@pytest.fixture
def sabotage(monkeypatch):
    """Replaces a function by one that is given the original, and then the arguments."""
    calls = []

    def wrap(owner, name, broken):
        original = getattr(owner, name)

        def replacement(*arguments, **options):
            calls.append(name)
            return broken(original, *arguments, **options)

        monkeypatch.setattr(owner, name, replacement)

    yield wrap
    assert calls, "the product never called what was broken"


def run_schedules(is_wanted):
    """Raises at the first schedule that fails."""
    for seed in SEEDS:
        if is_wanted(draw(seed)):
            run_schedule(seed)


def tracks_in(space_name):
    return lambda schedule: schedule.space.name == space_name and schedule.space.motion


@pytest.mark.parametrize("space_name", ["labels", "grid", "gaussian"])
def test_the_schedules_notice_that_tracking_is_switched_off(sabotage, space_name):
    for module in (estimator, bayes_filter):
        sabotage(module, "predict", lambda predict, run, last, epoch: predict(run, None, epoch))
    with pytest.raises(AssertionError, match="the wrong prior"):
        run_schedules(tracks_in(space_name))


def test_the_schedules_notice_bounds_that_promise_nothing(sabotage):
    def with_bounds_of_one(conclude, *arguments):
        outcomes, last = conclude(*arguments)
        for outcome in outcomes:
            outcome.report.error_bound = 1.0
        return outcomes, last

    sabotage(estimator.Estimator, "conclude", with_bounds_of_one)
    with pytest.raises(AssertionError, match="the bound is above the tolerance"):
        run_schedules(lambda schedule: True)


def test_the_schedules_notice_that_the_smallest_part_wins_a_merge(sabotage):
    def smallest_first(rank, self, snapshot):
        return -snapshot.totals[-1].members.bit_count(), rank(self, snapshot)

    def tracks_through_a_partition(schedule):
        has_partition = any(fault == "partition" for _, fault in schedule.faults)
        return has_partition and schedule.space.motion

    sabotage(Regularization, "_rank", smallest_first)
    with pytest.raises(AssertionError, match="the wrong prior"):
        run_schedules(tracks_through_a_partition)


def test_the_schedules_notice_live_epochs_that_miss_the_record(sabotage):
    def without_every_fifth(take, *arguments, **options):
        reports = take(*arguments, **options)
        items = tuple(report for report in reports.items if report.epoch % 5)
        return Reports(reports.first, reports.stop, reports.kept_from, items)

    sabotage(ReportBook, "take", without_every_fifth)
    with pytest.raises(AssertionError, match="did not reach the record"):
        run_schedules(lambda schedule: schedule.kind == "live")


def has_sensors(schedule):
    return schedule.space.name == "sensors"


def test_the_schedules_notice_a_node_that_decides_by_its_own_marks(sabotage):
    def with_own_flags(total, fusion):
        if not fusion.is_between_passes:
            return total(fusion)
        return replace(total(fusion), flags=fusion.offer.flags)

    sabotage(Fusion, "total", with_own_flags)
    with pytest.raises(AssertionError, match="still apart"):
        run_schedules(lambda schedule: has_sensors(schedule) and schedule.kind == "live")


def test_the_schedules_notice_a_report_that_names_the_wrong_position(sabotage):
    def a_metre_off(delivery, fusion):
        made = delivery(fusion)
        if made.total.point is not None:
            made.total.point = made.total.point + 1
        return made

    sabotage(Fusion, "delivery", a_metre_off)
    with pytest.raises(AssertionError, match="outside the bound"):
        run_schedules(has_sensors)


def test_the_schedules_notice_nodes_that_disagree_on_presence(sabotage):
    def unknown_at_one_node(sensing_of, self, *arguments):
        sensing = sensing_of(self, *arguments)
        return replace(sensing, presence="unknown") if self._own_bit == 1 else sensing

    sabotage(estimator.Estimator, "_sensing", unknown_at_one_node)
    with pytest.raises(AssertionError, match="two nodes disagree"):
        run_schedules(has_sensors)


def test_the_schedules_notice_a_lost_track_that_stays_present(sabotage):
    sabotage(estimator, "first_step", lambda first_step, run, last: first_step(run, None))
    sabotage(Watch, "presence", lambda *_: "present")
    with pytest.raises(AssertionError, match="it is not at"):
        run_schedules(has_sensors)


def verify_the_drone():
    """Simulates in this process, so that the nodes are the broken ones. Returns the exit status."""
    scenario = str(ROOT / "examples/drone")
    return app(["simulate", scenario, "--method=tree", "--verify"], standalone_mode=False)


def test_verify_passes_the_drone_when_nothing_is_broken():
    assert verify_the_drone() == 0


def test_verify_notices_a_jacobian_that_is_tripled(sabotage):
    def tripled(tangent_at, *arguments):
        tangent = tangent_at(*arguments)
        return tangent._replace(slopes=3 * tangent.slopes)

    sabotage(PlacedSensor, "_tangent_at", tripled)
    with pytest.raises(BeliefmeshError, match="above its error bound"):
        verify_the_drone()


def test_verify_notices_that_outliers_keep_their_full_weight(sabotage):
    sabotage(Nonlinear, "variance", lambda variance, self, tangent, _: variance(self, tangent, 0.0))
    with pytest.raises(BeliefmeshError, match="above its error bound"):
        verify_the_drone()
