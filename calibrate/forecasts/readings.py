"""What a batch of solved epidemics says: reproduction numbers and infections."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from calibrate.analysis.reproduction import reproduction_number
from calibrate.arrays import Floats
from calibrate.models.model import Model, flow_key
from calibrate.objective.dynamics import Course, Dynamics
from calibrate.objective.problem import Problem

_MATRIX_ENTRIES = 4_000_000  # held at once


def infection_flows(model: Model) -> list[str]:
    return [flow_key(name) for name, flow in model.flows.items() if flow.new_infection]


def full_outputs(problem: Problem) -> list[str]:
    """Enough for the observations, Rt and total infections."""
    model = problem.dynamics.model
    return [*model.compartments, *infection_flows(model), *problem.observed_outputs]


def values_on(model: Model, course: Course, days: int | slice) -> dict[str, Any]:
    """The model's state and parameters on a day, or on a run of days."""
    values = {name: course.in_time[name] for name in (*model.compartments, *model.values)}
    return {name: value[days] if np.ndim(value) == 2 else value for name, value in values.items()}


def own_values(dynamics: Dynamics, course: Course) -> dict[str, Any]:
    """What R0 is worked out from: the first day's state and rates, but a random walk's geometric mean."""
    values = values_on(dynamics.model, course, 0)
    return values | {name: course.values[name] for name in dynamics.model.parameters if dynamics.walks(name)}


def rt_path(model: Model, course: Course) -> Floats:
    """The reproduction number in the state of each day, as (day, batch)."""
    stride = max(1, _MATRIX_ENTRIES // (course.batch * max(1, len(model.infected)) ** 2))
    parts = (values_on(model, course, slice(day, day + stride)) for day in range(0, course.days + 1, stride))
    return np.concatenate([reproduction_number(model, part) for part in parts])


def infections(model: Model, course: Course) -> Floats:
    """New infections over the day that ends on each day, as (day, batch)."""
    none = np.zeros((course.days + 1, course.batch))
    return np.asarray(sum((course.solution[flow] for flow in infection_flows(model)), none))


def interval(draws: Floats) -> Mapping[str, float | None]:
    """The mean, sd, median and central 95% of the draws that are defined."""
    known = draws[np.isfinite(draws)]
    if len(known) < 2:
        return dict.fromkeys(("mean", "sd", "median", "lower", "upper"))
    lower, median, upper = np.quantile(known, [0.025, 0.5, 0.975]).tolist()
    return {
        "mean": float(known.mean()),
        "sd": float(known.std(ddof=1)),
        "median": median,
        "lower": lower,
        "upper": upper,
    }
