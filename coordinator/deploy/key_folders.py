"""Writes the key folders that `coordinator.network.keys` reads. No key is ever replaced."""

import os
from collections.abc import Iterable
from pathlib import Path

from coordinator.network.keys import (
    COORDINATOR,
    CoordinatorKeys,
    fresh_pair,
    listed_key_file,
    node_folder,
)
from node_agent.errors import InputError
from node_agent.files.text import blaming
from node_agent.names import file_stem
from node_agent.network.keys import COORDINATOR_KEY_FILE, SECRET_SUFFIX, KeyPair, NodeKeys, read_key


def issue_keys(folder: Path, names: Iterable[str]) -> list[str]:
    """Give a key to each node that has none, and return their names.

    A node that the coordinator lists keeps its key even if its folder has moved to its host.
    """
    hub = folder / COORDINATOR
    own = _pair_in(hub)
    if own is None and any(folder.glob("*/*/*.key")):
        raise InputError(
            f"{hub} has no {SECRET_SUFFIX} file, but other keys in {folder} belong with it; "
            "bring that folder back, or start anew with another --out"
        )
    own = own or fresh_pair()
    # Everything is read and checked before anything is written.
    listed, nodes, new = {}, {}, []
    for name in names:
        listing = listed_key_file(hub, name)
        public = read_key(listing) if listing.exists() else None
        keys = _existing_node_keys(node_folder(folder, name), own.public, public)
        if keys is None and public is None:
            keys = NodeKeys(fresh_pair(), own.public)
            new.append(name)
        if keys is not None:
            nodes[name], listed[name] = keys, keys.own.public
    with blaming(f"cannot write to {folder}"):
        save_coordinator_keys(hub, CoordinatorKeys(own, {}))
        # A node is listed last, so that running this again completes an interrupted call.
        for name, keys in nodes.items():
            save_node_keys(node_folder(folder, name), name, keys)
        save_coordinator_keys(hub, CoordinatorKeys(own, listed))
    return new


def save_coordinator_keys(folder: Path, keys: CoordinatorKeys) -> None:
    _save_secret(folder, COORDINATOR, keys.own)
    for name, public in keys.nodes.items():
        _create(listed_key_file(folder, name), 0o644, public=public)


def save_node_keys(folder: Path, name: str, keys: NodeKeys) -> None:
    _save_secret(folder, file_stem(name), keys.own)
    _create(folder / COORDINATOR_KEY_FILE, 0o644, public=keys.coordinator)


def _existing_node_keys(folder: Path, coordinator: str, listed: str | None) -> NodeKeys | None:
    pair, trusted = _pair_in(folder), folder / COORDINATOR_KEY_FILE
    trusts_another = trusted.exists() and read_key(trusted) != coordinator
    if trusts_another or (pair and listed not in (None, pair.public)):
        raise InputError(f"{folder} is from another set of keys than the coordinator's")
    return NodeKeys(pair, coordinator) if pair else None


def _pair_in(folder: Path) -> KeyPair | None:
    return KeyPair.load(folder) if any(folder.glob(f"*{SECRET_SUFFIX}")) else None


def _save_secret(folder: Path, stem: str, pair: KeyPair) -> None:
    if _pair_in(folder) is None:
        _create(folder / f"{stem}{SECRET_SUFFIX}", 0o600, public=pair.public, secret=pair.secret)


def _create(path: Path, mode: int, **keys: str) -> None:
    """A certificate as `zmq.auth` writes one, except that it has its mode from the first byte."""
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write("#   ZeroMQ CURVE certificate\n\nmetadata\ncurve\n")
        file.writelines(f'    {kind}-key = "{key}"\n' for kind, key in keys.items())
