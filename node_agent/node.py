"""A node inside a program of your own."""

import os
import time
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from node_agent.agent import Access, Agent, introduction
from node_agent.arguments import Arguments
from node_agent.belief import Belief, Posterior
from node_agent.epochs.estimator import Outcome
from node_agent.epochs.feeds import CallFeed
from node_agent.epochs.wording import contradiction
from node_agent.errors import InputError
from node_agent.fusion.epochs import NO_EPOCHS, Span
from node_agent.fusion.motion import Motion, motion_from
from node_agent.fusion.run import RunOutline
from node_agent.fusion.spaces import SpaceLike, space_of
from node_agent.fusion.spaces.base import Observation
from node_agent.fusion.spaces.linear import Gaussian, Linear
from node_agent.kinds import as_flag, as_number, as_text, as_whole_number, wrong_kind
from node_agent.live.worker import LiveWorker, feed_of_evidence
from node_agent.names import clean_name
from node_agent.network.keys import NodeKeys
from node_agent.protocol.messages import Plan, Report, Role
from node_agent.protocol.roster import names_in, unpack_names
from node_agent.protocol.timing import JOIN_TIMEOUT_S
from node_agent.python_terms import PythonTerms

Evidence = ArrayLike | Mapping[Any, float] | Linear | None
Prior = ArrayLike | Mapping[Any, float] | Gaussian | None

_in_python_terms = PythonTerms()


