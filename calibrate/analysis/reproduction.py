"""Reproduction numbers from the next-generation matrix (van den Driessche and Watmough, 2002)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from calibrate.analysis.disease_free import batch_values, disease_free
from calibrate.arrays import Floats
from calibrate.models.expressions import Expression, evaluate_matrix, names_in, symbol
from calibrate.models.model import Model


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

    rates = {name: flow.rate.replace(is_total, hold) for name, flow in model.flows.items()}
    arrivals = {name: sympy.S.Zero for name in model.infected}
    for name, flow in model.flows.items():
        if flow.new_infection and flow.target:
            arrivals[flow.target] += rates[name]
    change = model.balance(rates)
    infected = [symbol(name) for name in model.infected]

    def linearised(rows: list[Expression]) -> Expression:
        slopes = sympy.Matrix(rows).jacobian(infected).xreplace(dict.fromkeys(infected, sympy.S.Zero))
        return slopes.xreplace({held: total for total, held in totals.items()})

    return (
        linearised(list(arrivals.values())),
        linearised([arrivals[name] - change[name] for name in model.infected]),
    )


def reproduction_number(model: Model, values: Mapping[str, Any] | None = None) -> Floats:
    """Rt: the cases that one case causes in the state given in `values`. Arrays of any shape broadcast."""
    given = batch_values(model, values)
    shape = given[model.compartments[0]].shape
    if not any(flow.new_infection for flow in model.flows.values()):
        return np.full(shape, np.nan)
    arrivals, transitions = next_generation(model)
    entries = [row for row in range(arrivals.rows) if any(entry != 0 for entry in arrivals.row(row))] or [0]
    identity = np.eye(arrivals.rows)
    with np.errstate(all="ignore"):
        f = evaluate_matrix(arrivals[entries, :], given, shape)
        v = evaluate_matrix(transitions, given, shape)
        defined = np.isfinite(f).all((-1, -2)) & np.isfinite(v).all((-1, -2))
        v[~defined] = identity
        defined &= np.linalg.slogdet(v).sign > 0
        f[~defined], v[~defined] = 0, identity
        # Only the compartments that infections enter give the matrix a non-zero eigenvalue.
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
