"""What a run has found out about its sensors and its track."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Suspect:
    name: str
    epoch: int
    why: str


@dataclass
class Findings:
    """All that a run has found so far."""

    suspects: list[Suspect] = field(default_factory=list)
    misfit: str | None = None
    """If the sensors as a whole have contradicted each other, this says what to check."""
    lost_track: str | None = None
    """If a Gaussian has ever been without its target, this says when and what would help."""

    @property
    def advice(self) -> str | None:
        return self.misfit or self.lost_track

    @property
    def count(self) -> int:
        """The number of findings, which never falls."""
        return len(self.suspects) + len([each for each in (self.misfit, self.lost_track) if each])

    def add_suspect(self, suspect: Suspect) -> None:
        self.suspects.append(suspect)

    def add_misfit(self, advice: str) -> None:
        self.misfit = advice

    def add_lost_track(self, advice: str) -> None:
        self.lost_track = advice
