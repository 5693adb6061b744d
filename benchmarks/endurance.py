"""Memory, open descriptors and disk through a long live run that keeps its last 20 seconds."""

import itertools
from contextlib import suppress

import psutil

from benchmarks.live_mesh import LiveMesh, live_mesh
from benchmarks.tables import is_quick, print_table


def main() -> None:
    epochs = 300 if is_quick(__doc__) else 100_000
    rows, most_on_disk = [], 0
    with live_mesh("ring:3", 16, 0.003, "--method=tree", "--keep=20") as mesh:
        for count, _ in enumerate(itertools.islice(mesh.entries(), epochs), 1):
            if count % 50 == 0:
                most_on_disk = max(most_on_disk, _on_disk(mesh))
            if count % (epochs // 5) == 0:
                nodes = [node.pid for node in mesh.nodes.values()]
                rows.append(
                    [
                        f"{count:,}",
                        *_use_of([mesh.hub.pid]),
                        *_use_of(nodes),
                        f"{most_on_disk / 1e6:.1f}",
                    ]
                )
                most_on_disk = 0
    print_table(
        ["epoch", "coordinator, MB", "descriptors", "worst node, MB", "descriptors", "disk, MB"],
        rows,
    )


def _on_disk(mesh: LiveMesh) -> int:
    """Without the drafts of a cut, which last a moment."""
    with suppress(FileNotFoundError):
        return sum(path.stat().st_size for path in mesh.out.glob("[!.]*"))
    return 0


def _use_of(pids: list[int]) -> tuple[str, int]:
    processes = list(map(psutil.Process, pids))
    resident = max(process.memory_info().rss for process in processes)
    return f"{resident / 1e6:.1f}", max(process.num_fds() for process in processes)


if __name__ == "__main__":
    main()
