"""What a pipeline can say and PEtab version 1 cannot."""

from collections.abc import Iterator
from typing import NamedTuple

from calibrate.models.model import BEGINS
from calibrate.objective.dynamics import Dynamics
from calibrate.objective.free_parameters import FreeParameters
from calibrate.objective.observations import Observation
from calibrate.objective.priors import Prior
from calibrate.objective.problem import Problem
from calibrate.objective.schedules import Driven, RandomWalk


class PetabNoise(NamedTuple):
    transformation: str
    distribution: str


class PetabPrior(NamedTuple):
    scale: str
    kind: str | None  # None for PEtab's default, which is uniform on the parameter's scale


# The families that PEtab has, by a pipeline's names for them.
NOISES = {
    "normal": PetabNoise("lin", "normal"),
    "lognormal": PetabNoise("log", "normal"),
    "laplace": PetabNoise("lin", "laplace"),
    "loglaplace": PetabNoise("log", "laplace"),
}
PRIORS = {
    "uniform": PetabPrior("lin", None),
    "loguniform": PetabPrior("log10", None),
    "normal": PetabPrior("lin", "normal"),
    "laplace": PetabPrior("lin", "laplace"),
    "lognormal": PetabPrior("lin", "logNormal"),
    "loglaplace": PetabPrior("lin", "logLaplace"),
}


def obstacles(problem: Problem) -> Iterator[str]:
    """Yield a phrase for each thing in the problem that PEtab has no way to say."""
    for observation in problem.observations:
        for feature in _in_observation(observation):
            yield f"{feature}, in observe.{observation.name}"
    yield from _in_dynamics(problem.dynamics)
    yield from _in_priors(problem.free_parameters)


def _in_observation(observation: Observation) -> list[str]:
    features = {
        "a flow's total over each period": observation.summed,
        f"{observation.noise.family} noise": observation.noise.family not in NOISES,
        "outliers": observation.noise.outliers,
        "a delay": observation.delay,
        "weekday effects": observation.weekday_shocks,
        "incomplete observations": observation.lateness,
        "censored observations": observation.censored,
    }
    return [feature for feature, is_used in features.items() if is_used]


def _in_dynamics(dynamics: Dynamics) -> Iterator[str]:
    for name, schedule in dynamics.schedules.items():
        if isinstance(schedule, RandomWalk):
            yield f"a random walk, in vary.{name}"
        elif isinstance(schedule, Driven):
            yield f"values from data, in vary.{name}"
        elif schedule.are_fitted:
            yield f"a fitted time, in vary.{name}"
        elif dynamics.equilibrium:
            yield f"vary.{name} together with [equilibrium]"
    if BEGINS in dynamics.formulas:
        yield "a fitted start"


def _in_priors(free_parameters: FreeParameters) -> Iterator[str]:
    for parameter in free_parameters.members:
        if parameter.role.is_shock:  # what it belongs to has been listed already
            continue
        if not isinstance(parameter.prior, Prior):
            yield f"a prior that uses other parameters, for {parameter.name}"
        elif parameter.prior.family not in PRIORS:
            yield f"the {parameter.prior.family} prior of {parameter.name}"
