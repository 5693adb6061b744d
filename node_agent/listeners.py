"""What `beliefmesh node` does with its beliefs: print them, pass them on, or keep them."""

import contextlib
import logging
from pathlib import Path

import numpy as np

from node_agent.agent import Agent
from node_agent.epochs.entries import Entry, EntryMaker, is_sighting
from node_agent.epochs.wording import one_line
from node_agent.errors import InputError
from node_agent.files.belief_arrays import BeliefArrays, shapes_for
from node_agent.files.text import blaming
from node_agent.files.writing import replacing
from node_agent.live.outlets import Outlets
from node_agent.live.standard_streams import LinePrinter
from node_agent.protocol.messages import Report
from node_agent.protocol.roster import unpack_names

log = logging.getLogger("beliefmesh")


def entries_of(agent: Agent, reports: list[Report]) -> list[Entry]:
    """Make an entry of each of this node's own reports."""
    plan = agent.plan
    maker = EntryMaker(agent.shared_run, plan.bound_allowed)
    names = unpack_names(plan.roster)
    return [
        maker.entry(
            each.epoch, {agent.machine.links.index: each}, each.posterior, names, plan.relays
        )
        for each in reports
    ]


def pass_on(outlets: Outlets, agent: Agent, reports: list[Report]) -> None:
    outlets.send(entries_of(agent, reports), agent.shared_run)


class PrintInWords:
    """Prints a line for each epoch, and remembers where the target was last present."""

    def __init__(self, printer: LinePrinter) -> None:
        self._printer = printer
        self._last_present: Entry | None = None

    def __call__(self, agent: Agent, reports: list[Report]) -> None:
        for entry in entries_of(agent, reports):
            line = one_line(entry, self._last_present)
            if entry["top"]:
                self._printer.print(line, may_drop=agent.plan.run.is_live)
            else:
                log.warning("%s", line)
            if is_sighting(entry):
                self._last_present = entry


class OwnBeliefs:
    """Keeps a node's own arrays, with a row for each epoch of the run."""

    NOT_WHEN_LIVE = "in a live run it is the coordinator that keeps --out; a node can --follow"

    def __init__(self, folder: Path) -> None:
        with blaming(folder):
            folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._run_path = folder, folder / "run.txt"
        self._arrays: BeliefArrays | None = None

    def __call__(self, agent: Agent, reports: list[Report]) -> None:
        plan = agent.plan
        if plan.run.is_live:
            raise InputError(self.NOT_WHEN_LIVE)
        row = reports[0].epoch - plan.first_epoch
        if self._arrays is None:
            self._arrays = BeliefArrays(
                self._folder, agent.space, min(self._rows_written(agent), row)
            )
            with replacing(self._run_path) as file:
                file.write(str(plan.run_id))
        missed = [None] * (row - self._arrays.rows)
        own = [
            None if r.posterior is None else agent.loop.in_own_order(r.posterior) for r in reports
        ]
        self._arrays.extend([*missed, *own])

    def _rows_written(self, agent: Agent) -> int:
        """Count the rows that this node wrote in the same run, before it was started again."""
        name, shape = next(iter(shapes_for(agent.space).items()))
        with contextlib.suppress(ValueError, OSError, EOFError):
            earlier = np.load(self._folder / name, mmap_mode="r")
            if (int(self._run_path.read_text()), earlier.shape[1:]) == (agent.plan.run_id, shape):
                return len(earlier)
        return 0
