"""The fitted model through time, and the quantities that a pipeline derives from it."""

import numpy as np
import pandas as pd

from calibrate.analysis.derived import for_every_draw, path_draws, thinned
from calibrate.analysis.timeline import Timeline
from calibrate.common.arrays import Floats
from calibrate.common.names import CONDITION
from calibrate.common.records import Interval
from calibrate.estimates.goodness import bands
from calibrate.estimates.results import Derived, DerivedAtMoment
from calibrate.fitting.posterior import Fitted
from calibrate.models.expressions import names_in, symbol
from calibrate.models.model import Model, flow_key
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.assembly import CalibrationProblem

# Paths by name, each as (tick, draw). All end at the last tick, but one that uses a flow lacks tick 0.
Paths = dict[str, Floats]


def trajectory_table(
    calibration: CalibrationProblem, fitted: Fitted, course: Timeline, rt_by_group: Paths
) -> pd.DataFrame:
    """Return the table `trajectories`: a band at each tick for all that changes through time."""
    problem = fitted.problem
    model = problem.dynamics.model
    grid = problem.dynamics.grid
    solved = problem.solve(thinned(fitted.values, path_draws(problem)), outputs=_outputs(calibration))

    reproduction = {"Rt": course.rt}
    if course.r0 is not None:
        reproduction["R0"] = course.r0
    varying = (*problem.dynamics.schedules, *calibration.following)
    paths_by_kind: dict[str, Paths] = {
        "reproduction": reproduction,
        "group": rt_by_group,
        "compartment": {name: solved.solution[name] for name in model.compartments},
        "total": _totals(model, solved),
        "parameter": {name: solved.series(model.scope.get(name, symbol(name))) for name in varying},
        "derived": _derived_paths(calibration, solved),
    }

    moments = grid.moments(problem.last_tick)
    tables = []
    for kind, paths in paths_by_kind.items():
        for name, path in paths.items():
            time_column = grid.clock.time_column(moments[-len(path) :])
            tables.append(pd.DataFrame({"kind": kind, "name": name, **time_column, **bands(path)}))
    return pd.concat(tables, ignore_index=True)


def derived_quantities(calibration: CalibrationProblem, fitted: Fitted) -> dict[str, Derived]:
    """Return the estimates of each quantity in the pipeline's `[derived]` table, over every draw."""
    asked = calibration.pipeline.spec.derived
    if not asked:
        return {}
    window = calibration.window

    def measure(solved: Trajectories) -> dict[tuple[str, str], Floats]:
        measured = {}
        for name, path in _derived_paths(calibration, solved).items():
            measured[name, "first_day"] = path[0]
            measured[name, "highest"] = path.max(axis=0)
            measured[name, "last_day"] = path[-1]
            moment = asked[name].on
            if moment is not None:
                ticks_before_last = window.last_tick - window.grid.tick(moment)
                measured[name, "on"] = path[-1 - ticks_before_last]
        return measured

    draws = for_every_draw(fitted.problem, fitted.values, _outputs(calibration), measure)
    estimates = {}
    for name, table in asked.items():
        at_moment = None
        if table.on is not None:
            at_moment = DerivedAtMoment.of(
                draws[name, "on"], day=table.on, measured=table.measured, measured_by=table.measured_by
            )
        estimates[name] = Derived(
            label=table.label or name,
            first_day=Interval.of(draws[name, "first_day"]),
            highest=Interval.of(draws[name, "highest"]),
            last_day=Interval.of(draws[name, "last_day"]),
            on=at_moment,
        )
    return estimates


def _outputs(calibration: CalibrationProblem) -> list[str]:
    """Return what a solve must record: every compartment, and the flows that derived quantities use."""
    dynamics = calibration.problem.dynamics
    wanted = set(dynamics.model.compartments)
    for expression in calibration.derived.values():
        wanted |= names_in(expression)
    return [name for name in dynamics.everything if name in wanted]


def _totals(model: Model, solved: Trajectories) -> Paths:
    """Return each written compartment's sum over its groups and stages. Separate experiments have no sum."""
    if not model.outline or CONDITION in model.strata:
        return {}
    return {
        name: np.sum([solved.solution[member] for member in model.members(name)], axis=0)
        for name in model.outline.compartments
    }


def _derived_paths(calibration: CalibrationProblem, solved: Trajectories) -> Paths:
    """Return each derived quantity's path.

    A flow stands for its mean rate since the tick before, or with `running_total` for its total since the start.
    """
    all_flows = set(map(flow_key, calibration.problem.dynamics.model.flows))
    # Nothing comes before tick 0, so its length is infinite, and its row is dropped below.
    tick_lengths = np.diff(solved.times, prepend=-np.inf)[:, None]
    paths = {}
    for name, expression in calibration.derived.items():
        is_running_total = calibration.pipeline.spec.derived[name].running_total
        flows = names_in(expression) & all_flows
        values: dict[str, Floats] = {used: solved.in_time[used] for used in names_in(expression)}
        for flow in flows:
            values[flow] = values[flow].cumsum(axis=0) if is_running_total else values[flow] / tick_lengths
        path = solved.series(expression, values)
        paths[name] = path[1:] if flows else path
    return paths
