"""From values of the free parameters to the course of the epidemic."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.common.names import Name
from calibrate.common.time_grid import TimeGrid
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in
from calibrate.models.model import BEGINS, TIME, Model, flow_key
from calibrate.objective.equilibrium import Equilibrium
from calibrate.objective.schedules import RandomWalk, Schedule
from calibrate.objective.trajectories import Trajectories
from calibrate.solver import ParameterPath, Path, PeoplePath, solve

# Alters a parameter's path before anything that depends on it is worked out: how forecasts steer a model.
Steering = Mapping[str, Callable[[ParameterPath], ParameterPath]]


@dataclass(frozen=True, eq=False)
class Dynamics:
    model: Model
    grid: TimeGrid
    fixed: Mapping[str, float]
    formulas: Mapping[str, Expression]  # each after those that it uses
    schedules: Mapping[str, Schedule]
    equilibrium: Equilibrium | None = None

    @cached_property
    def everything(self) -> tuple[Name, ...]:
        """All that a solve can record: the compartments, and the flows by their keys."""
        return (*self.model.compartments, *map(flow_key, self.model.flows))

    @property
    def is_steady(self) -> bool:
        """Whether every parameter keeps its value."""
        return not self.schedules and not any(TIME in used for used in self._uses.values())

    def walks(self, name: str) -> list[RandomWalk]:
        """The random walks that a quantity follows, itself or through its formula."""
        schedule = self.schedules.get(name)
        if isinstance(schedule, RandomWalk):
            return [schedule]
        return [walk for used in sorted(self._uses.get(name, ())) for walk in self.walks(used)]

    def values(self, free: Mapping[str, Any]) -> dict[str, Any]:
        """Every quantity's own value, before it varies."""
        values: dict[str, Any] = {**self.fixed, **free}
        if self.equilibrium:
            values |= self.equilibrium.state(values)
        for name, formula in self.formulas.items():
            values[name] = evaluate(formula, values)
        return values

    def model_times(self, values: Mapping[str, Any], elapsed: Floats) -> Floats:
        """`t` as (time, batch or 1). It stands still until a fitted start."""
        return np.asarray(np.maximum(self.grid.first_time + elapsed[:, None], values.get(BEGINS, -np.inf)))

    def paths(
        self, values: Mapping[str, Any], elapsed: Floats, steering: Steering
    ) -> dict[str, ParameterPath]:
        """The path of all that varies: by a schedule, by steering, or by a formula of what does."""
        paths = {
            name: schedule.path(values[name], values, elapsed) for name, schedule in self.schedules.items()
        }
        if self.model.uses_time:
            paths[TIME] = Path.through(self.model_times(values, elapsed))

        def steer(name: str) -> None:
            path = paths.get(name) or Path.stepped(np.tile(values[name], (len(elapsed) - 1, 1)))
            paths[name] = steering[name](path)

        for name in steering.keys() - self._uses.keys():
            steer(name)
        for name, used in self._uses.items():
            if not paths.keys().isdisjoint(used) and name not in self.schedules:
                paths[name] = _path_of_formula(self.formulas[name], values, paths)
            if name in steering:
                steer(name)
        return paths

    @cached_property
    def _uses(self) -> dict[str, Collection[str]]:
        """The names in each formula, but for the compartments' formulas, which hold only at the start."""
        return {
            name: names_in(formula)
            for name, formula in self.formulas.items()
            if name not in self.model.compartments
        }

    def run(
        self,
        free: Mapping[str, Floats],
        last_tick: int,
        *,
        batch: int,
        outputs: Collection[str],
        tolerance: float,
        steering: Steering | None = None,
        stops: Integers | None = None,
    ) -> Trajectories:
        """`stops` are the only ticks to record, for dynamics that are steady."""
        values = self.values(free)
        elapsed = self.grid.elapsed(last_tick)
        if stops is None:
            paths = self.paths(values, elapsed, steering or {})
        else:
            paths = {}
            elapsed = elapsed[stops]
        # People become a rate only beside the compartment that they leave, so that is recorded too.
        sources = [path.per for path in paths.values() if isinstance(path, PeoplePath)]
        solution = solve(
            self.model,
            elapsed,
            values,
            paths={name: path for name, path in paths.items() if name in self.model.parameters},
            outputs=list(dict.fromkeys([*outputs, *sources])),
            tolerance=tolerance,
            batch=batch,
        )
        return Trajectories(values, paths, solution, last_tick, self.grid.first_time + elapsed, stops)


def _path_of_formula(
    formula: Expression, values: Mapping[str, Any], paths: Mapping[str, ParameterPath]
) -> Path:
    """Exact at each interval's ends, and straight between them.

    No parameter's formula here uses a `PeoplePath`: one that does follows the state, and is part of the model.
    """
    plain = {name: path for name, path in paths.items() if isinstance(path, Path)}
    starts = {**values, **{name: path.start for name, path in plain.items()}}
    ends = {**values, **{name: path.end for name, path in plain.items()}}
    return Path(evaluate(formula, starts), evaluate(formula, ends))
