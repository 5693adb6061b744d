"""Tells the user when a Gaussian has lost its target, or cannot find it."""

import logging

from coordinator.results.findings import Findings
from node_agent.epochs.wording import when_in
from node_agent.fusion.health import Sensing
from node_agent.fusion.run import Run

log = logging.getLogger("beliefmesh")

_FIRST_SEARCH_EPOCHS = 10
"""A search at the start is usual, and is worth a word only once it has taken so many epochs."""


class TrackWatch:
    def __init__(self, findings: Findings, run: Run) -> None:
        self._findings, self._run = findings, run
        self._has_had_target = False
        self._searched = 0

    def add(self, epoch: int, sensing: Sensing | None) -> None:
        if sensing is None or (passes := sensing.passes) is None:
            return
        if self._has_had_target and (passes.is_searching or passes.is_found_anew):
            self._tell(
                f"the track was lost in {when_in(self._run, epoch)}, and the nodes searched for "
                "the target anew; presence is unknown until they have it. If this happens often, "
                "[motion] allows for too little movement, or the readings have long gaps"
            )
        self._has_had_target |= sensing.presence == "present"
        if passes.is_searching and not self._has_had_target:
            self._searched += 1
            if self._searched == _FIRST_SEARCH_EPOCHS:
                self.finish(epoch)

    def finish(self, epoch: int) -> None:
        if self._searched and not self._has_had_target:
            self._tell(
                f"the target had not been found by {when_in(self._run, epoch)}: the readings of "
                "one epoch fit several places, or none. A better first guess would help, or a "
                "longer --period so that more sensors report in each epoch"
            )

    def _tell(self, advice: str) -> None:
        if self._findings.lost_track is None:
            self._findings.add_lost_track(advice)
            log.warning("%s", advice)
