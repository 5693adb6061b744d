"""Decides what a node tells the coordinator, and when."""

from node_agent.protocol.components import Components
from node_agent.protocol.messages import Ack, Plan, Reports, Status
from node_agent.protocol.reports import ReportBook
from node_agent.protocol.runner import EpochRunner
from node_agent.protocol.timing import LIVE_REPORT_DELAY_S, REPORT_DELAY_S


class Reporter:
    """Sends a `Hello` until the coordinator knows the node, and a `Status` from then on.

    A status goes out at least once in a beat, as a sign of life. It goes out sooner when the node
    has news: reports to hand in, or a change in the neighbours that it hears.
    """

    def __init__(self, node: Components) -> None:
        self._node = node
        self._runner: EpochRunner | None = None
        self._book: ReportBook | None = None
        self._unheard_told: tuple[int, ...] = ()

    def follow(self, runner: EpochRunner, book: ReportBook) -> None:
        """From now on, put this runner's progress and this book's reports into each status."""
        self._runner, self._book = runner, book

    @property
    def has_news_of_links(self) -> bool:
        """Whether a neighbour has fallen silent or come back since the last status."""
        return self._node.links.unheard() != self._unheard_told

    def tick(self, now_s: float) -> None:
        contact = self._node.contact
        interval_s = contact.interval_s(now_s)
        has_reports = self._book is not None and self._book.unsent > 0
        has_news = contact.is_known and (has_reports or self.has_news_of_links)
        # A sign of life that is half due goes now, which saves waking up for it alone.
        if has_news or now_s >= contact.told_at_s + interval_s / 2:
            self.tell(now_s)
        self._node.alarm.bring_forward(contact.told_at_s + interval_s)

    def on_finished(self, epochs: range, unsent: int, plan: Plan, now_s: float) -> None:
        """Send the reports on these epochs, or let them wait briefly for more to share a status.

        They go at once if the `unsent` reports fill a quarter of the coordinator's window, or if
        the node has reached the horizon and so cannot go on until the record has caught up.
        """
        contact = self._node.contact
        delay_s = LIVE_REPORT_DELAY_S if plan.run.is_live else REPORT_DELAY_S
        due_s = contact.told_at_s + delay_s
        has_reached_horizon = contact.horizon - 1 in epochs
        if 4 * unsent >= plan.pace.window or has_reached_horizon or now_s >= due_s:
            self.tell(now_s)
        else:
            self._node.alarm.bring_forward(due_s)

    def on_ack(self, ack: Ack, now_s: float) -> None:
        """Forget the reports that are on record, and send any that the coordinator waits for."""
        if self._book is not None and self._book.on_ack(ack, self._node.contact.serial + 1):
            self.tell(now_s)

    def tell(self, now_s: float) -> None:
        """Tell the coordinator now how things stand."""
        contact, links, runner = self._node.contact, self._node.links, self._runner
        if contact.welcome is None or not contact.is_known:
            contact.say_hello(now_s)
            return
        self._unheard_told = links.unheard()
        status = Status(
            name=contact.hello.name,
            incarnation=contact.hello.incarnation,
            run_id=links.run_id,
            serial=contact.next_serial(),
            sent_at_s=now_s,
            wiring=contact.welcome.wiring,
            plan_number=links.plan_number,
            tree_members=links.wave.tree.members if links.wave and links.wave.tree else 0,
            epoch=runner.epoch if runner else None,
            is_fusing=runner is not None and bool(runner.fusions or runner.setup),
            is_orphan=contact.is_orphan(now_s),
            leaving=self._node.lifecycle.why_leaving,
            unheard=self._unheard_told,
            reports=self._take_reports(now_s),
        )
        contact.tell(status, now_s)

    def _take_reports(self, now_s: float) -> Reports | None:
        runner, contact = self._runner, self._node.contact
        if runner is None or runner.epoch is None or self._book is None:
            return None
        ack_wants_posteriors = contact.ack is not None and contact.ack.wants_posteriors
        return self._book.take(
            runner.epoch,
            with_posteriors=runner.plan.wants_posteriors or ack_wants_posteriors,
            is_heard=not contact.is_overdue(now_s),
        )
