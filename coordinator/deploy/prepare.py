"""A Compose project's first service, and the only one that runs as root.

The agents run as a user whom the host does not know, so they can neither write to the host's
out/ nor read its secret keys. This gives them the one, and a private copy of the other.
"""

import os
import shutil
import stat
from pathlib import Path

from coordinator.results.smoothed_files import SMOOTHED_FOLDER

AGENT_ID = 10001
"""User and group, as in the Dockerfile."""
PROJECT_FILE = "/project/docker-compose.yml"
OUT = "/out"
HOST_KEYS = "/project/keys"
KEY_VOLUMES = "/keys"


def share_results(out: Path, users_group: int) -> None:
    """The agents own the results, and the user can still replace them through the group."""
    earlier = [path for path in out.iterdir() if stat.S_ISREG(path.lstat().st_mode)]
    for path in [out, *earlier]:
        os.chown(path, AGENT_ID, users_group)
        path.chmod(path.stat().st_mode | (stat.S_ISGID | 0o770 if path is out else 0o660))
    if (smoothed := out / SMOOTHED_FOLDER).is_dir() and not smoothed.is_symlink():
        share_results(smoothed, users_group)


def hand_over_keys(source: Path, volume: Path) -> None:
    for stale in [path for path in volume.rglob("*") if path.is_file()]:
        stale.unlink()
    shutil.copytree(source, volume, dirs_exist_ok=True)
    for path in [volume, *volume.rglob("*")]:
        os.chown(path, AGENT_ID, AGENT_ID)


def main() -> None:
    share_results(Path(OUT), Path(PROJECT_FILE).stat().st_gid)
    for volume in Path(KEY_VOLUMES).glob("*"):
        hand_over_keys(Path(HOST_KEYS, volume.name), volume)


if __name__ == "__main__":
    main()
