"""Reproduction numbers of a model, for a batch of values. Arrays of any shape broadcast."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy

from calibrate.analysis.disease_free import batch_values, disease_free, names_behind_equilibrium
from calibrate.analysis.generations import Generations
from calibrate.analysis.next_generation import for_each_case, for_first_case
from calibrate.common.arrays import Floats
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import names_in, symbol
from calibrate.models.model import TIME, Model

Values = Mapping[str, Any]
FEWEST_INFECTED = 1e-12  # of the population: a rate for each case needs some to divide by
UNMARKED = (
    "no flow is marked as an infection. In the model or a pipeline, list the compartments that are "
    "`infected`, and give each flow that infects `new_infection = true`. For SBML, `calibrate models FILE --toml` "
    "prints a model file to add them to"
)
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class BasicReproduction:
    value: Floats  # NaN where it is undefined
    reason: str | None  # why it is undefined for some member
    generations: Generations | None = None
    equilibrium: dict[str, Floats] = field(default_factory=dict)


def has_infection(model: Model) -> bool:
    return any(flow.new_infection for flow in model.flows.values())


@lru_cache(maxsize=64)
def names_behind_transmission(model: Model) -> set[str]:
    return set().union(*map(names_in, for_first_case(model))) - set(model.compartments)


def generations_in(model: Model, values: Values, *, times: Floats | None = None) -> Generations:
    """F and V for each case in the state given in `values`; with `times`, their mean over those."""
    given = model.given(values)
    fewest = FEWEST_INFECTED * sum(given[name] for name in model.people)
    given |= {name: np.maximum(given[name], fewest) for name in model.infected}
    return _averaged(model, for_each_case(model), given, times)


def reproduction_number(model: Model, values: Values | None = None) -> Floats:
    """Rt: the infections that each case causes in the state given in `values`."""
    shape = _shape(model, values)
    if not has_infection(model):
        return np.full(shape, np.nan)
    return np.asarray(generations_in(model, values or {}).number() + np.zeros(shape))


def basic_reproduction(
    model: Model, values: Values | None = None, *, times: Floats | None = None
) -> BasicReproduction:
    """R0: the infections that the first case causes at the disease-free equilibrium.

    Rates that depend on time are averaged over `times`, which run along its first axis.
    """
    given, zeros = model.given(values or {}), np.zeros(_shape(model, values))
    if not has_infection(model):
        return BasicReproduction(zeros + np.nan, UNMARKED)
    if len(model.infected) == len(model.compartments):
        return BasicReproduction(zeros + np.nan, "every compartment is listed as infected")
    # With these alone, one equilibrium serves all the days on which only transmission differs.
    free = disease_free(model, {name: given[name] for name in names_behind_equilibrium(model)})
    generations = _averaged(model, for_first_case(model), given | free.state, times)
    value = generations.number() + free.state[model.infected[0]] + zeros
    endless = "an infection never ends, or its rate has no finite, positive slope at zero cases"
    reason = free.reason or (endless if np.isnan(value).any() else None)
    return BasicReproduction(value, reason, generations, free.state)


def forcing_cycle(model: Model, values: Values) -> Floats | None:
    """The length of transmission's longest cycle, or None unless time enters it through sines and cosines alone."""
    time = symbol(TIME)
    entries = sympy.Tuple(*(entry for matrix in for_first_case(model) for entry in matrix.todok().values()))
    cycles = [each for each in entries.atoms(sympy.sin, sympy.cos) if each.has(time)]
    speeds = [each.args[0].diff(time) for each in cycles]
    if not cycles or sympy.Tuple(entries.xreplace({each: sympy.Dummy() for each in cycles}), *speeds).has(
        time
    ):
        return None
    given = model.given(values)
    return np.atleast_1d(2 * np.pi / reduce(np.minimum, (np.abs(evaluate(speed, given)) for speed in speeds)))


def r0_in_parts(model: Model, values: Values) -> Floats:
    """R0 for a batch of any size and shape, taken in parts whose matrices fit in memory."""
    given = batch_values(model, values)
    shape = given[model.compartments[0]].shape
    flat = {name: given[name].ravel() for name in values if name in given}
    side = max(len(model.infected), len(model.compartments) - len(model.infected))
    size = max(1, 2 * _NUMBERS_AT_ONCE // side**2)
    parts = (
        {name: row[at : at + size] for name, row in flat.items()} for at in range(0, math.prod(shape), size)
    )
    return np.concatenate([basic_reproduction(model, part).value for part in parts]).reshape(shape)


def _shape(model: Model, values: Values | None) -> tuple[int, ...]:
    used = (value for name, value in (values or {}).items() if name in model.scope)
    return np.broadcast_shapes((1,), *map(np.shape, used))


def _averaged(model: Model, matrices: Any, values: Values, times: Floats | None) -> Generations:
    if times is None or not model.uses_time:
        return Generations.at(matrices, values)
    shape = np.broadcast_shapes(_shape(model, values), times.shape[1:])
    times = np.expand_dims(times, tuple(range(1, len(shape) + 2 - times.ndim)))
    stride = max(1, _NUMBERS_AT_ONCE // (math.prod(shape) * len(model.infected) ** 2))
    sums = [np.zeros(()), np.zeros(())]
    for some in np.split(times, range(stride, len(times), stride)):
        then = Generations.at(matrices, {**values, TIME: some})
        for index, matrix in enumerate((then.arrivals, then.transitions)):
            is_timed = matrix.ndim > len(shape) + 2
            sums[index] = sums[index] + (matrix.sum(axis=0) if is_timed else len(some) * matrix)
    return Generations(sums[0] / len(times), sums[1] / len(times), then.entries)
