"""How close a run's answers came to the truth that the user supplied."""

import math
import statistics
from array import array
from dataclasses import dataclass, field

from node_agent.epochs.entries import Entry
from node_agent.fusion.presence import means_away


@dataclass
class Scores:
    """The scores of the entries added so far. A score is None until an entry has its truth."""

    position_errors: "array[float]" = field(default_factory=lambda: array("d"))
    """A median needs them all, so this grows with the truth file."""
    labelled: int = 0
    """So many epochs have a true label."""
    right: int = 0
    """In so many of those, the likeliest label was the true one, or the target was rightly away."""
    regions: int = 0
    """So many epochs have a truth and a present target, and so count for the coverage."""
    covered: int = 0
    """In so many of those, the truth lay in the 95% region."""

    def add(self, entry: Entry) -> None:
        if "position_error" in entry:
            self.position_errors.append(entry["position_error"])
        if "true_label" in entry:
            self.labelled += 1
            if _is_right(entry):
                self.right += 1
        if "covered" in entry:
            self.regions += 1
            if entry["covered"]:
                self.covered += 1

    @property
    def median_error(self) -> float | None:
        return statistics.median(self.position_errors) if self.position_errors else None

    @property
    def rms_error(self) -> float | None:
        errors = self.position_errors
        return math.sqrt(statistics.fmean(error**2 for error in errors)) if errors else None

    @property
    def accuracy(self) -> float | None:
        return self.right / self.labelled if self.labelled else None

    @property
    def coverage(self) -> float | None:
        return self.covered / self.regions if self.regions else None

    def as_json(self) -> dict[str, float | None]:
        """Give each score under its key in result.json."""
        return {
            "median_error": self.median_error,
            "rms_error": self.rms_error,
            "accuracy": self.accuracy,
            "coverage": self.coverage,
        }


def _is_right(entry: Entry) -> bool:
    if entry.get("presence") == "away" and means_away(entry["true_label"]):
        return True
    return bool(entry["top"]) and entry["top"][0]["hypothesis"] == entry["true_label"]
