"""run.json: what a coordinator needs in order to take a run up again."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from coordinator.results.folder import HYPOTHESES_FILE, replacing
from coordinator.supervision.terms import AgreedRun, Link, RunRequest
from node_agent.errors import InputError
from node_agent.files.text import blaming
from node_agent.fusion.grid import Grid
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.motion import motion_from

FORMAT = 1
_FILE = "run.json"


@dataclass(frozen=True)
class Process:
    name: str
    host: str | None = None
    pid: int | None = None


@dataclass(frozen=True)
class Loss:
    name: str
    epoch: int | None
    """The first that was not yet on record; None before the start."""
    seconds: float
    """Since the coordinator started."""
    cause: str

    def __str__(self) -> str:
        when = "before the start" if self.epoch is None else f"in epoch {self.epoch}"
        return f"node {self.name}, {when}, after {self.seconds:.1f} s: {self.cause}"


@dataclass
class Checkpoint:
    agreed: AgreedRun
    plan: int = 0
    members: list[str] = field(default_factory=list)
    processes: dict[str, Process] = field(default_factory=dict)
    lost: list[Loss] = field(default_factory=list)
    down: list[Link] = field(default_factory=list)
    is_finished: bool = False

    def save(self, folder: Path, request: RunRequest) -> None:
        grid = self.agreed.hypotheses.grid
        document = {
            "format": FORMAT,
            "fingerprint": _fingerprint(request),
            "run": str(self.agreed.run),
            "grid": grid and asdict(grid),
            "motion": self.agreed.motion and self.agreed.motion.setting,
            "span": self.agreed.span,
            "plan": self.plan,
            "members": self.members,
            "down": self.down,
            "nodes": [vars(process) for process in self.processes.values()],
            "lost": [vars(loss) for loss in self.lost],
            "finished": self.is_finished,
        }
        with replacing(folder / _FILE) as file:
            json.dump(document, file)

    @classmethod
    def load(cls, folder: Path, request: RunRequest) -> "Checkpoint":
        with blaming(f"cannot resume from {folder / _FILE}"):
            try:
                saved = json.loads((folder / _FILE).read_bytes())
                if saved["format"] != FORMAT:
                    raise InputError(f"its format is {saved['format']}, not {FORMAT}")
                if saved["fingerprint"] != _fingerprint(request):
                    raise InputError("that run had another topology, prior or --all-beliefs")
                if saved["finished"]:
                    raise InputError("that run is over; leave out --resume to start another")
                labels = (folder / HYPOTHESES_FILE).read_text("utf-8").split("\n")[:-1]
                listed, grid, span = Hypotheses.of(labels), saved["grid"], saved["span"]
                grid = grid and Grid(tuple(grid["x"]), tuple(grid["y"]), grid["z"])
                agreed = AgreedRun(
                    int(saved["run"]),
                    Hypotheses(listed.count, listed.text, grid),
                    motion_from(saved["motion"]),
                    span and (int(span[0]), int(span[1])),
                )
                processes = {node["name"]: Process(**node) for node in saved["nodes"]}
                lost = [Loss(**loss) for loss in saved["lost"]]
                down = [(int(first), int(second)) for first, second in saved["down"]]
                return cls(agreed, int(saved["plan"]), saved["members"], processes, lost, down)
            except InputError:
                raise
            except (ValueError, LookupError, TypeError) as error:
                raise InputError(f"it is damaged ({error!r})") from None


def _fingerprint(request: RunRequest) -> str:
    """Of whatever gives the stored indices and rows their meaning."""
    links = request.network.links
    digest = hashlib.sha256(
        json.dumps([list(request.names), request.settings.all_beliefs]).encode()
    )
    digest.update(links.indptr.astype("<i8").tobytes() + links.indices.astype("<i8").tobytes())
    if request.hypotheses and request.prior is not None:
        digest.update((request.hypotheses.text or b"") + request.prior.astype("<f8").tobytes())
    return digest.hexdigest()
