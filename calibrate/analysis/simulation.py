"""Solve a model forward, once or over a sweep of values."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, require_between
from calibrate.models.model import Model
from calibrate.solver import ParameterPath, solve

MAX_SWEEP = 1000
MAX_DAYS = 1_000_000
MAX_CELLS = 20_000_000
TOLERANCE = 1e-10
Paths = Callable[
    [Floats], tuple[Floats, Mapping[str, ParameterPath]]
]  # these times and any more that the paths need


def simulate(
    model: Model,
    *,
    days: float = 180,
    sweep: Mapping[str, Sequence[float]] | None = None,
    step: float = 1,
    paths: Paths | None = None,
) -> pd.DataFrame:
    sweep = dict(sweep or {})
    require_between("days", days, 0, MAX_DAYS)
    require_between("step", step, 1e-6, MAX_DAYS)
    if "day" in (*model.compartments, *sweep):
        raise InputError("'day' is the name of the table's column of time. Rename it in the model.")
    count = math.prod(map(len, sweep.values()))
    require_between("the number of simulations in the sweep", count, 1, MAX_SWEEP)
    if count * (days / (min(step, 1) if paths else step) + 2) * len(model.compartments) > MAX_CELLS:
        raise InputError(f"the table would pass the limit of {MAX_CELLS:,} values. Lengthen the step.")
    cases = [dict(zip(sweep, each, strict=True)) for each in product(*sweep.values())]
    times = np.append(step * np.arange(math.ceil(days / step - 1e-9)), days).round(9).astype(float)
    levels = trajectories(model, cases, times, paths)
    labels = {
        sweep_column(model, name): np.repeat([case[name] for case in cases], len(times)) for name in sweep
    }
    times = times + model.first_time
    day = np.tile(times if (times % 1).any() else times.astype(int), len(cases))
    levels |= {
        name: np.sum([levels[each] for each in parts], axis=0) for name, parts in model.stage_totals.items()
    }
    return pd.DataFrame({**labels, "day": day, **{name: path.T.ravel() for name, path in levels.items()}})


def sweep_column(model: Model, name: str) -> str:
    return f"{name}(0)" if name in model.compartments else name


def trajectories(
    model: Model, cases: Sequence[Mapping[str, float]], times: Floats, varying: Paths | None = None
) -> dict[str, Floats]:
    """Each compartment by time and case. A case changes some of the model's values."""
    changed = [model.with_values(case) for case in cases]
    names = {name for case in cases for name in case}
    values = {name: np.array([{**each.initial, **each.values}[name] for each in changed]) for name in names}
    # The solver's patience is counted by the output, so sparse outputs get unrecorded ones between them.
    grid = np.union1d(times, np.linspace(0, int(times[-1]), min(int(times[-1]), 4000) + 1).round())
    if model.time_unit != "day":
        grid = np.union1d(grid, np.linspace(0, times[-1], 2001).round(9))
    grid, every = varying(grid) if varying else (grid, {})
    paths = {name: path for name, path in every.items() if name not in names}
    solution = solve(model, grid, values, paths=paths, tolerance=TOLERANCE, batch=len(cases))
    if solution.failed.any():
        case = ", ".join(
            f"{name} = {value:g}" for name, value in cases[int(solution.failed.argmax())].items()
        )
        raise InputError(
            f"cannot be solved{' with ' + case if case else ''}: {solution.why_failed()}. Check the rates and values."
        )
    return {name: solution[name][np.isin(grid, times)] for name in model.compartments}


def sweep_summary(model: Model, sweep: Mapping[str, Sequence[float]], days: float) -> pd.DataFrame:
    """A row for each simulation of a sweep: R0, the peak of the infected, and all new infections."""
    from calibrate.analysis.reproduction import r0_in_parts
    from calibrate.analysis.sensitivity import outbreak

    values = dict(zip(sweep, np.array(list(product(*sweep.values())), float).T, strict=True))
    found = {"R0": r0_in_parts(model, values), **outbreak(model, values, days)}
    labels = pd.DataFrame({sweep_column(model, name): row for name, row in values.items()})
    return pd.concat([labels, pd.DataFrame(found)], axis=1)
