"""A stored run's model with the values that were fitted, to simulate or analyse."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calibrate.analysis.over_draws import Draws
from calibrate.analysis.period import Over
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
    """In its methods, `changes` hold a parameter or an initial value at one number."""

    run: StoredRun
    calibration: CalibrationProblem
    values: Floats  # unknown, draw

    @classmethod
    def of(cls, run: StoredRun) -> "FittedModel":
        calibration = assemble(run.pipeline())
        rows = [run.draws(name).ravel() for name in calibration.problem.free_parameters.names]
        return cls(run, calibration, np.array(rows) if rows else np.empty((0, 2)))

    def draws(self, changes: Mapping[str, float]) -> Draws:
        """What varies in time is held at its value behind the run's R0."""
        problem, model = self.calibration.problem, self.calibration.problem.dynamics.model
        period = timeline(problem, self.values, self.calibration.periods.get("R0")).period
        trajectories = problem.solve(self.values, last_tick=max(1, period.last), outputs=model.compartments)
        own = Over(problem.dynamics, trajectories, period).r0_values
        rows = {name: np.ravel(own[name]) for name in (*model.parameters, *model.compartments)}
        return Draws(
            run_dir=str(self.run.path) if self.run.path else None,
            converged=self.run.converged,
            typical=self._model_at({name: float(np.nanmedian(row)) for name, row in rows.items()}, changes),
            varying={name: row for name, row in rows.items() if name not in changes and np.ptp(row) > 0},
            changing=tuple(
                name for name in model.parameters if name in trajectories.paths and name not in changes
            ),
        )

    def central(self, changes: Mapping[str, float]) -> tuple[Model, Paths | None]:
        """At the medians; or at the best draw, where they lie off a curved ridge and so fit worse than most draws."""
        problem, point = self.calibration.problem, np.median(self.values, axis=1, keepdims=True)
        if problem.dimension and not self.run.results.is_maximum_likelihood:
            heights = self.run.draws("lp", "sample_stats").ravel()
            if not problem.log_posterior(problem.free_parameters.unconstrain(point))[0] >= np.median(heights):
                point = self.values[:, [heights.argmax()]]
        dynamics = problem.dynamics
        values, model = (
            dynamics.values(dict(zip(problem.free_parameters.names, point, strict=True))),
            dynamics.model,
        )

        def paths(times: Floats) -> tuple[Floats, dict[str, ParameterPath]]:
            ticks = dynamics.grid.elapsed(int(times[-1]) if dynamics.grid.is_daily else problem.last_tick)
            times = np.union1d(times, ticks[ticks < times[-1]])
            every = dynamics.paths(values, times, {}).items()
            return times, {
                name: path for name, path in every if name in model.parameters and name not in changes
            }

        fitted = {name: np.asarray(values[name]).item() for name in (*model.parameters, *model.compartments)}
        chosen = replace(
            self._model_at(fitted, changes), begins=np.asarray(values.get(BEGINS, -np.inf)).item()
        )
        return chosen, paths if paths(np.arange(2.0))[1] else None

    def _model_at(self, values: Mapping[str, float], changes: Mapping[str, float]) -> Model:
        with located(self.run.place):
            model = self.calibration.problem.dynamics.model
            return model.with_values({**values, **model.spread(changes)})
