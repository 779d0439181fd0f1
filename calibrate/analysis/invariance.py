"""The invariant region: whether compartments stay at or above zero, and what bounds the population."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import sympy

from calibrate.analysis.field import Field
from calibrate.analysis.symbolic_limit import within_limit
from calibrate.common.words import listed, number
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import TIME, Model
from calibrate.models.notation import as_text

# All set by hand.
CALLS_FOR_POSITIVITY = 500_000  # these two limit symbolic work, each to a fraction of a second
CALLS_FOR_A_BOUND = 300_000
ROUNDING = 1e-12  # a net fall that is a smaller proportion of the flows is not a fall
AT_CEILING_WITHIN = 1e-9  # relative: a population that starts this near to its ceiling is not above it


@dataclass(frozen=True)
class Positivity:
    """Whether a solution that starts non-negative stays so.

    Attributes:
        verdict: "proved" from the signs of the flows, "violated" in a state that was tried, or else
            "not contradicted".
        text: The same as a sentence.
    """

    verdict: Literal["proved", "not contradicted", "violated"]
    text: str


@dataclass(frozen=True)
class Bound:
    """An upper bound on one population, such as the hosts.

    Attributes:
        compartments: Those whose total is bounded.
        limit: What the total can never pass, from the model's initial state. None if no bound was found.
        ceiling: What it ends at or below, from any state. None if no such level was found.
        text: The same as a sentence.
    """

    compartments: tuple[str, ...]
    limit: float | None
    ceiling: float | None
    text: str


def positivity(model: Model) -> Positivity:
    """Test that no compartment can fall while it is empty: dxᵢ/dt ≥ 0 wherever xᵢ = 0 and x ≥ 0."""
    field = Field(model, {})
    falling = [name for name in model.compartments if _falls_when_empty(field, name)]
    if falling:
        text = f"{listed(falling)} can fall below zero: a flow out goes on when the compartment is empty."
        return Positivity("violated", text)
    if within_limit(partial(_is_proved, model), CALLS_FOR_POSITIVITY):
        text = "No compartment can fall below zero: when one is empty, its outflows stop and no inflow is negative."
        return Positivity("proved", text)
    text = "No empty compartment fell in the states tried. That is not a proof."
    return Positivity("not contradicted", text)


def _falls_when_empty(field: Field, compartment: str) -> bool:
    """Whether a compartment has a net outflow in any trial state from which it has been emptied."""
    rates = field.rates(field.trial_states() * ~field.among([compartment]))
    moves = field.moves[:, field.model.compartments.index(compartment)]
    with np.errstate(all="ignore"):
        rounding = (ROUNDING * np.abs(rates)) @ np.abs(moves)
        return bool((rates @ moves < -rounding).any())


def _is_proved(model: Model) -> bool:
    """Whether SymPy can tell that no flow takes from an empty compartment, whatever the others hold."""
    assumed = {symbol(name): sympy.Rational(parameter.value) for name, parameter in model.parameters.items()}
    for name in (*model.compartments, TIME):
        if name not in model.parameters:
            assumed[symbol(name)] = sympy.Dummy(positive=True)

    def when_empty(rate: Expression, compartment: str) -> Expression:
        return rate.xreplace({symbol(compartment): sympy.S.Zero}).xreplace(assumed)

    for flow in model.flows.values():
        if flow.source and not when_empty(flow.rate, flow.source).is_nonpositive:
            return False
        if flow.target and not when_empty(flow.rate, flow.target).is_nonnegative:
            return False
    return True


def bounds(model: Model) -> list[Bound]:
    """Return a bound for each population, such as the hosts and the vectors."""
    results = []
    for group in model.groups:
        members = tuple(str(name) for name in group if name in model.people)
        living = tuple(name for name in members if name not in model.tallies)
        if living:
            results.append(_first_bound(model, members, living))
    return results


def _first_bound(model: Model, members: tuple[str, ...], living: tuple[str, ...]) -> Bound:
    """Bound a whole population or, failing that, its living members. With births, a tally of the dead has no bound."""
    for compartments in (members, living):
        bound = within_limit(partial(_linear_bound, model, compartments), CALLS_FOR_A_BOUND)
        if bound:
            return bound
    text = f"No bound was found on {' + '.join(members)}: it may grow, or its growth is not linear."
    return Bound(members, limit=None, ceiling=None, text=text)


def _linear_bound(model: Model, members: tuple[str, ...]) -> Bound | None:
    """Bound a total N that changes by dN/dt = a - Σ cᵢ xᵢ, for constants a and cᵢ.

    If c is the least cᵢ, then dN/dt ≤ a - cN. So N ends at or below a/c, and never passes max(N(0), a/c).
    """
    change = _net_change(model, members)
    losses = [-change.diff(symbol(name)) for name in members]  # the cᵢ
    gain = change.xreplace({symbol(name): sympy.S.Zero for name in members})  # a
    is_linear = all(names_in(term) <= model.parameters.keys() for term in (gain, *losses))
    if not is_linear:
        return None

    total = " + ".join(members)
    start = sum(model.initial[name] for name in members)
    inflow = float(evaluate(gain, model.values))
    loss_rates = [float(evaluate(loss, model.values)) for loss in losses]
    least_rate = min(loss_rates)
    if inflow == 0 and not any(loss_rates):
        return Bound(members, start, None, f"{total} stays at {number(start)}.")
    if inflow <= 0 <= least_rate:
        return Bound(members, start, None, f"{total} never rises above its initial {number(start)}.")
    if not least_rate > 0:
        return None

    ceiling = inflow / least_rate
    formula = sympy.factor(gain / losses[int(np.argmin(loss_rates))])
    text = f"{total} ends at or below {as_text(formula)} = {number(ceiling)}"
    if start > ceiling * (1 + AT_CEILING_WITHIN):
        text += f". It starts above that, at {number(start)}."
    else:
        text += ", and never passes it."
    return Bound(members, max(start, ceiling), ceiling, text)


def _net_change(model: Model, members: tuple[str, ...]) -> Expression:
    """Return the derivative of these compartments' total: the flows into it from outside, less those out."""
    terms = []
    for flow in model.flows.values():
        enters = flow.target in members
        leaves = flow.source in members
        if enters and not leaves:
            terms.append(flow.rate)
        elif leaves and not enters:
            terms.append(-flow.rate)
    return sympy.expand(sympy.Add(*terms))
