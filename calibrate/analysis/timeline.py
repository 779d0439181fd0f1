"""R0 and Rt through time, and the period of the R0 that a run states. docs/r0.md has the rules as a table."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibrate.analysis.derived import Period, in_runs_of_ticks, path_draws, rt_path, thinned, values_on
from calibrate.analysis.disease_free import names_behind_equilibrium
from calibrate.analysis.reproduction import (
    basic_reproduction,
    generations_in,
    has_infection,
    names_behind_transmission,
)
from calibrate.analysis.waves import find_waves, highest_period
from calibrate.common.arrays import Floats
from calibrate.models.model import BEGINS, TIME, Model
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories

# For the band of R0, where each tick of each draw has its own equilibrium. Set by hand, to bound the time taken.
MOST_EQUILIBRIA = 40_000
FEWEST_R0_DRAWS = 100
LEAST_RT = 1e-3  # so that a growth rate stays finite where transmission stops. Set by hand.

Basis = Literal["constant", "first_day", "highest", "dates"]


@dataclass(frozen=True)
class Timeline:
    """The reproduction numbers of a fit through time. Paths are by tick and draw, for some of the draws."""

    rt: Floats
    r0: Floats | None  # None where it does not vary
    basis: Basis  # the rule that chose the period
    period: Period  # whose rates R0 has
    waves: list[Period]  # the period of each one's R0
    grew: bool  # whether infections surely rose at some time
    is_forced: bool  # whether R0 depends on `t` through the model's own rates


@np.errstate(all="ignore")
def timeline(problem: Problem, values: Floats, dates: Period | None = None) -> Timeline:
    """Follow R0 and Rt for the draws in `values`, and choose R0's period unless `dates` gives it."""
    model = problem.dynamics.model
    trajectories = problem.solve(thinned(values, path_draws(problem)), outputs=model.compartments)
    rt = rt_path(model, trajectories)

    varying_transmission = names_behind_transmission(model) & trajectories.paths.keys()
    varying_equilibrium = names_behind_equilibrium(model) & trajectories.paths.keys()
    varying = varying_transmission | varying_equilibrium
    is_forced = model.uses_time and TIME in varying
    is_scheduled = bool(varying - {TIME} if is_forced else varying)

    r0 = None
    if varying and has_infection(model):
        solved = _solve_fewer_draws(problem, values) if varying_equilibrium else trajectories
        r0 = _r0_path(model, solved)

    guide = _guide(r0, rt)
    rises = find_waves(_log_growth(model, trajectories, rt)) if guide.size else []
    waves = [highest_period(guide, rise) for rise in rises] if is_scheduled else []

    basis: Basis
    if dates:
        basis = "dates"
        period = dates
    elif guide.size and any(map(problem.dynamics.walks, varying_transmission)):
        basis = "highest"
        period = _highest(guide, waves or [highest_period(guide, Period(0, problem.last_tick))])
    elif waves and np.nanmedian(rt[0]) < 1:  # the outbreak came with a later change
        basis = "highest"
        period = _highest(guide, waves)
    elif varying:
        basis = "first_day"
        period = _until_a_change(trajectories, varying)
    else:
        basis = "constant"
        period = Period(0, 0)
    return Timeline(rt, r0, basis, period, waves, grew=bool(rises), is_forced=is_forced)


def _solve_fewer_draws(problem: Problem, values: Floats) -> Trajectories:
    """Solve few enough draws that an equilibrium can be found at every tick of each."""
    draws = max(FEWEST_R0_DRAWS, MOST_EQUILIBRIA // problem.last_tick)
    return problem.solve(thinned(values, draws), outputs=problem.dynamics.model.compartments)


def _r0_path(model: Model, trajectories: Trajectories) -> Floats:
    """Return R0 at each tick's rates, in the population as it started."""
    initial_state = {name: trajectories.values[name] for name in model.compartments}
    every_tick = range(trajectories.last_tick + 1)

    def r0_over(ticks: slice) -> Floats:
        r0 = basic_reproduction(model, values_on(model, trajectories, ticks) | initial_state).value
        return np.broadcast_to(r0, (len(every_tick[ticks]), trajectories.batch))

    return in_runs_of_ticks(model, trajectories, r0_over)


def _guide(r0: Floats | None, rt: Floats) -> Floats:
    """Return the path whose height chooses periods, for the draws in which it is defined throughout."""
    # Where imports leave R0 undefined, the generation time and the growth rate still need a period.
    path = rt if r0 is None or np.isnan(r0).all() else r0
    return path[:, np.isfinite(path).all(axis=0)]


def _log_growth(model: Model, trajectories: Trajectories, rt: Floats) -> Floats:
    """Return roughly the change in log infections over each tick. It is zero while nobody is infected."""
    # r = log(Rt) / T is exact if every generation takes the time T, and is near enough to find waves.
    generation_time = generations_in(model, values_on(model, trajectories, 0)).generation_time()
    growth_rate = np.log(np.maximum(rt, LEAST_RT)) / generation_time
    tick_lengths = np.gradient(trajectories.times)[:, None]
    has_begun = trajectories.times[:, None] >= trajectories.values.get(BEGINS, -np.inf)
    has_cases = sum(trajectories.solution[name] for name in model.infected) > 0
    return np.asarray(np.nan_to_num(growth_rate) * tick_lengths * (has_cases & has_begun))


def _highest(path: Floats, periods: list[Period]) -> Period:
    """Return the period over which the path's mean has the highest median."""
    return max(periods, key=lambda period: float(np.median(path[period.ticks].mean(axis=0))))


def _until_a_change(trajectories: Trajectories, varying: Collection[str]) -> Period:
    """Return the opening period in which every draw keeps the rates of the first tick."""
    is_unchanged = np.ones(trajectories.last_tick + 1, bool)
    for name in varying:
        path = trajectories.in_time[name]
        is_unchanged &= (path == path[0]).all(axis=1)
    length = int(np.logical_and.accumulate(is_unchanged).sum())
    return Period(0, max(0, length - 1))
