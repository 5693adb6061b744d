"""The fusion centre's own arithmetic for learned sensors. It follows docs/presence.md."""

from collections.abc import Collection

import numpy as np

from coordinator.results.centre_motion import Array
from node_agent.fusion.sensors.learned import LearnedSensor
from node_agent.fusion.sensors.reading import Reading


def learned_logs(sensor: LearnedSensor, reading: Reading, *, is_softened: bool) -> Array | None:
    """A reading's log-likelihood. Releases up to 0.2.0 took silence and states as learned."""
    if reading.value is None:
        if not is_softened:
            return sensor.weight * np.log(sensor.silence)
        return None if reading.is_pause else sensor.weight * np.log(0.1 + 0.9 * sensor.silence)
    logs: Array = np.log(1 - sensor.silence.astype(np.longdouble))
    if isinstance(reading.value, str):
        if (chances := sensor.states.get(reading.value)) is not None:
            logs += np.log(0.6 * chances + 0.4 / len(sensor.states) if is_softened else chances)
    elif sensor.means is not None and sensor.sigmas is not None:
        squares = np.minimum(abs(reading.value - sensor.means) / sensor.sigmas, 1e100) ** 2
        dof = sensor.dof
        logs -= squares / 2 if dof is None else (dof + 1) / 2 * np.log1p(squares / dof)
        logs -= np.log(sensor.sigmas)
    return sensor.weight * logs


def says_nothing(readings: Collection[tuple[LearnedSensor, Reading, Array]]) -> bool:
    """Whether an epoch's evidence is set aside, because nobody has heard the target.

    Each sensor comes with its reading and with its chances of hearing in the run's order.
    """
    said = [reading for _, reading, _ in readings if reading.value is not None]
    if any(isinstance(each.value, float) and not each.is_held for each in said):
        return False
    listeners = [chances for own, _, chances in readings if not (own.reads_states or own.hold_s)]
    if not listeners:
        return not said
    if any(reading.is_pause for _, reading, _ in readings):
        return True
    usually_heard = np.any([each > max(0.15 * each.max(), 0.02) for each in listeners], axis=0)
    return bool(usually_heard.all() or not usually_heard.any())
