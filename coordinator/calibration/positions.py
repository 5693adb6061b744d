"""Learns a site from readings whose true positions are known, and says what came of it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from coordinator.calibration.choice import Chooser
from coordinator.calibration.held_out import EPOCHS_MIN, Progress, coverage_in_words
from coordinator.calibration.ladders import WEIGHTS, map_lengths, motion_ladders
from coordinator.calibration.maps import Fitted, SensorFit
from coordinator.calibration.survey import Survey
from coordinator.calibration.trials import Candidate, Sensors, Trials
from coordinator.inputs.sections import space_moving_by
from coordinator.settings import Settings
from node_agent.files.sensor_logs import blaming_model
from node_agent.files.sources import Readings
from node_agent.fusion.sensors.models import STUDENT_DOF
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.names import listing

_SHARE_OF_FITTING, _SHARE_OF_SEARCHING = 0.15, 0.75
"""Fitting the sensors and trying the candidates take these shares of the progress bar."""


class PositionFit:
    """Calibrates a scenario from positions. The new one gets `space`, `sensors` and `motion`.

    It fits each sensor's law and maps, chooses among those and the weights and motions by trials on
    held-out epochs, and keeps the scenario as it was given if nothing does better.
    """

    def __init__(
        self,
        given: Mapping[str, PlacedSensor],
        readings: Mapping[str, Readings],
        truth: Mapping[int, tuple[float, ...]],
        settings: Settings,
        progress: Progress,
    ) -> None:
        space, motion = next(iter(given.values())).space, settings.scenario.motion
        survey = self._survey = Survey(readings, truth, space.height)
        law, mapped = _fitted_sensors(given, survey, progress)
        as_given = {name: Fitted(own, [own] * survey.fold_count) for name, own in given.items()}
        self._given = Candidate(Sensors(as_given), 1.0, motion)

        def after_trial(spent: float) -> None:
            progress(_SHARE_OF_FITTING + _SHARE_OF_SEARCHING * spent)

        trials = Trials(survey, space, settings.period, after_trial)
        # A user's model may have taken the column `weight` for a parameter of its own.
        can_weigh = not any("weight" in own.parameters for own in given.values())
        motions = motion_ladders(survey, space, settings.period, motion)
        chooser = Chooser(trials, WEIGHTS if can_weigh else [1.0], motions, survey.doubt)
        self._chosen = chooser.choose(self._given, law, mapped)
        self._before, self._after = map(trials.outcome_of, (self._given, self._chosen))
        self.is_improved = self._chosen != self._given
        self.motion = self._chosen.motion
        self.space = space_moving_by(space, self.motion)
        self.sensors = self._chosen.placed_in(self.space)

    def lines(self) -> Iterator[str]:
        """Yield the lines that tell the user what was chosen, and how well it did."""
        before, after = self._before, self._after
        if not self.is_improved:
            yield (
                f"no calibration did better than the scenario as it was given. On "
                f"{before.epochs:,} epochs of the walk its median error is {before.error:.3g} m, "
                f"and {coverage_in_words(before.coverage)}"
            )
        else:
            yield from self._lines_on_sensors()
            yield f"  motion: {self.motion}"
            yield (
                f"on {after.epochs:,} epochs that were held out of the fit, the median error is "
                f"{after.error:.3g} m; before calibration it was {before.error:.3g} m"
            )
            was = "" if before.coverage is None else f"; before it was {before.coverage:.0%}"
            yield (
                f"with a median radius of {after.radius:.3g} m, "
                f"{coverage_in_words(after.coverage)}{was}"
            )
        if self.is_improved and after.error > before.error:
            yield "the error has not fallen; what is gained is a radius that fits it"
        if after.is_too_sure:
            yield (
                "the beliefs are too sure: check the truth, its clock and the sensors' places, and "
                "that a grid covers the walk"
            )

    def _lines_on_sensors(self) -> Iterator[str]:
        counts = {name: own.values.size for name, own in self._survey.heard.items()}
        is_fitted = self._chosen.sensors is not self._given.sensors
        if is_fitted:
            yield f"calibrated {len(self.sensors):,} sensors:"
        else:
            yield "the sensors keep their parameters, since fitting them did no better:"
        for name, sensor in self.sensors.items():
            figures = sensor.parameters | {"weight": sensor.parameters.get("weight", sensor.weight)}
            said = [f"{key} {value:.4g}" for key, value in figures.items() if key not in {*"xyz"}]
            if (places := sensor.site_map) is not None:
                said.append(f"a map of {places.x.size:,} places, length {places.length.max():g} m")
            yield f"  {name}: {', '.join(said)}, from {counts[name]:,} epochs"
        scarce = [f"{name} ({count})" for name, count in counts.items() if count < EPOCHS_MIN]
        if scarce and is_fitted:
            yield (
                f"too little data, under {EPOCHS_MIN} epochs, so left as they were: "
                f"{listing(scarce, 50)}"
            )


def _fitted_sensors(
    given: Mapping[str, PlacedSensor], survey: Survey, progress: Progress
) -> tuple[Sensors, list[Sensors]]:
    """Return the sensors with their laws alone, and with maps of each length that helps any."""
    heaviest = max(own.weight for own in given.values())
    laws: dict[str, Fitted] = {}
    by_length: dict[float, dict[str, Fitted]] = {length: {} for length in map_lengths(survey)}
    for name, own in given.items():
        # The weight is chosen anew, but a sensor that the user trusts less stays trusted less.
        start = replace(own, dof=own.dof or STUDENT_DOF, weight=own.weight / heaviest)
        with blaming_model(own, name):
            fit = SensorFit(start, survey.heard[name], survey.fold_count, survey.doubt)
        laws[name] = fit.law
        for length, fitted in by_length.items():
            fitted[name] = fit.with_map(length)
        progress(_SHARE_OF_FITTING * len(laws) / len(given))
    helpful = [each for each in by_length.values() if any(own.gain for own in each.values())]
    return Sensors(laws), [Sensors(each) for each in helpful]
