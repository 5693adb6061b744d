"""The CURVE keys in one host's folder, in the format of `zmq.auth`."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from zmq.utils import z85

from node_agent.errors import InputError
from node_agent.files.text import blaming, read_text
from node_agent.limits import MIB
from node_agent.names import file_stem

COORDINATOR_KEY_FILE = "coordinator.key"
SECRET_SUFFIX = ".key_secret"


@dataclass(frozen=True)
class KeyPair:
    public: str
    secret: str = field(repr=False)

    @classmethod
    def load(cls, folder: Path) -> "KeyPair":
        found = sorted(folder.glob(f"*{SECRET_SUFFIX}"))
        if len(found) != 1:
            raise InputError(
                f"{folder}: a key folder holds one {SECRET_SUFFIX} file, not {len(found)}; "
                "give DIR/coordinator or DIR/nodes/NAME from `beliefmesh keys`"
            )
        return cls(read_key(found[0]), read_key(found[0], "secret"))


@dataclass(frozen=True)
class NodeKeys:
    """All that a node needs. Its neighbours' keys come from the coordinator."""

    own: KeyPair
    coordinator: str

    @classmethod
    def load(cls, folder: Path, name: str) -> "NodeKeys":
        """Load a node's keys. `folder` is its own folder, or the one that holds `nodes/NAME`."""
        if (own := folder / "nodes" / file_stem(name)).is_dir():
            folder = own
        own_pair = KeyPair.load(folder)
        if not (folder / COORDINATOR_KEY_FILE).exists():
            raise InputError(f"{folder} has no {COORDINATOR_KEY_FILE}; a node needs DIR/nodes/NAME")
        return cls(own_pair, read_key(folder / COORDINATOR_KEY_FILE))


def read_key(path: Path, kind: str = "public") -> str:
    match = re.search(rf'^\s*{kind}-key\s*=\s*"(.{{40}})"', read_text(path, MIB), re.MULTILINE)
    with blaming(path):
        if match is None or not set(match[1].encode()) <= set(z85.Z85CHARS):
            raise InputError(f"there is no valid {kind}-key in this file")
    return match[1]
