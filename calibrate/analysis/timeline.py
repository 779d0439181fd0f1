"""R0 and Rt through time, and the period of the R0 that a run states."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibrate.analysis.derived import Period, in_runs_of_days, path_draws, rt_path, thinned, values_on
from calibrate.analysis.disease_free import names_behind_equilibrium
from calibrate.analysis.reproduction import (
    basic_reproduction,
    generations_in,
    has_infection,
    names_behind_transmission,
)
from calibrate.analysis.waves import find_waves, highest_period
from calibrate.common.arrays import Floats
from calibrate.models.model import BEGINS, TIME
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories

MOST_EQUILIBRIA = 40_000  # for the band of R0, where each day has its own
Basis = Literal["constant", "first_day", "highest", "dates"]


@dataclass(frozen=True)
class Timeline:
    """Paths are (day, draw), for some of the draws."""

    rt: Floats
    r0: Floats | None  # None where it does not vary
    basis: Basis
    period: Period  # whose rates R0 has
    waves: list[Period]  # the period of each one's R0
    grew: bool
    is_forced: bool


@np.errstate(all="ignore")
def timeline(problem: Problem, values: Floats, dates: Period | None = None) -> Timeline:
    dynamics, model, whole = problem.dynamics, problem.dynamics.model, Period(0, problem.last_tick)
    trajectories = problem.solve(thinned(values, path_draws(problem)), outputs=model.compartments)
    rt = rt_path(model, trajectories)
    transmitting = names_behind_transmission(model) & trajectories.paths.keys()
    settling = names_behind_equilibrium(model) & trajectories.paths.keys()
    varying, r0 = transmitting | settling, None
    if varying and has_infection(model):
        few = thinned(values, max(100, MOST_EQUILIBRIA // problem.last_tick))
        r0 = _r0_path(problem, problem.solve(few, outputs=model.compartments) if settling else trajectories)
    # Where imports leave R0 undefined, the generation time and the growth rate still need a period.
    guide = rt if r0 is None or np.isnan(r0).all() else r0
    guide = guide[:, np.isfinite(guide).all(axis=0)]
    growing = find_waves(_growth(problem, trajectories, rt)) if guide.size else []
    is_scheduled = bool(varying - {TIME} or (varying and not model.uses_time))
    waves = [highest_period(guide, each) for each in growing if is_scheduled]

    basis: Basis
    if dates:
        basis, period = "dates", dates
    elif guide.size and any(map(dynamics.walks, transmitting)):
        basis, period = "highest", _highest(guide, waves or [highest_period(guide, whole)])
    elif waves and np.nanmedian(rt[0]) < 1:  # the outbreak came with a later change
        basis, period = "highest", _highest(guide, waves)
    else:
        basis, period = "first_day" if varying else "constant", _until_a_change(trajectories, varying)
    is_forced = model.uses_time and TIME in varying
    return Timeline(rt, r0, basis, period, waves, bool(growing), is_forced)


def _r0_path(problem: Problem, trajectories: Trajectories) -> Floats:
    model = problem.dynamics.model
    people = {name: trajectories.values[name] for name in model.compartments}

    def r0_on(days: slice) -> Floats:
        value = basic_reproduction(model, values_on(model, trajectories, days) | people).value
        return np.broadcast_to(value, (len(range(trajectories.last_tick + 1)[days]), trajectories.batch))

    return in_runs_of_days(model, trajectories, r0_on)


def _growth(problem: Problem, trajectories: Trajectories, rt: Floats) -> Floats:
    """Roughly each day's growth rate, which is enough to find waves. It is zero while nobody is infected."""
    model = problem.dynamics.model
    growth = (
        np.log(np.maximum(rt, 1e-3))
        / generations_in(model, values_on(model, trajectories, 0)).generation_time()
    )
    lengths = np.gradient(trajectories.times)[:, None]
    has_begun = trajectories.times[:, None] >= trajectories.values.get(BEGINS, -np.inf)
    is_present = sum(trajectories.solution[name] for name in model.infected) > 0
    return np.asarray(np.nan_to_num(growth) * lengths * (is_present & has_begun))


def _highest(path: Floats, periods: list[Period]) -> Period:
    return max(periods, key=lambda each: float(np.median(path[each.days].mean(axis=0))))


def _until_a_change(trajectories: Trajectories, varying: set[str]) -> Period:
    """The days that have the first day's rates."""
    same = np.ones(trajectories.last_tick + 1, bool) if varying else np.zeros(1, bool)
    for name in varying:
        same &= (trajectories.in_time[name] == trajectories.in_time[name][0]).all(axis=1)
    return Period(0, max(0, int(np.logical_and.accumulate(same).sum()) - 1))
