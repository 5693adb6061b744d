"""A mesh's CURVE keys.

DIR/coordinator/coordinator.key_secret      DIR/nodes/NAME/NAME.key_secret
DIR/coordinator/nodes/NAME.key              DIR/nodes/NAME/coordinator.key
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import zmq

from node_agent.errors import InputError
from node_agent.names import file_stem
from node_agent.network.keys import KeyPair, NodeKeys, read_key

COORDINATOR = "coordinator"


def node_folder(folder: Path, name: str) -> Path:
    return folder / "nodes" / file_stem(name)


def listed_key_file(coordinator_folder: Path, name: str) -> Path:
    """A node's entry in the coordinator's allow-list."""
    return coordinator_folder / "nodes" / f"{file_stem(name)}.key"


@dataclass(frozen=True)
class CoordinatorKeys:
    own: KeyPair
    nodes: Mapping[str, str]
    """Each node's public key."""

    @classmethod
    def load(cls, folder: Path, names: Iterable[str]) -> "CoordinatorKeys":
        """From DIR/coordinator, or from DIR itself."""
        if (folder / COORDINATOR).is_dir():
            folder /= COORDINATOR
        own, nodes = KeyPair.load(folder), {}
        for name in names:
            path = listed_key_file(folder, name)
            if not path.exists():
                raise InputError(
                    f"{folder} has no key for node {name!r}; run `beliefmesh keys` with this "
                    "topology, which adds keys and keeps those that there are"
                )
            nodes[name] = read_key(path)
        return cls(own, nodes)


@dataclass(frozen=True)
class MeshKeys:
    """Everyone's secrets, which only a launcher has."""

    coordinator: CoordinatorKeys
    nodes: Mapping[str, NodeKeys]

    @classmethod
    def load(cls, folder: Path, names: Iterable[str]) -> "MeshKeys":
        coordinator = CoordinatorKeys.load(folder, names)
        nodes = {name: NodeKeys.load(folder, name) for name in coordinator.nodes}
        for name, keys in nodes.items():
            is_listed = keys.own.public == coordinator.nodes[name]
            if not is_listed or keys.coordinator != coordinator.own.public:
                raise InputError(f"{folder}: the keys of node {name!r} are not of the same set")
        return cls(coordinator, nodes)

    @classmethod
    def fresh(cls, names: Iterable[str]) -> "MeshKeys":
        own = fresh_pair()
        nodes = {name: NodeKeys(fresh_pair(), own.public) for name in names}
        public = {name: keys.own.public for name, keys in nodes.items()}
        return cls(CoordinatorKeys(own, public), nodes)


def fresh_pair() -> KeyPair:
    public, secret = zmq.curve_keypair()
    return KeyPair(public.decode(), secret.decode())
