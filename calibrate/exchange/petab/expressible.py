"""What a pipeline can say and PEtab version 1 cannot."""

from collections.abc import Iterator

from calibrate.models.model import BEGINS
from calibrate.objective.observations import Observation
from calibrate.objective.priors import Prior
from calibrate.objective.problem import Problem
from calibrate.objective.schedules import Driven, RandomWalk

# Each with PEtab's transformation and distribution.
NOISES = {
    "normal": ("lin", "normal"),
    "lognormal": ("log", "normal"),
    "laplace": ("lin", "laplace"),
    "loglaplace": ("log", "laplace"),
}
# Each with the scale on which PEtab has it, and its kind there.
PRIORS = {
    "uniform": ("lin", ""),
    "loguniform": ("log10", ""),
    "normal": ("lin", "normal"),
    "laplace": ("lin", "laplace"),
    "lognormal": ("lin", "logNormal"),
    "loglaplace": ("lin", "logLaplace"),
}


def obstacles(problem: Problem) -> Iterator[str]:
    for observation in problem.observations:
        yield from (f"{each}, in observe.{observation.name}" for each in _of_a_series(observation))
    for name, schedule in problem.dynamics.schedules.items():
        if isinstance(schedule, RandomWalk | Driven):
            yield f"{'a random walk' if isinstance(schedule, RandomWalk) else 'values from data'}, in vary.{name}"
        elif getattr(schedule, "are_fitted", False):
            yield f"a fitted time, in vary.{name}"
        elif problem.dynamics.equilibrium:
            yield f"vary.{name} together with [equilibrium]"
    if BEGINS in problem.dynamics.formulas:
        yield "a fitted start"
    for unknown in (problem.free_parameters.members[row] for row in problem.free_parameters.named):
        if not isinstance(unknown.prior, Prior):
            yield f"a prior that uses other parameters, for {unknown.name}"
        elif unknown.prior.family not in PRIORS:
            yield f"the {unknown.prior.family} prior of {unknown.name}"


def _of_a_series(observation: Observation) -> list[str]:
    found = {
        "a flow's total over each period": observation.summed,
        f"{observation.noise.family} noise": observation.noise.family not in NOISES,
        "outliers": observation.noise.outliers,
        "a delay": observation.delay,
        "weekday effects": observation.weekday_shocks,
        "incomplete reports": observation.lateness,
        "censored reports": observation.censored,
    }
    return [what for what, is_there in found.items() if is_there]
