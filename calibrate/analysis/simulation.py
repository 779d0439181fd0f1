"""Solve a model forward, once or over a sweep of values."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from calibrate.common.arrays import Floats, Integers
from calibrate.common.errors import InputError, require_between
from calibrate.models.model import Model
from calibrate.solver import ParameterPath, solve

# Limits on what may be asked for. All of this module's constants are set by hand.
MAX_SWEEP = 1000
MAX_DAYS = 1_000_000
MAX_CELLS = 20_000_000
MIN_STEP = 1e-6

TOLERANCE = 1e-10  # of the solver
TIME_DECIMALS = 9  # to which times are rounded, so that three steps of 0.1 are 0.3
STEP_ROUNDING = 1e-9  # of a step: a time this near to the end is the end
MOST_WHOLE_STOPS = 4000  # extra stops of the solver, at whole numbers of the time unit
EVEN_STOPS = 2000  # further ones, where that unit is not the day and so may be far too long

Sweep = Mapping[str, Sequence[float]]
Case = Mapping[str, float]  # the values that one simulation changes
# Given some times, returns them with any more that are needed, and the paths of the parameters that vary.
Paths = Callable[[Floats], tuple[Floats, Mapping[str, ParameterPath]]]


def simulate(
    model: Model,
    *,
    days: float = 180,
    sweep: Sweep | None = None,
    step: float = 1,
    paths: Paths | None = None,
) -> pd.DataFrame:
    """Return a row for each time of each simulation: the swept values, `day`, and each compartment's level."""
    sweep = dict(sweep or {})
    _check(model, sweep, days, step, has_paths=paths is not None)
    cases = [dict(zip(sweep, combination, strict=True)) for combination in product(*sweep.values())]
    times = _output_times(days, step)
    levels = trajectories(model, cases, times, paths)
    for total, stages in model.stage_totals.items():
        levels[total] = np.sum([levels[stage] for stage in stages], axis=0)

    columns = {}
    for name in sweep:
        columns[sweep_column(model, name)] = np.repeat([case[name] for case in cases], len(times))
    columns["day"] = np.tile(_whole_if_possible(times + model.first_time), len(cases))
    for name, path in levels.items():
        columns[str(name)] = path.T.ravel()
    return pd.DataFrame(columns)


def _check(model: Model, sweep: Sweep, days: float, step: float, *, has_paths: bool) -> None:
    require_between("days", days, 0, MAX_DAYS)
    require_between("step", step, MIN_STEP, MAX_DAYS)
    if "day" in (*model.compartments, *sweep):
        raise InputError("'day' is the name of the table's column of time. Rename it in the model.")
    simulations = math.prod(map(len, sweep.values()))
    require_between("the number of simulations in the sweep", simulations, 1, MAX_SWEEP)
    # Parameters that vary make the solver stop every day, however long the step is.
    spacing = min(step, 1) if has_paths else step
    if simulations * (days / spacing + 2) * len(model.compartments) > MAX_CELLS:
        raise InputError(f"the table would pass the limit of {MAX_CELLS:,} values. Lengthen the step.")


def _output_times(days: float, step: float) -> Floats:
    """Return each multiple of `step` before `days`, and then `days` itself."""
    count = math.ceil(days / step - STEP_ROUNDING)
    return np.append(step * np.arange(count), days).round(TIME_DECIMALS).astype(float)


def _whole_if_possible(times: Floats) -> Floats | Integers:
    return times if (times % 1).any() else times.astype(int)


def sweep_column(model: Model, name: str) -> str:
    """Return the heading of a swept value. An initial value's is `S(0)`, since `S` is the compartment's."""
    return f"{name}(0)" if name in model.compartments else str(name)


def trajectories(
    model: Model, cases: Sequence[Case], times: Floats, varying: Paths | None = None
) -> dict[str, Floats]:
    """Return each compartment by time and case. A parameter that a case sets is held, and does not vary."""
    values = _values_by_case(model, cases)
    stops = _solver_stops(model, times)
    paths = {}
    if varying:
        stops, all_paths = varying(stops)
        paths = {name: path for name, path in all_paths.items() if name not in values}

    solution = solve(model, stops, values, paths=paths, tolerance=TOLERANCE, batch=len(cases))
    if solution.failed.any():
        case = cases[int(solution.failed.argmax())]
        settings = ", ".join(f"{name} = {value:g}" for name, value in case.items())
        condition = f" with {settings}" if settings else ""
        raise InputError(f"cannot be solved{condition}: {solution.why_failed()}. Check the rates and values.")
    is_wanted = np.isin(stops, times)
    return {name: solution[name][is_wanted] for name in model.compartments}


def _values_by_case(model: Model, cases: Sequence[Case]) -> dict[str, Floats]:
    """Return the value in every case of each name that some case changes. A value that is not valid is refused."""
    changed_models = [model.with_values(case) for case in cases]
    tables = [{**changed.initial, **changed.values} for changed in changed_models]
    names = {name for case in cases for name in case}
    return {name: np.array([table[name] for table in tables]) for name in names}


def _solver_stops(model: Model, times: Floats) -> Floats:
    """Return these times with more between them, since the solver allows only so many steps for each output."""
    end = times[-1]
    whole_stops = np.linspace(0, int(end), min(int(end), MOST_WHOLE_STOPS) + 1).round()
    stops = np.union1d(times, whole_stops)
    if model.time_unit != "day":
        stops = np.union1d(stops, np.linspace(0, end, EVEN_STOPS + 1).round(TIME_DECIMALS))
    return stops


def sweep_summary(model: Model, sweep: Sweep, days: float) -> pd.DataFrame:
    """Return a row for each simulation of a sweep: R0, the peak of the infected, and all new infections."""
    from calibrate.analysis.reproduction import r0_in_parts
    from calibrate.analysis.sensitivity import outbreak

    combinations = np.array(list(product(*sweep.values())), float)
    values = dict(zip(sweep, combinations.T, strict=True))
    results = pd.DataFrame({"R0": r0_in_parts(model, values), **outbreak(model, values, days)})
    labels = pd.DataFrame({sweep_column(model, name): row for name, row in values.items()})
    return pd.concat([labels, results], axis=1)
