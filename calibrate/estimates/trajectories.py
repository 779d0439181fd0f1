"""The fitted model day by day, and the quantities that a pipeline derives from it."""

from typing import Any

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
from calibrate.models.model import flow_key
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.assembly import CalibrationProblem


def trajectory_table(
    calibration: CalibrationProblem, fitted: Fitted, found: Timeline, rt_by_group: dict[str, Floats]
) -> pd.DataFrame:
    dynamics, model = fitted.problem.dynamics, fitted.problem.dynamics.model
    solved = fitted.problem.solve(
        thinned(fitted.values, path_draws(fitted.problem)), outputs=_outputs(calibration)
    )
    paths = {
        ("reproduction", name): path
        for name, path in (("Rt", found.rt), ("R0", found.r0))
        if path is not None
    }
    paths |= {("group", name): path for name, path in rt_by_group.items()}
    paths |= {("compartment", name): solved.solution[name] for name in model.compartments}
    for name in model.outline.compartments if model.outline and CONDITION not in model.strata else ():
        paths["total", name] = np.sum([solved.solution[each] for each in model.members(name)], axis=0)
    for name in (*dynamics.schedules, *calibration.following):
        paths["parameter", name] = solved.series(model.scope.get(name, symbol(name)))
    paths |= {("derived", name): path for name, path in _derived(calibration, solved).items()}
    dates = dynamics.grid.moments(fitted.problem.last_tick)
    frames = (
        pd.DataFrame(
            {
                "kind": kind,
                "name": name,
                **dynamics.grid.clock.time_column(dates[-len(path) :]),
                **bands(path),
            }
        )
        for (kind, name), path in paths.items()
    )
    return pd.concat(frames, ignore_index=True)


def derived_quantities(calibration: CalibrationProblem, fitted: Fitted) -> dict[str, Derived]:
    asked, window = calibration.pipeline.spec.derived, calibration.window

    def measure(solved: Trajectories) -> dict[Any, Floats]:
        rows: dict[Any, Floats] = {}
        for name, path in _derived(calibration, solved).items():
            on = path[-1 if (day := asked[name].on) is None else window.grid.tick(day) - window.last_tick - 1]
            moments = {"first_day": path[0], "highest": path.max(axis=0), "last_day": path[-1], "on": on}
            rows |= {(name, moment): row for moment, row in moments.items()}
        return rows

    found = for_every_draw(fitted.problem, fitted.values, _outputs(calibration), measure) if asked else {}
    return {
        name: Derived(
            label=each.label or name,
            first_day=Interval.of(found[name, "first_day"]),
            highest=Interval.of(found[name, "highest"]),
            last_day=Interval.of(found[name, "last_day"]),
            on=None
            if each.on is None
            else DerivedAtMoment.of(
                found[name, "on"], day=each.on, measured=each.measured, measured_by=each.measured_by
            ),
        )
        for name, each in asked.items()
    }


def _outputs(calibration: CalibrationProblem) -> list[str]:
    dynamics = calibration.problem.dynamics
    wanted = set(dynamics.model.compartments).union(*map(names_in, calibration.derived.values()))
    return [name for name in dynamics.everything if name in wanted]


def _derived(calibration: CalibrationProblem, solved: Trajectories) -> dict[str, Floats]:
    """A flow is its mean rate over the day that ends on a date, so the start has none."""
    flows = set(map(flow_key, calibration.problem.dynamics.model.flows))
    paths = {}
    for name, expression in calibration.derived.items():
        used, values = names_in(expression), solved.in_time
        if calibration.pipeline.spec.derived[name].running_total:
            values = {key: values[key].cumsum(axis=0) if key in flows else values[key] for key in used}
        elif used & flows:
            lengths = np.diff(solved.times, prepend=-np.inf)[:, None]
            values = {key: values[key] / lengths if key in flows else values[key] for key in used}
        paths[name] = solved.series(expression, values)[1 if used & flows else 0 :]
    return paths