class Node:
    """One member of a mesh. It begins to join at once, and goes on answering between your calls.

    Args:
        name: Its name in the topology.
        coordinator: Such as `"tcp://127.0.0.1:7400"`.
        hypotheses: Labels, a count, a `Grid` or a `Gaussian`. Every vector in and out is in that
            order. With None the node only relays.
        keys: Its key folder. Without one, it listens beyond loopback only if `insecure`.
        listen, advertise: Where to listen, and what the neighbours are to dial.
        join_timeout: How many seconds to wait for the coordinator at the start.
        epochs: The first epoch of a recording, and the one after its last.
        motion: Asks for tracking, as a scenario's `[motion]` does: `{"stay": 0.9}`, or a sigma.
        skip_missed: After being frozen or cut off, pass over the epochs that were missed. By
            default it answers each on its own, so that its calls stay in step with the others'.
        live: Epochs go by the coordinator's `--period`. Use `observe` and `beliefs`, not `fuse`.

    Example:
        >>> with Node("a", coordinator=hub, hypotheses=["fire", "clear"]) as node:  # doctest: +SKIP
        ...     print(node.fuse({"fire": -0.2, "clear": -1.9}).posterior)
    """

    @_in_python_terms
    def __init__(
        self,
        name: str,
        *,
        coordinator: str,
        hypotheses: SpaceLike | None,
        keys: str | os.PathLike[str] | NodeKeys | None = None,
        insecure: bool = False,
        listen: str | None = None,
        advertise: str | None = None,
        join_timeout: float = JOIN_TIMEOUT_S,
        epochs: Span | None = None,
        motion: float | Mapping[str, object] | Motion | None = None,
        skip_missed: bool = False,
        live: bool = False,
    ) -> None:
        if name is None or not isinstance(name, Hashable):
            raise wrong_kind("name", "the node's name in the topology", name)
        self.name = clean_name(name)
        live, skip_missed = as_flag(live, "live"), as_flag(skip_missed, "skip_missed")
        self._own = own = None if hypotheses is None else space_of(hypotheses)
        has_labels = isinstance(hypotheses, Iterable) or bool(getattr(own, "text", None))
        self._checks = own and Arguments(own, has_labels=has_labels)
        self._what = f"the log-likelihood of node {self.name!r}"
        access = Access(
            as_text(coordinator, "coordinator"),
            _keys_from(keys, self.name),
            as_flag(insecure, "insecure"),
            None if listen is None else as_text(listen, "listen"),
            None if advertise is None else as_text(advertise, "advertise"),
            as_number(join_timeout, "join_timeout"),
        )
        if live and epochs is not None:
            raise InputError("a live node has no `epochs`: its epochs go by the clock")
        span = None if epochs is None else _span_from(epochs)
        if own is None or span == NO_EPOCHS:
            role, span = Role.RELAY, None
        else:
            role = Role.LIVE if live else Role.FILE if span else Role.PROGRAM
        run = RunOutline(own, motion=motion_from(motion), is_live=live)
        hello = introduction(self.name, run, role, span=span)
        self._calls, arrivals = CallFeed(), feed_of_evidence(own) if live else None
        self._agent = Agent(hello, access, arrivals or self._calls, skips_missed=skip_missed)
        self._worker = LiveWorker(self._agent, arrivals) if arrivals else None
        self.address = self._agent.address

    @_in_python_terms
    def fuse(self, log_likelihood: Evidence, prior: Prior = None) -> Belief:
        """Fuse one epoch. Every node calls this once an epoch, and each call waits for the others.

        Args:
            log_likelihood: Natural logs, in order or by label; `Linear` in a Gaussian belief; or
                None if nothing was observed.
            prior: Weights or a `Gaussian`, in place of the run's prior or the tracked one.

        Raises:
            InputError: For a bad argument, before anything is sent. The mesh stays usable.
            ContradictoryEvidence: If no hypothesis is left. The next epoch can still be fused.
            MeshError: If the mesh cannot go on. That is final.
        """
        if self._worker is not None:
            raise InputError("a live node fuses by the clock; use observe() and beliefs()")
        evidence = self._evidence(log_likelihood)
        if prior is not None:
            with np.errstate(all="ignore"):
                prior = self._arguments().prior(prior, f"the prior of node {self.name!r}")
        seen, outcomes = Observation(evidence, evidence is not None, prior), list[Outcome]()

        def begin() -> None:
            self._calls.pending = seen

        def take(finished: list[Outcome]) -> None:
            self._calls.pending = None
            outcomes.extend(finished)

        self._agent.run(outcomes.__len__, take, begin)
        return self._belief(outcomes[0].report)

    def observe(self, log_likelihood: Evidence) -> None:
        """Hand a live node some evidence, as `fuse` takes it. It never blocks, in any thread.

        All that comes within one epoch is averaged, but `Linear` readings with another H are of
        another quantity, and count apart. A bad argument raises `InputError`.
        """
        if self._worker is None or self._own is None:
            raise InputError("observe() needs a node with live=True and hypotheses")
        if (evidence := self._evidence(log_likelihood)) is not None:
            self._worker.add(evidence, time.monotonic())

    def beliefs(self) -> Iterator[Belief]:
        """A live node's belief for each epoch, as it ends, until the run does or the node closes.

        A reader that falls far behind misses some. An epoch of contradictory evidence has none.
        """
        if self._worker is None:
            raise InputError("beliefs() needs a node with live=True")
        return self._beliefs_from(self._worker)

    @property
    def next_epoch(self) -> int:
        """The epoch of the next `fuse`, which for a node that joins late is not 0.

        Like the properties below, it waits until the node has joined.
        """
        epoch = self._joined().machine.epoch
        assert epoch is not None
        return epoch

    @property
    def posterior(self) -> Posterior | None:
        """The current belief: the last epoch's, which after a restart comes from a neighbour."""
        agent = self._joined()
        with np.errstate(all="ignore"):
            current = agent.loop.current_posterior()
        return None if current is None else agent.space.for_users(current)

    @property
    def hypotheses(self) -> Any:
        """The belief space. Labels and grids have `count` and `labels`."""
        return self._own or self._joined().space

    @property
    def plan(self) -> Plan:
        """What this node was last asked to do, by the coordinator or by its neighbours."""
        return self._joined().plan

    def close(self) -> None:
        """Leave the mesh, once the others have all that they need from this node.

        It is safe from a signal handler or another thread: a `fuse` under way then raises.
        """
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._agent.close(error)
        if self._worker is not None:
            self._worker.join()

    def _arguments(self) -> Arguments:
        self._checks = self._checks or Arguments(self.hypotheses, has_labels=True)
        return self._checks

    def _evidence(self, given: Evidence) -> Any:
        if given is None:
            return None
        arguments = self._arguments()
        with np.errstate(all="ignore"):
            evidence = arguments.evidence(given, self._what)
        arguments.warn_of_probabilities(self._what)
        return evidence

    def _beliefs_from(self, worker: LiveWorker) -> Iterator[Belief]:
        with _in_python_terms:
            yield from map(self._belief, worker.reports())

    def _belief(self, report: Report) -> Belief:
        if report.posterior is None:
            raise contradiction(self._agent.plan.run, report.epoch)
        agent, plan = self._agent, self._agent.plan
        names = unpack_names(plan.roster)
        return Belief(
            agent.space.for_users(agent.loop.in_own_order(report.posterior)),
            report.error_bound,
            report.rounds,
            names_in(report.excluded, names),
            report.epoch,
            plan.run.time_of(report.epoch),
            names_in(report.quiet & ~plan.relays, names),
            report.sensing.presence if report.sensing else None,
        )

    @_in_python_terms
    def _joined(self) -> Agent:
        agent = self._agent
        if agent.machine.epoch is None and self._worker is not None:
            self._worker.wait_until_joined()
        elif agent.machine.epoch is None:
            agent.run(lambda: agent.machine.epoch is not None, lambda _: None)
        return agent


_in_python_terms.learn(Node)


def _keys_from(given: object, name: str) -> NodeKeys | None:
    if given is None or isinstance(given, NodeKeys):
        return given
    if not isinstance(given, str | os.PathLike):
        raise wrong_kind("keys", "the path of the node's key folder", given)
    return NodeKeys.load(Path(given), name)


def _span_from(given: Any) -> Span:
    ends = given.tolist() if isinstance(given, np.ndarray) else given
    if not (isinstance(ends, tuple | list) and len(ends) == 2):
        raise wrong_kind("epochs", "a pair: the first epoch, and the one after the last", given)
    first, stop = (as_whole_number(end, "each end of epochs") for end in ends)
    return first, stop
