"""A stored run's model with the values that were fitted, to simulate or analyse."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibrate.analysis.over_draws import Draws
from calibrate.analysis.period import OverPeriod
from calibrate.analysis.simulation import Paths
from calibrate.analysis.timeline import timeline
from calibrate.common.arrays import Floats
from calibrate.common.errors import located
from calibrate.models.model import BEGINS, Model
from calibrate.pipeline.assembly import CalibrationProblem, assemble
from calibrate.runs.stored import StoredRun
from calibrate.solver import ParameterPath


@dataclass(frozen=True)
class FittedModel:
    """A run's problem with its draws. In the methods, `changes` hold parameters or initial values constant."""

    run: StoredRun
    calibration: CalibrationProblem
    values: Floats  # (parameter, draw)

    @classmethod
    def of(cls, run: StoredRun) -> "FittedModel":
        """Build the run's problem again from its own files, and read its draws."""
        calibration = assemble(run.pipeline())
        rows = [run.draws(name).ravel() for name in calibration.problem.free_parameters.names]
        if not rows:
            return cls(run, calibration, np.empty((0, 2)))  # nothing was free, and two draws make an interval
        return cls(run, calibration, np.array(rows))

    @property
    def _model(self) -> Model:
        return self.calibration.problem.dynamics.model

    @property
    def _names(self) -> tuple[str, ...]:
        """All that a model has a value for: its parameters, and its compartments at the start."""
        return (*self._model.parameters, *self._model.compartments)

    def draws(self, changes: Mapping[str, float]) -> Draws:
        """Return the draws to analyse. What varies in time is held at its value behind the run's R0."""
        problem = self.calibration.problem
        period = timeline(problem, self.values, self.calibration.periods.get("R0")).period
        solved = problem.solve(self.values, last_tick=max(1, period.last), outputs=self._model.compartments)
        behind_r0 = OverPeriod(problem.dynamics, solved, period).r0_values
        rows = {name: np.ravel(behind_r0[name]) for name in self._names}
        medians = {name: float(np.nanmedian(row)) for name, row in rows.items()}
        return Draws(
            run_dir=str(self.run.path) if self.run.path else None,
            converged=self.run.converged,
            typical=self._model_at(medians, changes),
            varying={name: row for name, row in rows.items() if name not in changes and np.ptp(row) > 0},
            changing=tuple(
                name for name in self._model.parameters if name in solved.paths and name not in changes
            ),
        )

    def central(self, changes: Mapping[str, float]) -> tuple[Model, Paths | None]:
        """Return the model to simulate, and the paths of its parameters if any of them varies in time."""
        problem = self.calibration.problem
        grid = problem.dynamics.grid
        values = problem.dynamics.values(problem.free_parameters.by_name(self._central_point()))

        def paths(times: Floats) -> tuple[Floats, dict[str, ParameterPath]]:
            # A path may bend at any tick, so the ticks join the times. Only a daily grid outlasts the window.
            last_tick = int(times[-1]) if grid.is_daily else problem.last_tick
            at_ticks = grid.elapsed(last_tick)
            all_times = np.union1d(times, at_ticks[at_ticks < times[-1]])
            varying = {
                name: path
                for name, path in problem.dynamics.paths(values, all_times, steering={}).items()
                if name in self._model.parameters and name not in changes
            }
            return all_times, varying

        numbers = {name: np.asarray(values[name]).item() for name in self._names}
        begins = np.asarray(values.get(BEGINS, -np.inf)).item()
        model = replace(self._model_at(numbers, changes), begins=begins)
        _, varying = paths(np.arange(2.0))  # any times will show what varies
        return model, paths if varying else None

    def _central_point(self) -> Floats:
        """Return the medians, or the best draw if the medians together fit worse than most draws.

        They do where the posterior is a curved ridge, and they lie off it.
        """
        problem = self.calibration.problem
        medians: Floats = np.median(self.values, axis=1, keepdims=True)
        if not problem.dimension or self.run.results.is_maximum_likelihood:
            return medians
        at_draws = self.run.draws("lp", "sample_stats").ravel()
        at_medians = problem.log_posterior(problem.free_parameters.unconstrain(medians))[0]
        if at_medians >= np.median(at_draws):
            return medians
        return self.values[:, [at_draws.argmax()]]

    def _model_at(self, values: Mapping[str, float], changes: Mapping[str, float]) -> Model:
        with located(self.run.place):
            changed: Mapping[Any, float] = self._model.spread(changes)
            return self._model.with_values({**values, **changed})
