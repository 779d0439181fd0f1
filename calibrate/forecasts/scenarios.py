"""How a scenario changes a model's paths, and what it averts.

A scenario runs on the same draws and the same futures as the baseline, so the two are compared draw by draw.
Daily events are (day, draw). A row is of the day that ends at its tick, so the first row has no events.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd

from calibrate.analysis.derived import infections, rt_path
from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.common.names import Name
from calibrate.common.records import Interval
from calibrate.estimates.goodness import bands
from calibrate.forecasts.projection import Projection, mostly_failed
from calibrate.forecasts.results import Averted
from calibrate.ingest.vocabulary import RUNNING_LEVELS
from calibrate.models.expressions import Expression, names_in
from calibrate.objective.dynamics import Steering
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.assembly import CalibrationProblem
from calibrate.pipeline.problem.questions import Scenario
from calibrate.solver import ParameterPath

Events = Mapping[str, Floats]  # daily events of each kind, such as infections


def changed_path(scenario: Scenario, name: Name, path: ParameterPath) -> ParameterPath:
    """Return a parameter's path under the scenario. A value that is set overrides a factor."""
    if name in scenario.multiply:
        path = path.scaled_from(scenario.tick, scenario.multiply[name])
    if name in scenario.set:
        path = path.set_from(scenario.tick, scenario.set[name])
    return path


def path_changes(scenario: Scenario) -> Steering:
    """Return a function that changes the path of each parameter that the scenario names."""
    return {name: partial(changed_path, scenario, name) for name in (*scenario.multiply, *scenario.set)}


def total_after(daily: Floats, tick: int) -> Floats:
    """Return each draw's total events after a tick. The tick's own row is of the day before it."""
    return np.asarray(daily[tick + 1 :].sum(axis=0))


def averted_by(scenario: Scenario, baseline: Events, changed: Events, start: date) -> Averted:
    """Summarise how many fewer events there are once the scenario begins. `start` is the date of tick 0."""
    numbers = {}
    proportions = {}
    for name, daily in changed.items():
        without_scenario = total_after(baseline[name], scenario.tick)
        averted = without_scenario - total_after(daily, scenario.tick)
        numbers[name] = Interval.of(averted)
        proportions[name] = Interval.of(averted / without_scenario)
    since = start + timedelta(scenario.tick)
    return Averted(label=scenario.label, since=since, averted=numbers, share_averted=proportions)


def daily_events(problem: Problem, counted: Mapping[str, Expression], solved: Trajectories) -> Events:
    """Return the expected infections, each observed series of events, and each `counted` derived quantity."""
    events = {"infections": infections(problem.dynamics.model, solved)}
    for observation in problem.observations:
        if _counts_events(observation):
            without_weekdays = replace(observation, weekday_shocks=())
            events[str(observation.name)] = without_weekdays.by_tick(solved)
    for name, expression in counted.items():
        events[str(name)] = solved.series(expression)
    return events


def _counts_events(observation: Observation) -> bool:
    """Return whether a series counts events that could be averted, which vaccinations are not."""
    return observation.summed and observation.series.name not in RUNNING_LEVELS


@np.errstate(all="ignore")
def run_scenarios(
    calibration: CalibrationProblem, projection: Projection
) -> tuple[pd.DataFrame, dict[str, Averted]]:
    """Return a table of the daily events in the baseline and in each scenario, and what each scenario averts."""
    problem = projection.problem
    counted = calibration.counted
    projection = _with_outputs_for(projection, counted)

    baseline = daily_events(problem, counted, projection.baseline)
    rt = rt_path(problem.dynamics.model, projection.baseline)
    tables = _daily_tables(projection, "baseline", {**baseline, "Rt": rt})
    averted = {}
    for scenario in calibration.scenarios:
        solved = _solve_scenario(projection, scenario, calibration.pipeline.origin)
        changed = daily_events(problem, counted, solved)
        tables += _daily_tables(projection, scenario.name, changed)
        averted[scenario.name] = averted_by(scenario, baseline, changed, calibration.window.start)
    return pd.concat(tables), averted


def _with_outputs_for(projection: Projection, counted: Mapping[str, Expression]) -> Projection:
    """Return a projection that also records what these expressions use."""
    used = {name for expression in counted.values() for name in names_in(expression)}
    outputs = tuple(name for name in projection.problem.dynamics.everything if name in used)
    if not outputs:
        return projection  # its baseline is already solved
    return replace(projection, extra_outputs=outputs)


def _solve_scenario(projection: Projection, scenario: Scenario, origin: str) -> Trajectories:
    """Solve the futures under a scenario, or refuse it if most fail. `origin` names the pipeline."""
    solved = projection.solve(path_changes(scenario))
    if mostly_failed(solved):
        raise InputError(f"{origin}: scenarios.{scenario.name}: {solved.solution.why_failed()}.")
    return solved


def _daily_tables(projection: Projection, scenario: str, paths: Mapping[str, Floats]) -> list[pd.DataFrame]:
    """Return a table of each path's median and intervals, from the day after the start."""
    dates = projection.problem.dynamics.grid.moments(projection.days).astype("datetime64[s]")
    return [
        pd.DataFrame({"scenario": scenario, "name": name, "date": dates, **bands(path)})[1:]
        for name, path in paths.items()
    ]
