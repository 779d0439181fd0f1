"""The reproduction numbers R0 and Rt of a model, for a batch of values. Arrays of any shape broadcast.

Both are the spectral radius of a next-generation matrix FV⁻¹. R0 is that of a first case at the disease-free
equilibrium, and Rt that of each case in a given state.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache, reduce

import numpy as np
import sympy

from calibrate.analysis.batches import Values, batch_shape, batch_values, split_batch
from calibrate.analysis.disease_free import disease_free, names_behind_equilibrium
from calibrate.analysis.generations import Generations
from calibrate.analysis.next_generation import Matrices, for_each_case, for_first_case
from calibrate.common.arrays import Floats
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import TIME, Model

# A per-case rate needs some cases to divide by. Set by hand: a proportion of the population that is far less
# than one person.
FEWEST_INFECTED = 1e-12
# The entries of a batch of matrices that are worked on at once. Set by hand, to bound the memory used.
ENTRIES_IN_AN_AVERAGE = 2_000_000
ENTRIES_IN_A_PART = 4_000_000

# Why R0 may be undefined, apart from there being no disease-free equilibrium.
UNMARKED = (
    "no flow is marked as an infection. In the model or a pipeline, list the compartments that are "
    "`infected`, and give each flow that infects `new_infection = true`. For SBML, `calibrate models FILE --toml` "
    "prints a model file to add them to"
)
ALL_INFECTED = "every compartment is listed as infected"
ENDLESS = "an infection never ends, or its rate has no finite, positive slope at zero cases"


@dataclass(frozen=True)
class BasicReproduction:
    """R0 for a batch, with the matrices and the disease-free equilibrium behind it."""

    value: Floats  # NaN where it is undefined
    reason: str | None  # why it is undefined for some member
    generations: Generations | None = None
    equilibrium: dict[str, Floats] = field(default_factory=dict)


def has_infection(model: Model) -> bool:
    """Return whether any flow is marked as a new infection."""
    return any(flow.new_infection for flow in model.flows.values())


@lru_cache(maxsize=64)
def names_behind_transmission(model: Model) -> set[str]:
    """Return the parameters in F and V, and the time if it is in them."""
    matrices = for_first_case(model)
    names = names_in(matrices.arrivals) | names_in(matrices.transitions)
    return {name for name in names if name not in model.compartments}


def generations_in(model: Model, values: Values, *, times: Floats | None = None) -> Generations:
    """Return F and V for each case in the state given in `values`. With `times`, return their mean over those."""
    given = model.given(values)
    fewest = FEWEST_INFECTED * sum(given[name] for name in model.people)
    for name in model.infected:
        given[name] = np.maximum(given[name], fewest)
    return _time_averaged(model, for_each_case(model), given, times)


def reproduction_number(model: Model, values: Values | None = None) -> Floats:
    """Return Rt: the infections that each case causes in the state given in `values`."""
    values = values or {}
    shape = batch_shape(model, values)
    if not has_infection(model):
        return np.full(shape, np.nan)
    # Adding zeros gives the batch's shape to a number that does not depend on all of the values.
    return np.asarray(generations_in(model, values).number() + np.zeros(shape))


def basic_reproduction(
    model: Model, values: Values | None = None, *, times: Floats | None = None
) -> BasicReproduction:
    """Return R0: the infections that the first case causes at the disease-free equilibrium.

    Rates that depend on time are averaged over `times`, which run along its first axis.
    """
    values = values or {}
    given = model.given(values)
    shape = batch_shape(model, values)
    if not has_infection(model):
        return BasicReproduction(np.full(shape, np.nan), UNMARKED)
    if len(model.infected) == len(model.compartments):
        return BasicReproduction(np.full(shape, np.nan), ALL_INFECTED)

    # With these alone, one equilibrium serves all the ticks at which only transmission differs.
    equilibrium = disease_free(model, {name: given[name] for name in names_behind_equilibrium(model)})
    generations = _time_averaged(model, for_first_case(model), given | equilibrium.state, times)
    # An infected compartment holds 0 at the equilibrium, and NaN where there is none. Adding it leaves R0
    # undefined there, even if F and V do not depend on the state.
    zero_or_nan = equilibrium.state[model.infected[0]]
    r0 = generations.number() + zero_or_nan + np.zeros(shape)

    reason = equilibrium.reason
    if reason is None and np.isnan(r0).any():
        reason = ENDLESS
    return BasicReproduction(r0, reason, generations, equilibrium.state)


def r0_in_parts(model: Model, values: Values) -> Floats:
    """Return R0 for a batch of any size and shape, taken in parts whose matrices fit in memory."""
    given = batch_values(model, values)
    shape = given[model.compartments[0]].shape
    rows = {name: given[name].ravel() for name in values if name in given}
    # The largest matrix is either V or the Jacobian of the uninfected compartments.
    side = max(len(model.infected), len(model.compartments) - len(model.infected))
    part_size = max(1, ENTRIES_IN_A_PART // side**2)
    parts = split_batch(rows, math.prod(shape), part_size)
    return np.concatenate([basic_reproduction(model, part).value for part in parts]).reshape(shape)


def forcing_cycle(model: Model, values: Values) -> Floats | None:
    """Return the longest period of seasonal forcing, 2π/ω, or None if transmission is not forced by sinusoids."""
    frequencies = _forcing_frequencies(model)
    if not frequencies:
        return None
    given = model.given(values)
    slowest = reduce(np.minimum, [np.abs(evaluate(frequency, given)) for frequency in frequencies])
    return np.atleast_1d(2 * np.pi / slowest)


def _forcing_frequencies(model: Model) -> list[Expression]:
    """Return the ω of each sine or cosine of ωt + φ in F and V, or none if time also enters in another way."""
    time = symbol(TIME)
    entries = sympy.Tuple(*(entry for matrix in for_first_case(model) for entry in matrix.todok().values()))
    sinusoids = [wave for wave in entries.atoms(sympy.sin, sympy.cos) if wave.has(time)]
    frequencies = [wave.args[0].diff(time) for wave in sinusoids]
    without_sinusoids = entries.xreplace({wave: sympy.Dummy() for wave in sinusoids})
    if sympy.Tuple(without_sinusoids, *frequencies).has(time):
        return []
    return frequencies


def _time_averaged(model: Model, matrices: Matrices, values: Values, times: Floats | None) -> Generations:
    """Evaluate F and V. If they depend on time and there are `times`, take the mean of each over those."""
    if times is None or not model.uses_time:
        return Generations.at(matrices, values)
    shape = np.broadcast_shapes(batch_shape(model, values), times.shape[1:])
    # Time must stay the first axis when it is broadcast against the batch.
    missing_axes = len(shape) + 1 - times.ndim
    times = np.expand_dims(times, tuple(range(1, 1 + missing_axes)))
    stride = max(1, ENTRIES_IN_AN_AVERAGE // (math.prod(shape) * len(model.infected) ** 2))

    arrivals = np.zeros(())
    transitions = np.zeros(())
    for some_times in np.split(times, range(stride, len(times), stride)):
        part = Generations.at(matrices, {**values, TIME: some_times})
        arrivals = arrivals + _sum_over_times(part.arrivals, len(some_times), len(shape))
        transitions = transitions + _sum_over_times(part.transitions, len(some_times), len(shape))
    return Generations(arrivals / len(times), transitions / len(times), part.entries)


def _sum_over_times(matrix: Floats, count: int, batch_axes: int) -> Floats:
    """Sum a matrix over `count` times. If it is the same at them all, it has no axis for them."""
    has_time_axis = matrix.ndim > batch_axes + 2
    if has_time_axis:
        return np.asarray(matrix.sum(axis=0))
    return count * matrix
