"""The thread that fuses for a live `Node`, so that its program has only to observe and to read."""

import logging
import threading
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from node_agent.agent import Agent
from node_agent.epochs.estimator import Outcome
from node_agent.epochs.feeds import LiveFeed, feed_of_averages
from node_agent.epochs.wording import contradiction
from node_agent.errors import MeshError, RunEnded
from node_agent.fusion.averages import Mean
from node_agent.fusion.spaces import Space
from node_agent.limits import LIVE_MESSAGES_MAX, MIB
from node_agent.protocol.drops import DropLog
from node_agent.protocol.messages import Report

log = logging.getLogger("beliefmesh")

SURPLUS = f"more than {LIVE_MESSAGES_MAX:,} came in one epoch"
_UNREAD_MAX, _UNREAD_BYTES_MAX = 256, 16 * MIB
_JOINED_POLL_S = 0.02


def feed_of_evidence(space: Space | None) -> LiveFeed:
    """For log-likelihoods, or a Gaussian's terms, which are averaged as they are."""
    average = space.evidence_average if space else Mean
    size = 8 * space.width if space else 8
    return feed_of_averages(average, size)


class LiveWorker:
    """This runs a node's agent on a thread, and queues its reports for the program's threads."""

    def __init__(self, agent: Agent, feed: LiveFeed) -> None:
        self._agent, self._feed = agent, feed
        self._drops = DropLog()
        self._news = threading.Condition()
        self._unread: deque[Report] = deque()
        self._is_read = False
        """Whether the program reads beliefs at all. If not, it needs no warning of missed ones."""
        self._error: BaseException | None = None
        """Why the thread has ended, once it has. An orderly end is `RunEnded`."""
        self._thread = threading.Thread(target=self._work, name="beliefmesh-live", daemon=True)
        self._thread.start()

    def add(self, evidence: Any, now_s: float) -> None:
        with np.errstate(all="ignore"):
            if not self._feed.add(evidence, now_s):
                self._warn(SURPLUS)

    def reports(self) -> Iterator[Report]:
        """Yield each report as it comes, until the run ends. Raise if it ends in a failure."""
        self._is_read = True
        while True:
            with self._news:
                self._news.wait_for(lambda: self._unread or self._error)
                if not self._unread:
                    break
                report = self._unread.popleft()
            yield report
        if not isinstance(self._error, RunEnded):
            assert self._error is not None
            raise self._error

    def wait_until_joined(self) -> None:
        """Wait until the node knows its first epoch. Raise if the thread ends before that."""
        while self._agent.machine.epoch is None:
            self._thread.join(_JOINED_POLL_S)
            if self._error is not None:
                raise self._error

    def join(self) -> None:
        """Wait for the worker thread to end.

        Call this after the agent has been told to close. The wait has a limit, because the caller
        may be a signal handler that holds a lock which the thread needs.
        """
        self._thread.join(2 * self._agent.machine.timing.patience_s)

    def _work(self) -> None:
        try:
            self._agent.run(lambda: False, self._take)
        except Exception as error:
            # The agent raises a plain `MeshError` when the program closes it, which is no failure.
            was_closed = type(error) is MeshError and self._agent.machine.failure is None
            with self._news:
                self._error = RunEnded(str(error)) if was_closed else error
                self._news.notify_all()

    def _take(self, outcomes: list[Outcome]) -> None:
        """Queue the reports of finished epochs. When the queue is full, the oldest give way."""
        most = min(_UNREAD_MAX, _UNREAD_BYTES_MAX // (8 * self._agent.space.width) + 1)
        with self._news:
            for report, _ in outcomes:
                if report.posterior is None:
                    self._warn(contradiction(self._agent.plan.run, report.epoch), "epoch")
                    continue
                self._unread.append(report)
                if len(self._unread) > most:
                    self._unread.popleft()
                    if self._is_read:
                        self._warn("beliefs() is read too slowly", "belief")
            self._news.notify_all()

    def _warn(self, cause: object, what: str = "observation") -> None:
        if text := self._drops.note(cause, what=what):
            log.warning("node %s: %s", self._agent.name, text)
