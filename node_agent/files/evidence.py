"""The nodes' evidence, from whichever of the three kinds of input was given."""

import logging
from dataclasses import dataclass
from pathlib import Path

from node_agent.errors import InputError
from node_agent.files.likelihoods import LikelihoodReader, Wanted
from node_agent.files.readings import SensorFiles, read_sensor_logs
from node_agent.files.sources import Source
from node_agent.fusion.grid import Grid
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.names import listing, suggestion

log = logging.getLogger("beliefmesh")


@dataclass(frozen=True)
class EvidenceFiles:
    log_likelihoods: Path | None = None
    likelihoods: Path | None = None
    sensors: SensorFiles | None = None
    grid: Grid | None = None

    def __post_init__(self) -> None:
        if self.log_likelihoods and self.likelihoods:
            raise InputError("give --log-likelihoods or --likelihoods, not both")

    @property
    def path(self) -> Path | None:
        """Likelihoods override a scenario's sensors, as any flag overrides the file."""
        readings = self.sensors.readings if self.sensors else None
        return self.log_likelihoods or self.likelihoods or readings

    def read(self, wanted: Wanted) -> tuple[dict[str, Source], Hypotheses | None]:
        """The sources of the nodes that have data, and hypotheses for those that have none."""
        sources: dict[str, Source] = {}
        hypotheses = Hypotheses.of(self.grid) if self.grid else None
        others: set[str] = set()
        if table := self.log_likelihoods or self.likelihoods:
            reader = LikelihoodReader(wanted, holds_logs=self.log_likelihoods is not None)
            sources = reader.read(table)
            hypotheses, others = reader.hypotheses or hypotheses, reader.other_names
        elif self.sensors and self.grid:
            sources.update(read_sensor_logs(self.sensors, self.grid, wanted))
        relays = [name for name in wanted.names if name not in sources or not sources[name].span]
        if self.path and len(relays) == len(wanted.names) and wanted.others_are_errors:
            raise InputError(f"{self.path}: there is no row of data")
        if self.path and relays:
            log.warning(
                "%s has no data for %s, which will only relay, with a flat likelihood%s",
                *(self.path, listing(relays), suggestion(relays[0], others)),
            )
        return sources, hypotheses
