"""How a run stands now. The coordinator's thread posts that, and the server's threads read it."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from coordinator.inputs.loading import Inputs
from coordinator.report.layout import sensor_positions
from coordinator.report.plot import Point
from coordinator.results import Entry, RunRecorder
from coordinator.supervision.link_watch import link_between, silences
from coordinator.supervision.members import State
from coordinator.supervision.news import ClosedEpoch
from coordinator.supervision.request import AgreedRun
from coordinator.supervision.supervisor import Supervisor
from node_agent.fusion.vectors import Vector
from node_agent.protocol.roster import names_in

_RECENT_EPOCHS, _RECENT_VALUES = 120, 2_000_000
_STALE_PERIODS, _STALE_MIN_S = 3, 3.0


@dataclass(frozen=True, eq=False)
class Standing:
    """The state of a run at one moment. It is replaced and never changed, so it needs no lock."""

    inputs: Inputs
    agreed: AgreedRun | None = None
    recent: tuple[tuple[Entry, Vector | None], ...] = ()
    """These are the latest entries with their posteriors, the oldest first."""
    last_present: Entry | None = None
    last_heard: Mapping[str, int] = field(default_factory=dict)
    """For each node that has had evidence since the coordinator started, the latest such epoch."""
    fused_at_s: float | None = None
    totals: Mapping[str, int] = field(default_factory=dict)
    sensors: Mapping[str, Point] = field(default_factory=dict)
    members: Mapping[str, State] = field(default_factory=dict)
    down: frozenset[tuple[str, str]] = frozenset()

    @property
    def entry(self) -> Entry | None:
        return self.recent[-1][0] if self.recent else None

    @property
    def skipped_lately(self) -> int:
        """The number of epochs that were passed over between the recent ones."""
        if not self.recent:
            return 0
        (oldest, _), (newest, _) = self.recent[0], self.recent[-1]
        return newest["epoch"] - oldest["epoch"] + 1 - len(self.recent)

    @property
    def age_s(self) -> float | None:
        return None if self.fused_at_s is None else time.monotonic() - self.fused_at_s

    @property
    def is_stale(self) -> bool:
        period_s = self.agreed.run.period_s if self.agreed and self.agreed.run.is_live else None
        return (self.age_s or 0) > max(_STALE_PERIODS * (period_s or 0), _STALE_MIN_S)

    def state_of(self, name: str) -> str:
        """Return the state in which the topology's drawing shows this node."""
        member, entry = self.members.get(name), self.entry
        if member in (None, State.WELCOMED):
            return "absent"
        is_out_of_touch = member in (State.LOST, State.LEFT)
        if entry is None:
            return "lost" if is_out_of_touch else "well"
        # A node that the coordinator cannot hear may still be fusing with its neighbours.
        if is_out_of_touch and (self.is_stale or name in entry["excluded"]):
            return "lost"
        if name in entry["excluded"]:
            return "apart"
        if name in entry.get("suspects", ()):
            return "suspect"
        return "silent" if name in entry.get("silent", ()) else "well"


class Board:
    def __init__(self, record: RunRecorder) -> None:
        self._record = record
        self._recent: deque[tuple[Entry, Vector | None]] = deque()
        self._seen: object = None
        self.standing = Standing(record.inputs)
        record.readers.append(self._on_epochs)

    def look_at(self, supervisor: Supervisor) -> None:
        roster, record = supervisor.roster, self._record
        members = {member.hello.name: member.state for member in roster}
        in_touch = {member.index: member for member in roster if member.is_in_touch}
        links = {
            link_between(listener.index, speaker.index) for listener, speaker in silences(in_touch)
        }
        down = frozenset((roster.names[first], roster.names[second]) for first, second in links)
        if (seen := (members, down, id(record.inputs))) != self._seen:
            self._seen = seen
            told = {
                member.hello.name: member.hello.position
                for member in roster
                if member.hello.position
            }
            known = (
                self.standing.sensors
                if self.standing.inputs is record.inputs and self.standing.sensors
                else sensor_positions(record)
            )
            self.standing = replace(
                self.standing,
                inputs=record.inputs,
                members=members,
                down=down,
                sensors={**known, **told},
            )

    def _on_epochs(self, entries: list[Entry], epochs: list[ClosedEpoch]) -> None:
        record, tally = self._record, self._record.tally
        posteriors = (each.parts[0].posterior if each.parts else None for each in epochs)
        # Each posterior is copied, since it would otherwise keep alive the frame that it came in.
        self._recent.extend(
            zip(entries, (None if p is None else p.copy() for p in posteriors), strict=True)
        )
        while len(self._recent) > min(
            _RECENT_EPOCHS, _RECENT_VALUES // record.agreed.run.space.width + 1
        ):
            self._recent.popleft()
        last_heard = dict(self.standing.last_heard)
        for closed in epochs:
            for part in closed.parts:
                heard = names_in(part.first.members & ~part.first.quiet, record.names)
                last_heard.update(dict.fromkeys(heard, closed.epoch))
        totals = {
            key: getattr(tally, key)
            for key in ("epochs", "skipped", "degraded", "messages", "bytes")
        }
        self.standing = replace(
            self.standing,
            agreed=record.agreed,
            recent=tuple(self._recent),
            last_present=tally.last_present,
            last_heard=last_heard,
            fused_at_s=time.monotonic(),
            totals=totals,
        )
