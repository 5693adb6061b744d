"""run.json: what a coordinator needs in order to take a run up again."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from coordinator.results.events import Loss, MeshEvents, Process
from coordinator.results.findings import Findings, Suspect
from coordinator.results.folder import CHECKPOINT_FILE, read_labels
from coordinator.supervision.request import AgreedRun, RunRequest
from node_agent.errors import InputError
from node_agent.files.text import blaming
from node_agent.files.writing import replacing
from node_agent.fusion.motion import motion_from
from node_agent.fusion.run import Run, RunOutline
from node_agent.fusion.spaces import space_from_json

FORMAT = 1


@dataclass(kw_only=True)
class Checkpoint(MeshEvents):
    """The events of a run that has started, with all else that resuming it takes."""

    agreed: AgreedRun
    findings: Findings = field(default_factory=Findings)
    is_finished: bool = False

    def note_end(self, *, has_failed: bool) -> None:
        """Note that the run has ended.

        A run that failed stays unfinished, so that it can be resumed: the nodes that it lost may
        be alive after all.
        """
        self.is_finished = not has_failed

    def save(self, folder: Path, request: RunRequest) -> None:
        agreed, motion = self.agreed, self.agreed.run.motion
        document = {
            "format": FORMAT,
            "terms": _fingerprint(request),
            "run": str(agreed.run_id),
            **agreed.run.space.as_json(),
            "motion": motion and {motion.key: motion.setting},
            "span": agreed.span,
            "period": agreed.run.period_s,
            "live_from": agreed.live_from,
            "has_sensors": agreed.run.has_sensors,
            "away_after": agreed.run.away_after_s,
            "smoothed": agreed.run.is_smoothed,
            "names": self.names,
            "present": self.present,
            "plan": self.generation,
            "members": self.members,
            "nodes": [vars(process) for process in self.processes.values()],
            "positions": self.positions,
            "lost": [vars(loss) for loss in self.lost],
            "failed_links": self.failed_links,
            "rewirings": self.rewirings,
            **asdict(self.findings),
            "finished": self.is_finished,
        }
        with replacing(folder / CHECKPOINT_FILE) as file:
            file.write(json.dumps(document))

    @classmethod
    def load(cls, folder: Path, request: RunRequest) -> "Checkpoint":
        with blaming(f"cannot resume from {folder / CHECKPOINT_FILE}"):
            try:
                saved = json.loads((folder / CHECKPOINT_FILE).read_bytes())
                if saved["format"] != FORMAT:
                    raise InputError(f"its format is {saved['format']}, not {FORMAT}")
                if "terms" not in saved:
                    saved = _from_first_release(saved, request)
                if saved["terms"] != _fingerprint(request):
                    raise InputError("that run had another prior or --all-beliefs")
                checkpoint = cls._from(saved, folder, request.run)
            except InputError:
                raise
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                raise InputError(f"it is damaged ({error!r})") from None
            _check_is_the_same_run(checkpoint.agreed, request)
        return checkpoint

    @classmethod
    def _from(cls, saved: dict[str, Any], folder: Path, given: RunOutline) -> "Checkpoint":
        span = saved["span"] and (int(saved["span"][0]), int(saved["span"][1]))
        space, motion = (
            space_from_json(saved, lambda: read_labels(folder)),
            motion_from(saved["motion"]),
        )
        live_from = saved.get("live_from")
        run = Run(
            space,
            given.prior,
            motion,
            saved.get("period"),
            is_live=live_from is not None,
            # Releases up to 0.2.0 had no presence, and stored neither of these two.
            has_sensors=bool(saved.get("has_sensors", given.has_sensors or saved.get("positions"))),
            away_after_s=saved.get("away_after", given.away_after_s),
            is_smoothed=given.is_smoothed,
        )
        run.check_may_be_smoothed()
        suspects = [Suspect(**each) for each in saved.get("suspects", ())]
        return cls(
            agreed=AgreedRun(int(saved["run"]), run, span, live_from),
            names=list(saved["names"]),
            present=list(saved["present"]),
            generation=int(saved["plan"]),
            members=list(saved["members"]),
            processes={node["name"]: Process(**node) for node in saved["nodes"]},
            positions={name: (x, y) for name, (x, y) in saved.get("positions", {}).items()},
            lost=[Loss(**loss) for loss in saved["lost"]],
            failed_links=list(saved.get("failed_links", ())),
            rewirings=list(saved.get("rewirings", ())),
            findings=Findings(suspects, saved.get("misfit"), saved.get("lost_track")),
            # A live run can always go on, even after it was ended in order.
            is_finished=bool(saved["finished"]) and not run.is_live,
        )


def holds_live_run(folder: Path) -> bool:
    try:
        return json.loads((folder / CHECKPOINT_FILE).read_bytes()).get("live_from") is not None
    except (OSError, ValueError, AttributeError):
        return False


def _check_is_the_same_run(agreed: AgreedRun, request: RunRequest) -> None:
    settings = request.settings
    if settings.period not in (None, agreed.run.period_s):
        raise InputError(f"that run's period was {agreed.run.period_s}, not {settings.period}")
    if settings.scenario.motion not in (None, agreed.run.motion):
        raise InputError(
            f"that run's [motion] was {agreed.run.motion}, not {settings.scenario.motion}"
        )
    if settings.away_after not in (None, agreed.run.away_after_s):
        had = "the usual" if agreed.run.away_after_s is None else f"{agreed.run.away_after_s:g}"
        raise InputError(f"that run's --away-after was {had}, not {settings.away_after:g}")
    if settings.is_live and not agreed.run.is_live:
        raise InputError("that run was not live; leave out --resume to replace it")
    if request.run.space is not None:
        with blaming("that run had other hypotheses"):
            agreed.run.space.order_for(request.run.space)


def _prior_as_bytes(request: RunRequest) -> bytes:
    run = request.run
    if run.space is None or run.prior is None:
        return b""
    labels = run.space.as_finite("only labels and grids take a prior from a file").text
    return (labels or b"") + run.prior.astype("<f8").tobytes()


def _fingerprint(request: RunRequest) -> str:
    """Hash what must not change in the course of a run. run.json has it under `terms`."""
    return hashlib.sha256(
        bytes([request.settings.all_beliefs]) + _prior_as_bytes(request)
    ).hexdigest()


def _from_first_release(saved: dict[str, Any], request: RunRequest) -> dict[str, Any]:
    """Bring a run.json of release 0.1.0 into today's form.

    That release kept no list of nodes. It kept one hash of the topology, the prior and
    `--all-beliefs`, so the nodes are known only if all of those are unchanged.
    """
    links, names = request.network.links, list(request.names)
    digest = hashlib.sha256(json.dumps([names, request.settings.all_beliefs]).encode())
    digest.update(links.indptr.astype("<i8").tobytes() + links.indices.astype("<i8").tobytes())
    digest.update(_prior_as_bytes(request))
    if saved["fingerprint"] != digest.hexdigest():
        raise InputError(
            "that run had another topology, prior or --all-beliefs; resume it as it was, and "
            "then rewire it"
        )
    return saved | {"terms": _fingerprint(request), "names": names, "present": names}
