"""What a scenario had already learned of labels, which a new calibration has to match."""

from collections.abc import Mapping
from typing import NamedTuple

from coordinator.calibration.held_out import observations_in, sums_in, with_short_gaps_filled
from coordinator.calibration.label_scores import answers_of, label_scores
from coordinator.results.scores import Scores
from node_agent.files.sensor_table import SensorFiles, read_sensors
from node_agent.files.sources import Readings
from node_agent.files.wanted import Wanted
from node_agent.fusion.motion import Motion
from node_agent.fusion.run import Run
from node_agent.fusion.sensors.learned import LearnedSensor
from node_agent.fusion.spaces import FiniteSpace


class Earlier(NamedTuple):
    space: FiniteSpace
    sensors: dict[str, LearnedSensor]
    motion: Motion | None

    def scores(
        self, readings: Mapping[str, Readings], epochs: list[int], truth: Mapping[int, str]
    ) -> Scores | None:
        """Score some epochs, or return None if the walk has a label or a sensor that is new."""
        has_labels = all(map(self.space.has, set(truth.values())))
        has_sensors = all(
            name in self.sensors and self.sensors[name].reads_states == bool(own.states)
            for name, own in readings.items()
        )
        if not (has_labels and has_sensors):
            return None
        run, fused = (
            Run(self.space, motion=self.motion, has_sensors=True),
            with_short_gaps_filled(epochs),
        )
        heard = {name: self.sensors[name] for name in readings}
        answers = answers_of(run, fused, sums_in(run, observations_in(heard, readings, fused)))
        return label_scores(self.space, {epoch: answers[epoch] for epoch in epochs}, truth)


def earlier_calibration(
    files: SensorFiles, motion: Motion | None, wanted: Wanted
) -> Earlier | None:
    """Read what the scenario has learned, or return None if it has learned nothing yet."""
    if files.learned is None or not files.learned.exists():
        return None
    found = read_sensors(files, None, Wanted(wanted.names, others_are_errors=False))
    sensors = {name: own for name, own in found.items() if isinstance(own, LearnedSensor)}
    return Earlier(next(iter(sensors.values())).space, sensors, motion) if sensors else None
