"""Rt and new infections along a batch of trajectories, worked out in parts that fit in memory."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.analysis.reproduction import reproduction_number
from calibrate.common.arrays import Floats
from calibrate.models.model import Model, flow_key
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories

# All set by hand, to bound the memory and time that are used.
NUMBERS_AT_ONCE = 4_000_000  # in one part of a batch: 32 MB of floats
NUMBERS_IN_BANDS = 40_000_000  # over all the ticks and draws of a credible band
FEWEST_NUMBERS_A_TICK = 36  # a small model is counted as having six compartments
FEWEST_PATH_DRAWS = 200
MOST_PATH_DRAWS = 1000


@dataclass(frozen=True)
class Period:
    """A run of ticks, counted from the model's start. Both ends are included."""

    first: int
    last: int

    @property
    def ticks(self) -> slice:
        """The period's rows in an array by tick."""
        return slice(self.first, self.last + 1)


def thinned(values: Floats, most: int) -> Floats:
    """Return at most this many evenly spaced columns."""
    stride = math.ceil(values.shape[1] / most)
    return values[:, ::stride]


def path_draws(problem: Problem) -> int:
    """Return how many draws make a band through time, which needs the state and a matrix at every tick."""
    numbers_a_tick = max(FEWEST_NUMBERS_A_TICK, _matrix_size(problem.dynamics.model))
    numbers_a_draw = (problem.last_tick + 1) * numbers_a_tick
    return int(np.clip(NUMBERS_IN_BANDS // numbers_a_draw, FEWEST_PATH_DRAWS, MOST_PATH_DRAWS))


def in_parts(problem: Problem, values: Floats, numbers_each: int) -> list[Floats]:
    """Split the columns of `values` into parts that fit in memory, if each column needs `numbers_each`."""
    draws = values.shape[1]
    numbers_a_draw = max(numbers_each, _matrix_size(problem.dynamics.model))
    count = min(draws, math.ceil(draws * numbers_a_draw / NUMBERS_AT_ONCE))
    return np.array_split(values, count, axis=1)


def _matrix_size(model: Model) -> int:
    """Return the most entries that one of the model's matrices can have."""
    return len(model.compartments) ** 2


def for_every_draw(
    problem: Problem,
    values: Floats,
    outputs: Collection[str],
    measure: Callable[[Trajectories], Mapping[Any, Floats]],
    *,
    until: Period | None = None,
) -> dict[Any, Floats]:
    """Solve the model for each column of `values`, and return a number a draw for each thing that is measured.

    The trajectories record `outputs`, up to the end of the period `until` or else of the window.
    """
    last_tick = max(1, until.last) if until else problem.last_tick
    pieces: dict[Any, list[Floats]] = {}
    for part in in_parts(problem, values, len(outputs) * (last_tick + 1)):
        measured = measure(problem.solve(part, last_tick=last_tick, outputs=outputs))
        for name, row in measured.items():
            # What no free parameter moves comes as one number, and is repeated for each draw.
            pieces.setdefault(name, []).append(row + np.zeros(part.shape[1]))
    return {name: np.concatenate(rows) for name, rows in pieces.items()}


def infection_flows(model: Model, among: Collection[str] | None = None) -> list[str]:
    """Return the keys of the flows of new infections into these compartments, or by default into any of people."""
    targets = model.people if among is None else among
    return [
        flow_key(name) for name, flow in model.flows.items() if flow.new_infection and flow.target in targets
    ]


def full_outputs(problem: Problem) -> list[str]:
    """Return all that a solve must record to give the observations, Rt and total infections."""
    model = problem.dynamics.model
    return [*model.compartments, *infection_flows(model, model.compartments), *problem.observed_outputs]


def values_on(
    model: Model, trajectories: Trajectories, ticks: int | slice, *, also: Iterable[str] = ()
) -> dict[str, Any]:
    """Return the model's state and parameters, and the names in `also`, at one tick or over a run of ticks."""
    values: dict[str, Any] = {}
    for name in (*model.compartments, *model.values, *also):
        value = trajectories.in_time[name]
        values[name] = value[ticks] if is_path(value) else value
    return values


def is_path(value: Any) -> bool:
    """Return whether a value is an array by tick and draw, and not one that holds for all time."""
    return np.ndim(value) == 2


def in_runs_of_ticks(model: Model, trajectories: Trajectories, measure: Callable[[slice], Floats]) -> Floats:
    """Return a path by tick and draw, measured over runs of ticks whose matrices fit in memory."""
    stride = max(1, NUMBERS_AT_ONCE // (trajectories.batch * _matrix_size(model)))
    firsts = range(0, trajectories.last_tick + 1, stride)
    return np.concatenate([measure(slice(first, first + stride)) for first in firsts])


def rt_path(model: Model, trajectories: Trajectories) -> Floats:
    """Return Rt by tick and draw."""

    def rt_over(ticks: slice) -> Floats:
        return reproduction_number(model, values_on(model, trajectories, ticks))

    return in_runs_of_ticks(model, trajectories, rt_over)


def infections(model: Model, trajectories: Trajectories, among: Collection[str] | None = None) -> Floats:
    """Return the new infections since the tick before, by tick and draw, of people or in these compartments."""
    total = np.zeros((trajectories.last_tick + 1, trajectories.batch))
    for flow in infection_flows(model, among):
        total = total + trajectories.solution[flow]
    return total
