"""A batch of solved epidemics, and any expression's value along them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression
from calibrate.models.model import TIME
from calibrate.solver import ParameterPath, Solution


@dataclass(frozen=True)
class Trajectories:
    """Arrays in time are (tick, batch), from tick 0."""

    values: Mapping[str, Any]  # every quantity's own value, before it varies
    paths: Mapping[str, ParameterPath]
    solution: Solution
    last_tick: int
    times: Floats  # the model's `t` at each tick that is recorded
    stops: Integers | None = None  # the only ticks recorded; a flow's total is then since the stop before

    def rows(self, ticks: Integers) -> Integers:
        """Where these ticks are in the arrays."""
        return ticks if self.stops is None else np.searchsorted(self.stops, ticks)

    @property
    def batch(self) -> int:
        return len(self.solution.status)

    @cached_property
    def in_time(self) -> Mapping[str, Any]:
        """Every name's value from each tick on. A flow's is its total since the tick before."""
        state = self.solution.outputs
        return _ByTick(self, lambda path: path.from_times(state))

    @cached_property
    def at_observations(self) -> Mapping[str, Any]:
        """The same, as an observation sees it: a change on a date comes after that date's observation."""
        state = self.solution.outputs
        return _ByTick(self, lambda path: path.up_to_times(state))

    def series(self, expression: Expression, values: Mapping[str, Any] | None = None) -> Floats:
        """The expression as (tick, batch), from `values`, which are `in_time` unless given."""
        value = evaluate(expression, self.in_time if values is None else values)
        shape = (len(self.times), self.batch)
        return np.asarray(value if value.shape == shape else np.broadcast_to(value, shape))


class _ByTick(dict[str, Any]):
    """Lays a path out by tick only if it is asked for, which in a fit it seldom is.

    It holds no reference to the trajectories: a cycle would keep every batch until the collector ran.
    """

    def __init__(self, trajectories: Trajectories, lay_out: Callable[[ParameterPath], Floats]) -> None:
        self._paths = trajectories.paths
        self._times = trajectories.times
        self._lay_out = lay_out
        self.update({name: value for name, value in trajectories.values.items() if name not in self._paths})
        self.update(trajectories.solution.outputs)

    def __missing__(self, name: str) -> Floats:
        if name == TIME and name not in self._paths:
            return self._times[:, None]
        return self._lay_out(self._paths[name])
