"""The nodes' evidence, from whichever of the three kinds of input was given."""

import logging
from dataclasses import dataclass
from pathlib import Path

from node_agent.errors import InputError
from node_agent.files.folders import Paths
from node_agent.files.likelihoods import LikelihoodReader
from node_agent.files.sensor_logs import read_sensor_logs
from node_agent.files.sensor_table import SensorFiles
from node_agent.files.sources import Source
from node_agent.files.walks import Extent
from node_agent.files.wanted import Wanted
from node_agent.fusion.spaces import Space
from node_agent.names import listing, suggestion

log = logging.getLogger("beliefmesh")


@dataclass(frozen=True)
class EvidenceFiles:
    log_likelihoods: Path | None = None
    likelihoods: Path | None = None
    readings: Paths | None = None
    sensors: SensorFiles | None = None
    space: Space | None = None
    period_s: float | None = None

    @property
    def path(self) -> Paths | None:
        return self.log_likelihoods or self.likelihoods or self.readings

    def read(self, wanted: Wanted) -> tuple[dict[str, Source], Space | None]:
        """The sources of the nodes that have data, and hypotheses for those that have none."""
        sources, hypotheses, _ = self.read_with_extents(wanted)
        return sources, hypotheses

    def read_with_extents(
        self, wanted: Wanted
    ) -> tuple[dict[str, Source], Space | None, list[Extent]]:
        """Do as `read` does, and also tell when each file was recorded."""
        sources: dict[str, Source] = {}
        extents: list[Extent] = []
        hypotheses = self.space
        others: set[str] = set()
        if table := self.log_likelihoods or self.likelihoods:
            has_known_labels = hypotheses is not None and hypotheses.has_labels
            holds_logs = self.log_likelihoods is not None
            reader = LikelihoodReader(
                wanted, holds_logs, self.period_s, has_known_labels=has_known_labels
            )
            sources = reader.read(table)
            hypotheses, others = reader.hypotheses or hypotheses, reader.other_names
            extents = reader.extents
        elif self.readings:
            if self.sensors is None:
                raise InputError(
                    "--readings needs a scenario with [sensors], to say what they mean"
                )
            logs, extents = read_sensor_logs(
                self.sensors, self.readings, self.space, self.period_s, wanted
            )
            sources = dict(logs)
        no_data = [name for name in wanted.names if name not in sources or not sources[name].span]
        if self.path and len(no_data) == len(wanted.names) and wanted.others_are_errors:
            raise InputError(f"{self.path}: there is no row of data")
        if silent := [name for name in no_data if name in sources and sources[name].sensor]:
            log.warning(
                "%s has no data for %s, which will count as silent throughout",
                *(self.path, listing(silent)),
            )
        relays = [name for name in no_data if name not in silent]
        if self.path and relays:
            log.warning(
                "%s has no data for %s, which will only relay, with a flat likelihood%s",
                *(self.path, listing(relays), suggestion(relays[0], others)),
            )
        return sources, hypotheses, extents
