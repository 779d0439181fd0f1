"""Reproduction numbers from the next-generation matrix (van den Driessche and Watmough, 2002)."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy

from calibrate.analysis.disease_free import batch_values, disease_free
from calibrate.arrays import Floats
from calibrate.models.expressions import Expression, evaluate_matrix, names_in, symbol
from calibrate.models.model import Model

Linear = tuple[Expression, dict[Expression, Expression]]


@dataclass(frozen=True)
class BasicReproduction:
    value: Floats  # NaN where it is undefined
    reason: str | None  # why it is undefined for some member


@lru_cache(maxsize=64)
def next_generation(model: Model) -> tuple[Expression, Expression]:
    """F (new infections) and V (other transitions), for one more case brought into a given state.

    Population totals such as N are held at their value in that state, so SIR gives beta S / (gamma N).
    """
    totals: dict[Expression, Expression] = {}

    def is_total(part: Expression) -> bool:
        return bool(part.is_Add and all(term.is_Symbol and term.name in model.people for term in part.args))

    def hold(part: Expression) -> Expression:
        if names_in(part) <= set(model.infected):
            return part
        return totals.setdefault(part, sympy.Dummy(real=True))

    index = {symbol(name): row for row, name in enumerate(model.infected)}
    linearise = _lineariser(set(index))
    arrivals, transitions = sympy.zeros(len(index)), sympy.zeros(len(index))
    for flow in model.flows.values():
        if flow.source in model.infected or flow.target in model.infected:
            held = flow.rate.replace(is_total, hold)
            # A rate such as births * (I + R) depends on the infected through its total alone.
            for cause, slope in linearise(held if held.has(*index) else flow.rate)[1].items():
                slope = slope.xreplace({dummy: total for total, dummy in totals.items()})
                if flow.source in model.infected:
                    transitions[index[symbol(flow.source)], index[cause]] += slope
                if flow.new_infection and flow.target:
                    arrivals[index[symbol(flow.target)], index[cause]] += slope
                elif flow.target in model.infected:
                    transitions[index[symbol(flow.target)], index[cause]] -= slope
    return arrivals, transitions


def _lineariser(variables: set[Expression]) -> Callable[[Expression], Linear]:
    """An expression's value and slopes where the variables are zero, in one pass.

    SymPy's `jacobian` makes a pass for each variable, which takes minutes with many age groups.
    """

    @cache
    def linearise(expression: Expression) -> Linear:
        if expression in variables:
            return sympy.S.Zero, {expression: sympy.S.One}
        if not expression.free_symbols & variables:
            return expression, {}
        values, inner = zip(*map(linearise, expression.args), strict=True)
        terms = defaultdict(list)
        for position, slopes in enumerate(inner):
            outer = _partial(expression.func, values, position) if slopes else 0
            for variable, slope in slopes.items():
                terms[variable].append(outer * slope)
        return expression.func(*values), {variable: sympy.Add(*each) for variable, each in terms.items()}

    return linearise


def _partial(function: Any, values: tuple[Expression, ...], position: int) -> Expression:
    if function is sympy.Add:
        return sympy.S.One
    before, after, free = values[:position], values[position + 1 :], sympy.Dummy(real=True)
    if function is sympy.Mul:
        return sympy.Mul(*before, *after)
    return sympy.powsimp(function(*before, free, *after).diff(free)).xreplace({free: values[position]})


def entry_rows(arrivals: Expression) -> list[int]:
    """The infected compartments that new infections enter. Only they give FV⁻¹ a non-zero eigenvalue."""
    return sorted({row for row, _ in arrivals.todok()}) or [0]


def reproduction_number(model: Model, values: Mapping[str, Any] | None = None) -> Floats:
    """Rt: the cases that one case causes in the state given in `values`. Arrays of any shape broadcast."""
    given = batch_values(model, values)
    shape = given[model.compartments[0]].shape
    if not any(flow.new_infection for flow in model.flows.values()):
        return np.full(shape, np.nan)
    arrivals, transitions = next_generation(model)
    entries = entry_rows(arrivals)
    identity = np.eye(arrivals.rows)
    with np.errstate(all="ignore"):
        f = evaluate_matrix(arrivals[entries, :], given, shape)
        v = evaluate_matrix(transitions, given, shape)
        defined = np.isfinite(f).all((-1, -2)) & np.isfinite(v).all((-1, -2))
        v[~defined] = identity
        defined &= np.linalg.slogdet(v).sign > 0
        f[~defined], v[~defined] = 0, identity
        matrix = f @ np.linalg.solve(
            v, np.broadcast_to(identity[:, entries], (*shape, len(identity), len(entries)))
        )
        defined &= np.isfinite(matrix).all((-1, -2))
        matrix[~defined] = 0
    radius = matrix[..., 0, 0] if len(entries) == 1 else np.abs(np.linalg.eigvals(matrix)).max(-1)
    return np.where(defined & (radius >= 0), radius, np.nan)


def basic_reproduction(model: Model, values: Mapping[str, Any] | None = None) -> BasicReproduction:
    """R0: the reproduction number at the disease-free equilibrium, for each member of the batch."""
    given = batch_values(model, values)
    undefined = np.full(given[model.compartments[0]].shape, np.nan)
    if not any(flow.new_infection for flow in model.flows.values()):
        return BasicReproduction(undefined, "no flow is marked `new_infection = true`")
    if len(model.infected) == len(model.compartments):
        return BasicReproduction(undefined, "every compartment is listed as infected")
    equilibrium = disease_free(model, given)
    value = reproduction_number(model, given | equilibrium.state)
    value[np.isnan(equilibrium.state[model.infected[0]])] = np.nan
    endless = "an infection never ends, or its rate has no finite, positive slope at zero cases"
    return BasicReproduction(value, equilibrium.reason or (endless if np.isnan(value).any() else None))


def r0_in_parts(model: Model, values: Mapping[str, Any]) -> Floats:
    """R0 for a batch of any size and shape, taken in parts whose matrices fit in memory."""
    given = batch_values(model, values)
    shape = given[model.compartments[0]].shape
    flat = {name: given[name].ravel() for name in values if name in given}
    size = max(1, 2_000_000 // len(model.compartments) ** 2)
    parts = (
        {name: row[at : at + size] for name, row in flat.items()} for at in range(0, math.prod(shape), size)
    )
    return np.concatenate([basic_reproduction(model, part).value for part in parts]).reshape(shape)
