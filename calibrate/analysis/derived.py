"""Quantities derived from a batch of trajectories: Rt and infections."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.analysis.reproduction import reproduction_number
from calibrate.common.arrays import Floats
from calibrate.models.model import Model, flow_key
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories

_NUMBERS_AT_ONCE = 4_000_000
_NUMBERS_IN_BANDS = 40_000_000


@dataclass(frozen=True)
class Period:
    """Days from the model's start, both included."""

    first: int
    last: int

    @property
    def days(self) -> slice:
        return slice(self.first, self.last + 1)


def thinned(values: Floats, most: int) -> Floats:
    """Evenly spaced columns."""
    return values[:, :: -(-values.shape[1] // most)]


def path_draws(problem: Problem) -> int:
    """How many draws make a band through time, which needs every compartment, and a matrix, on every day."""
    size = (problem.last_tick + 1) * max(36, len(problem.dynamics.model.compartments) ** 2)
    return int(np.clip(_NUMBERS_IN_BANDS // size, 200, 1000))


def in_parts(problem: Problem, values: Floats, numbers_each: int) -> list[Floats]:
    """The columns of `values`, in batches that fit in memory."""
    each = max(numbers_each, len(problem.dynamics.model.compartments) ** 2)
    count = min(values.shape[1], -(-values.shape[1] * each // _NUMBERS_AT_ONCE))
    return np.array_split(values, count, axis=1)


def for_every_draw(
    problem: Problem,
    values: Floats,
    outputs: Collection[str],
    measure: Callable[[Trajectories], Mapping[Any, Floats]],
    *,
    until: Period | None = None,
) -> dict[Any, Floats]:
    """One number a draw for each thing that is measured, from trajectories taken in parts that fit in memory."""
    days = max(1, until.last) if until else problem.last_tick
    parts = in_parts(problem, values, len(outputs) * (days + 1))
    measured = [
        {
            name: row + np.zeros(part.shape[1])
            for name, row in measure(problem.solve(part, last_tick=days, outputs=outputs)).items()
        }
        for part in parts
    ]
    return {name: np.concatenate([part[name] for part in measured]) for name in measured[0]}


def infection_flows(model: Model, among: Collection[str] | None = None) -> list[str]:
    """Those of people, or of these compartments."""
    targets = model.people if among is None else among
    return [
        flow_key(name) for name, flow in model.flows.items() if flow.new_infection and flow.target in targets
    ]


def full_outputs(problem: Problem) -> list[str]:
    """Enough for the observations, Rt and total infections."""
    model = problem.dynamics.model
    return [*model.compartments, *infection_flows(model, model.compartments), *problem.observed_outputs]


def values_on(
    model: Model, trajectories: Trajectories, days: int | slice, *, also: Iterable[str] = ()
) -> dict[str, Any]:
    """The model's state and parameters on a day, or on a run of days."""
    values = {name: trajectories.in_time[name] for name in (*model.compartments, *model.values, *also)}
    return {name: value[days] if np.ndim(value) == 2 else value for name, value in values.items()}


def in_runs_of_days(model: Model, trajectories: Trajectories, measure: Callable[[slice], Floats]) -> Floats:
    """A path as (day, batch), from runs of days whose matrices fit in memory."""
    stride = max(1, _NUMBERS_AT_ONCE // (trajectories.batch * len(model.compartments) ** 2))
    return np.concatenate(
        [measure(slice(day, day + stride)) for day in range(0, trajectories.last_tick + 1, stride)]
    )


def rt_path(model: Model, trajectories: Trajectories) -> Floats:
    return in_runs_of_days(
        model, trajectories, lambda days: reproduction_number(model, values_on(model, trajectories, days))
    )


def infections(model: Model, trajectories: Trajectories, among: Collection[str] | None = None) -> Floats:
    """New infections over the day that ends on each day, as (day, batch)."""
    none = np.zeros((trajectories.last_tick + 1, trajectories.batch))
    return np.asarray(sum((trajectories.solution[flow] for flow in infection_flows(model, among)), none))
