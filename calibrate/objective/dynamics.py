"""From values of the unknowns to the course of the epidemic."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.common.clock import Clock
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in
from calibrate.models.model import BEGINS, TIME, Model, flow_key
from calibrate.objective.equilibrium import Equilibrium
from calibrate.objective.schedules import Schedule, Walk
from calibrate.solver import Path, Solution, solve

# Alters a parameter's path before anything that depends on it is worked out: how forecasts steer a model.
Steering = Mapping[str, Callable[[Path], Path]]


@dataclass(frozen=True)
class Trajectories:
    """A batch of solved epidemics. Arrays in time are (day, batch), from day 0."""

    values: Mapping[str, Any]  # every quantity's own value, before it varies
    paths: Mapping[str, Path]
    solution: Solution
    days: int
    times: Floats  # the model's `t` on each day that is recorded
    stops: Integers | None = None  # the only days recorded; a flow's total is then since the stop before

    def rows(self, days: Integers) -> Integers:
        return days if self.stops is None else np.searchsorted(self.stops, days)

    @property
    def batch(self) -> int:
        return len(self.solution.status)

    @cached_property
    def in_time(self) -> Mapping[str, Any]:
        """Every name's value on each day; a flow's is its total over the day that ends then."""
        return _ByDay(self, Path.from_times)

    @cached_property
    def at_reports(self) -> Mapping[str, Any]:
        """The same, as each day's report sees it: a change on a date comes after that date's report."""
        return _ByDay(self, Path.up_to_times)

    def series(self, expression: Expression, values: Mapping[str, Any] | None = None) -> Floats:
        value = evaluate(expression, self.in_time if values is None else values)
        shape = (self.days + 1 if self.stops is None else len(self.stops), self.batch)
        return np.asarray(value if value.shape == shape else np.broadcast_to(value, shape))


class _ByDay(dict[str, Any]):
    """Lays a path out by day only if it is asked for, which in a fit it seldom is."""

    def __init__(self, trajectories: Trajectories, lay_out: Callable[[Path], Floats]) -> None:
        self.paths, self.outputs, self.times = (
            trajectories.paths,
            trajectories.solution.outputs,
            trajectories.times,
        )
        self.lay_out = lay_out
        self.update({name: value for name, value in trajectories.values.items() if name not in self.paths})
        self.update(self.outputs)

    def __missing__(self, name: str) -> Floats:
        if name == TIME and name not in self.paths:
            return self.times[:, None]
        path = self.paths[name]
        return path.per_head(self.lay_out(path), self.outputs)


@dataclass(frozen=True, eq=False)
class Dynamics:
    model: Model
    clock: Clock
    fixed: Mapping[str, float]
    formulas: Mapping[str, Expression]  # each after those that it uses
    schedules: Mapping[str, Schedule]
    equilibrium: Equilibrium | None = None

    @cached_property
    def everything(self) -> tuple[str, ...]:
        return (*self.model.compartments, *map(flow_key, self.model.flows))

    @property
    def is_steady(self) -> bool:
        """Whether every parameter keeps its value."""
        return not self.schedules and not any(TIME in used for used in self._uses.values())

    def walks(self, name: str) -> list[Walk]:
        """The random walks that a quantity follows, itself or through its formula."""
        own = [each] if isinstance(each := self.schedules.get(name), Walk) else []
        return own or [walk for used in sorted(self._uses.get(name, ())) for walk in self.walks(used)]

    def values(self, free: Mapping[str, Any]) -> dict[str, Any]:
        values: dict[str, Any] = {**self.fixed, **free}
        if self.equilibrium:
            values |= self.equilibrium.state(values)
        for name, formula in self.formulas.items():
            values[name] = evaluate(formula, values)
        return values

    def model_times(self, values: Mapping[str, Any], elapsed: Floats) -> Floats:
        """`t` as (time, batch or 1). It stands still until a fitted start."""
        return np.asarray(np.maximum(self.clock.first_time + elapsed[:, None], values.get(BEGINS, -np.inf)))

    def paths(self, values: Mapping[str, Any], elapsed: Floats, steering: Steering) -> dict[str, Path]:
        paths = {name: each.path(values[name], values, elapsed) for name, each in self.schedules.items()}
        if self.model.uses_time:
            times = self.model_times(values, elapsed)
            paths[TIME] = Path(times[:-1], times[1:])

        def steer(name: str) -> None:
            steady = np.tile(values[name], (len(elapsed) - 1, 1))
            paths[name] = steering[name](paths.get(name) or Path(steady, steady))

        for name in steering.keys() - self._uses.keys():
            steer(name)
        for name, used in self._uses.items():
            if used & paths.keys() and name not in self.schedules:
                starts = {**values, **{each: path.start for each, path in paths.items()}}
                ends = {**values, **{each: path.end for each, path in paths.items()}}
                paths[name] = Path(evaluate(self.formulas[name], starts), evaluate(self.formulas[name], ends))
            if name in steering:
                steer(name)
        return paths

    @cached_property
    def _uses(self) -> dict[str, set[str]]:
        formulas = self.formulas.items()
        return {name: names_in(each) for name, each in formulas if name not in self.model.compartments}

    def run(
        self,
        free: Mapping[str, Floats],
        days: int,
        *,
        batch: int,
        outputs: Collection[str],
        tolerance: float,
        steering: Steering | None = None,
        stops: Integers | None = None,
    ) -> Trajectories:
        """`stops` are the only days to record, for dynamics that are steady."""
        values, elapsed = self.values(free), self.clock.elapsed(days)
        paths = self.paths(values, elapsed, steering or {}) if stops is None else {}
        in_model = {name: path for name, path in paths.items() if name in self.model.parameters}
        needed = list(dict.fromkeys([*outputs, *(path.per for path in paths.values() if path.per)]))
        times = elapsed if stops is None else elapsed[stops]
        solution = solve(
            self.model, times, values, paths=in_model, outputs=needed, tolerance=tolerance, batch=batch
        )
        return Trajectories(values, paths, solution, days, self.clock.first_time + times, stops)
