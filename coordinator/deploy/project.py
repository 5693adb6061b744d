"""A Compose project: the file, a folder for each service, and what the image is built from."""

import logging
import os
import shutil
import tempfile
from pathlib import Path

from coordinator.deploy import image, service_folders
from coordinator.deploy.compose_file import (
    HEADER,
    MESH_FOLDER,
    MESH_FOLDER_IN_SOURCE_TREE,
    compose_file,
)
from coordinator.inputs.loading import Inputs
from coordinator.network.keys import MeshKeys
from coordinator.results.folder import make_writable
from node_agent.errors import InputError
from node_agent.files.folders import paths_in
from node_agent.files.text import blaming
from node_agent.files.writing import replacing
from node_agent.live.streams import Stream
from node_agent.network.endpoint import is_loopback

log = logging.getLogger("beliefmesh")

COMPOSE_FILE = "docker-compose.yml"
IMAGE_FOLDER = "image"
NODES_MAX = 1000
"""A Linux bridge has 1,023 ports."""
_NEIGHBOUR_TABLE_SETTING = "net.ipv4.neigh.default.gc_thresh3"
_NEIGHBOUR_TABLE_DEFAULT = 1024


def write_project(inputs: Inputs, out: Path) -> None:
    """An earlier project in `out` is replaced, but for its results. Nothing else is touched."""
    settings, names = inputs.request.settings, inputs.request.names
    if len(names) > NODES_MAX:
        raise InputError(
            f"{len(names):,} containers are over the limit of {NODES_MAX:,} for one network; "
            "use `beliefmesh simulate`, or `beliefmesh run --launcher ray`"
        )
    _check_streams(inputs)
    keys = MeshKeys.load(settings.keys, names) if settings.keys else None
    in_source_tree = image.is_source_tree(out)
    mesh = MESH_FOLDER_IN_SOURCE_TREE if in_source_tree else MESH_FOLDER
    folders = [mesh] if in_source_tree else [mesh, IMAGE_FOLDER]
    make_writable(out)
    with blaming(f"cannot write a project to {out}"):
        _check_nothing_is_lost(inputs, out, folders)
        with tempfile.TemporaryDirectory(prefix=".beliefmesh-", dir=out) as scratch:
            draft = Path(scratch)
            service_folders.write_all(draft / mesh, inputs, keys)
            if in_source_tree:
                image.write_dockerfile(out)
            else:
                image.write_context(draft / IMAGE_FOLDER)
            with replacing(out / COMPOSE_FILE) as file:
                context = "." if in_source_tree else f"./{IMAGE_FOLDER}"
                file.write(compose_file(inputs.request, context, mesh))
            for name in folders:
                if (out / name).exists():
                    shutil.rmtree(out / name)
                (out / name).parent.mkdir(exist_ok=True)
                (draft / name).rename(out / name)
    _warn_of_full_neighbour_table(len(names), inputs.graph.number_of_edges())


def _check_streams(inputs: Inputs) -> None:
    settings = inputs.request.settings
    source = [settings.evidence] if isinstance(settings.evidence, Stream) else []
    for stream in source + (
        [Stream.parse(settings.publish, "--publish")] if settings.publish else []
    ):
        if not stream.host:
            raise InputError(
                "containers share no standard input; give a live source as mqtt://HOST/TOPIC"
            )
        if is_loopback(stream.host):
            raise InputError(
                f"inside a container, {stream.host} is that container; give the broker's address "
                "on the network, or host.docker.internal for this host"
            )


def _warn_of_full_neighbour_table(nodes: int, links: int) -> None:
    """All containers share the kernel's ARP table, and packets are lost once it is full.

    The project may run on another host, so this goes by the default and not by this host's value.
    """
    entries = 2 * nodes + 2 * links  # each end of a link, and of a node's link to the coordinator
    if entries > _NEIGHBOUR_TABLE_DEFAULT:
        log.warning(
            f"these containers need about {entries:,} entries in the kernel's neighbour table, "
            f"which holds {_NEIGHBOUR_TABLE_DEFAULT:,} by default; on the Docker host, raise it "
            f"with `sudo sysctl -w {_NEIGHBOUR_TABLE_SETTING}={2 * entries}`"
        )


def _check_nothing_is_lost(inputs: Inputs, out: Path, folders: list[str]) -> None:
    file = out / COMPOSE_FILE
    is_ours = file.is_file() and file.read_bytes().startswith(HEADER.encode())
    # Compose would take a file of either of the last names in place of ours.
    taken = [*([] if is_ours else [COMPOSE_FILE, *folders]), "compose.yaml", "compose.yml"]
    for name in taken:
        if os.path.lexists(out / name):
            raise InputError(f"its {name} is not from `beliefmesh compose`; choose another --out")
    settings, sensors = inputs.request.settings, inputs.request.settings.scenario.sensors
    sources = [
        settings.topology,
        *paths_in(settings.evidence_files.path),
        settings.prior,
        settings.keys,
    ]
    sources += [
        *paths_in(settings.truth),
        *([sensors.table, sensors.learned, sensors.map] if sensors else []),
    ]
    for source in filter(None, sources):
        for name in folders:
            if Path(source).resolve().is_relative_to((out / name).resolve()):
                raise InputError(f"{out / name} would be replaced, and the input {source} is in it")
