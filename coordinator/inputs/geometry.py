"""Warns before the start if the sensors' places cannot decide where the target is."""

import contextlib
import logging
from collections.abc import Iterable, Mapping

from coordinator.settings import Settings
from node_agent.errors import InputError
from node_agent.files.sensor_table import read_sensors
from node_agent.files.sources import Sensor, Source
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.geometry import doubt_about_geometry
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.live.messages import LiveSource

log = logging.getLogger("beliefmesh")


def check_geometry(
    settings: Settings, sources: Mapping[str, Source | LiveSource], wanted: Wanted
) -> None:
    space = settings.scenario.space
    if space is None or not space.axes:
        return
    sensors = [own.sensor for own in sources.values()] if sources else _listed(settings, wanted)
    placed = [sensor for sensor in sensors if isinstance(sensor, PlacedSensor)]
    if doubt := doubt_about_geometry(placed, space):
        log.warning("%s", doubt)


def _listed(settings: Settings, wanted: Wanted) -> Iterable[Sensor]:
    """The sensors of a coordinator's scenario. It does not need their table, and may lack it."""
    if (files := settings.scenario.sensors) is not None:
        with contextlib.suppress(InputError):
            return read_sensors(files, settings.scenario.space, wanted).values()
    return []
