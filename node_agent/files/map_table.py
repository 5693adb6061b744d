"""The table of the sensors' maps, as `beliefmesh calibrate` writes it.

A row has a `node`, and then one place of that sensor's `SiteMap`, with a column for each field.
"""

import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from node_agent.files.tables import Table
from node_agent.files.text import blaming
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.site_map import SiteMap
from node_agent.limits import MAP_PLACES_MAX, SCALE_MAX, SCALE_MIN
from node_agent.names import suggestion

log = logging.getLogger("beliefmesh")

_COLUMNS = [each.name for each in fields(SiteMap)]
_LOWEST = {"sigma": SCALE_MIN, "length": SCALE_MIN, "count": 0.0}


def read_maps(path: Path, wanted: Wanted, sensors: Collection[str]) -> dict[str, SiteMap]:
    """Return the maps of the wanted nodes, each of which must be among the `sensors`."""
    table = Table.read(path, ["node", *_COLUMNS], wanted.names)
    node, columns = table.column("node"), [table.column(key) for key in _COLUMNS]
    places: dict[str, list[list[float]]] = {}
    if table.first_row() is None:
        log.warning("%s: there is no row of data, so no sensor has a map", path)
    for row in table.data():
        name = table.name(row, node)
        with blaming(f"{path}, line {row.line}"):
            if not wanted.admits(name):
                continue
        if name not in sensors:
            cause = f"node {name!r} has no row in the sensor table{suggestion(name, sensors)}"
            raise table.error(row.line, cause)
        values = table.numbers(row, columns).tolist()
        for key, value in zip(_COLUMNS, values, strict=True):
            if not (lowest := _LOWEST.get(key, -SCALE_MAX)) <= value <= SCALE_MAX:
                cause = f"the {key} must be from {lowest:g} to {SCALE_MAX:g}, not {value:g}"
                raise table.error(row.line, cause)
        own = places.setdefault(name, [])
        own.append(values)
        if len(own) > MAP_PLACES_MAX:
            cause = f"node {name!r} has more places than the limit of {MAP_PLACES_MAX:,}"
            raise table.error(row.line, cause)
    return {name: SiteMap(*np.array(own).T.copy()) for name, own in places.items()}


def map_rows(maps: Mapping[str, SiteMap]) -> Iterator[list[Any]]:
    """Yield the table, with its header."""
    yield ["node", *_COLUMNS]
    for name, own in maps.items():
        for place in np.column_stack([getattr(own, key) for key in _COLUMNS]).tolist():
            yield [name, *place]
