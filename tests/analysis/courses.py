"""Made-up trajectories, whose states and rates are given and not solved for."""

import numpy as np
import sympy

from calibrate.common.clock import NumericClock
from calibrate.common.time_grid import TimeGrid
from calibrate.objective.dynamics import Dynamics
from calibrate.objective.schedules import RandomWalk
from calibrate.objective.trajectories import Trajectories
from calibrate.solver import Path
from calibrate.solver.batch import Solution


def course(model, times, given=None, *, walks=(), draws=1):
    """Return dynamics and trajectories. In `given` a list or a table is by tick, and all else is constant."""
    times = np.asarray(times, float)
    values = model.given({})
    by_tick = {"t": times[:, None]} if model.uses_time else {}
    for name, value in (given or {}).items():
        if isinstance(value, list) or np.ndim(value) == 2:
            by_tick[name] = np.array(value, float).reshape(len(times), -1)
            values[name] = by_tick[name][0]
        else:
            values[name] = value
    shape = (len(times), draws)
    states = {name: np.broadcast_to(by_tick.pop(name, values[name]), shape) for name in model.compartments}
    paths = {name: Path.through(levels) for name, levels in by_tick.items()}
    schedules = {name: RandomWalk((), (), sympy.S.One) for name in walks}
    dynamics = Dynamics(model, TimeGrid(NumericClock("day"), 0.0, times), {}, {}, schedules)
    solution = Solution(states, np.zeros(draws, int), 0)
    return dynamics, Trajectories(values, paths, solution, len(times) - 1, times)
