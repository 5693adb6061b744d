"""The convergence section: one epoch's error against the round, beside that of Metropolis."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.methods import TunedMethod, tune
from coordinator.report.markup import Html, legend, notes, section, tag
from coordinator.report.plot import Plot, figure, ticks
from coordinator.report.replay import VALUES_HELD_MAX, Replay
from coordinator.results import Entry, RunRecorder
from node_agent.epochs.phrases import with_times
from node_agent.epochs.wording import when
from node_agent.errors import InputError
from node_agent.fusion.certificate import UNIT_ROUNDOFF, error_bound
from node_agent.names import counted

_EPOCHS_SEARCHED = 100
_POINTS_MAX = 40
_COMPARED_NODES_MAX = 2000
_COMPARED_ROUNDS_MIN = 20
_FLOOR = 1e-16

Curve = Mapping[int, float]


def convergence_section(record: RunRecorder, out: Path) -> Html:
    return _Chart(record, out).section()


def _has_passes(entry: Entry) -> bool:
    return entry.get("sums", 1) > 1


class _Chart:
    def __init__(self, record: RunRecorder, out: Path) -> None:
        self._request, self._settings = record.inputs.request, record.settings
        self._remarks: list[str] = []
        fused = (e for e in itertools.islice(record.entries(), _EPOCHS_SEARCHED) if e["top"])
        entry = min(
            fused, key=lambda each: (bool(each["excluded"]), _has_passes(each)), default=None
        )
        self._entry: Entry | None = entry
        """The chart is of this epoch: if possible the first that took one sum with every node."""
        self._is_whole = entry is not None and not entry["excluded"]
        self._replay = self._replayed(record, out)
        exact = self._replay.exact if self._replay else None
        self._rounding = exact.roundings.item() if exact else 0.0
        self._surprise: float | None = entry.get("surprise") if entry else None
        if exact and (self._surprise is None or not self._is_whole):
            self._surprise = exact.surprises.item()
        self._stop: tuple[int, float] | None = None
        """The nodes really stopped in this round, with this bound."""
        if entry and self._is_whole and not _has_passes(entry) and self._surprise is not None:
            self._stop = entry["rounds"], entry["error_bound"]

    def section(self) -> Html:
        own, stop = self._request.tuned, self._last_round()
        horizon = max(stop, 1)
        spans = {"own": (own, stop)}
        if other := self._metropolis():
            horizon = max(stop + stop // 4, _COMPARED_ROUNDS_MIN)
            spans["other"] = other, horizon
        curves: dict[str, Curve] = {}
        key = []
        for style, (tuned, last) in spans.items():
            rounds = np.unique(np.linspace(0, last, _POINTS_MAX).round()).astype(int).tolist()
            curves[f"{style}.bound"] = {round_: self._bound(tuned, round_) for round_ in rounds}
            key.append((f"line.{style}.bound", f"{tuned.method}, bound"))
            if self._replay:
                curves[f"{style}.true"] = errors = self._replay.errors(tuned, rounds)
                key.append((f"line.{style}.true", f"{tuned.method}, true error"))
                if max(errors) < last:
                    self._remarks.append(
                        f"The replay of {tuned.method} is cut short at round {max(errors):,}, "
                        "to save time."
                    )
        if horizon >= _POINTS_MAX:
            self._remarks.append(f"Each curve is thinned to {_POINTS_MAX} points.")
        if self._stop:
            key.append(("stop", "the nodes stop"))
        lead = " ".join(self._lead([tuned for tuned, _ in spans.values()]))
        return section(
            "convergence",
            "Convergence",
            tag("p.lead", with_times(lead)),
            self._figure(curves, horizon),
            legend(key),
            notes(self._remarks),
        )

    def _replayed(self, record: RunRecorder, out: Path) -> Replay | None:
        if not self._settings.verify:
            return None
        if not (self._entry and record.inputs.sources):
            cause = "there is no epoch to replay"
        elif len(self._request.names) * record.agreed.run.space.width > VALUES_HELD_MAX:
            cause = "a replay of so many nodes and hypotheses would take too much memory"
        else:
            try:
                replay = Replay(record, out, self._entry["epoch"])
                if replay.exact:
                    self._remarks.append("The true error is from a replay without faults.")
                    return replay
                cause = "with every node's evidence the epoch is contradictory"
            except InputError as error:
                cause = str(error)
        self._remarks.append(f"The true error is left out: {cause}.")
        return None

    def _metropolis(self) -> TunedMethod | None:
        network = self._request.network
        if self._request.tuned.method == "metropolis" or network.count == 1:
            return None
        try:
            if network.count <= _COMPARED_NODES_MAX:
                return tune(network, replace(self._settings, method="metropolis"))
            cause = "planning it for so many nodes would take too long"
        except InputError as error:
            cause = str(error)
        self._remarks.append(f"Metropolis is left out: {cause}.")
        return None

    def _last_round(self) -> int:
        schedule = self._request.tuned.schedule(self._settings.rounds)
        surprise = 0.5 if self._surprise is None else self._surprise
        expected = schedule.round_within(self._settings.tolerance, surprise, self._rounding)
        return max(expected, self._stop[0] if self._stop else 0)

    def _bound(self, tuned: TunedMethod, round_: int) -> float:
        error = tuned.relative_error(round_)
        if self._surprise is None:
            return min(error, 1.0)
        return float(error_bound(error, self._surprise, self._rounding))

    def _lead(self, methods: list[TunedMethod]) -> Iterator[str]:
        if self._entry is None or self._surprise is None:
            yield "No epoch gave a bound on the posterior, so this is the sum's relative error."
            return
        faults = "" if self._is_whole else ", had no node been left out"
        yield (
            "The worst node's distance from the centralized posterior "
            f"for {when(self._entry)}{faults}."
        )
        needed = self._settings.tolerance / (2 * self._surprise + self._settings.tolerance)
        if len(methods) == 1 or needed < UNIT_ROUNDOFF:
            return
        # With --rounds, a method is allowed that would never meet the tolerance.
        with contextlib.suppress(InputError):
            own, other = (tuned.rounds_for(needed) for tuned in methods)
            yield (
                f"The bound of {methods[0].method} meets the tolerance after about "
                f"{counted(own, 'round')}, that of Metropolis after {other:,}."
            )

    def _figure(self, curves: Mapping[str, Curve], horizon: int) -> Html:
        tolerance = _decades(self._settings.tolerance)
        lowest = min(tolerance, *(_decades(min(curve.values())) for curve in curves.values()))
        plot = Plot(0, horizon, math.floor(lowest) - 0.5, 0.3)
        powers = [(y, f"1e{text}" if y else "1") for y, text in ticks(plot.bottom, 0, 8, 1)]
        drawing = [
            plot.axes(ticks(0, horizon, 6, step_min=1), powers, ruled=True),
            plot.pin((horizon / 2, plot.bottom), tag("text.x", "round", y=34)),
            plot.lines("tolerance", [[(0, tolerance), (horizon, tolerance)]]),
            plot.pin((0, tolerance), tag("text", "tolerance", x=6, y=-5)),
        ]
        for style, curve in reversed([*curves.items()]):
            drawing.append(plot.lines(style, [[(r, _decades(e)) for r, e in curve.items()]]))
        if self._stop:
            rounds, bound = self._stop
            title = tag("title", f"The nodes stopped in round {rounds:,}, within {bound:.1e}")
            drawing.append(plot.pin((rounds, _decades(bound)), tag("circle.stop", title, r=4)))
        return figure("curves", "The error against the round", drawing)


def _decades(error: float) -> float:
    return math.log10(max(error, _FLOOR))
