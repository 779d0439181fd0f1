"""Whether compartments stay at or above zero, and what bounds the population."""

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


@dataclass(frozen=True)
class Positivity:
    verdict: Literal["proved", "not contradicted", "violated"]
    text: str


@dataclass(frozen=True)
class Bound:
    compartments: tuple[str, ...]
    limit: float | None  # what their total can never pass, from the model's initial state
    ceiling: float | None  # what it ends at or below, from any state
    text: str


def positivity(model: Model) -> Positivity:
    """A solution stays non-negative if no compartment can fall while it is empty."""
    field, falling = Field(model, {}), []
    for column, name in enumerate(model.compartments):
        rates = field.rates(field.trial_states() * ~field.among([name]))
        moves = field.moves[:, column]
        with np.errstate(all="ignore"):
            if (rates @ moves < -1e-12 * np.abs(rates) @ np.abs(moves)).any():
                falling.append(name)
    if falling:
        text = f"{listed(falling)} can fall below zero: a flow out goes on when the compartment is empty."
        return Positivity("violated", text)
    if within_limit(lambda: _is_proved(model), 500_000):
        text = "No compartment can fall below zero: when one is empty, its outflows stop and no inflow is negative."
        return Positivity("proved", text)
    return Positivity(
        "not contradicted", "No empty compartment fell in the states tried. That is not a proof."
    )


def _is_proved(model: Model) -> bool:
    known = {symbol(name): sympy.Rational(each.value) for name, each in model.parameters.items()}
    known |= {
        symbol(name): sympy.Dummy(positive=True)
        for name in (*model.compartments, TIME)
        if name not in model.parameters
    }

    def when_empty(rate: Expression, name: str) -> Expression:
        return rate.xreplace({symbol(name): sympy.S.Zero}).xreplace(known)

    return all(
        (not flow.source or when_empty(flow.rate, flow.source).is_nonpositive)
        and (not flow.target or when_empty(flow.rate, flow.target).is_nonnegative)
        for flow in model.flows.values()
    )


def bounds(model: Model) -> list[Bound]:
    """One for each group of people, or of hosts and of vectors."""
    found = []
    for group in model.groups:
        members = tuple(name for name in group if name in model.people)
        living = tuple(name for name in members if name not in model.tallies)
        if living:
            tries = (within_limit(partial(_bound, model, each), 300_000) for each in (members, living))
            none = f"No bound was found on {' + '.join(members)}: it may grow, or its growth is not linear."
            found.append(next(filter(None, tries), Bound(members, None, None, none)))
    return found


def _bound(model: Model, members: tuple[str, ...]) -> Bound | None:
    """If the total N changes by a - sum(c_i x_i), and no c_i is below c, then dN/dt is at most a - cN."""
    crossing = (
        flow.rate * ((flow.target in members) - (flow.source in members)) for flow in model.flows.values()
    )
    change = sympy.expand(sympy.Add(*crossing))
    losses = [-change.diff(symbol(name)) for name in members]
    gain = change.xreplace({symbol(name): sympy.S.Zero for name in members})
    if not set().union(*map(names_in, [gain, *losses])) <= set(model.parameters):
        return None
    total, start = " + ".join(members), sum(model.initial[name] for name in members)
    inflow, rates = float(evaluate(gain, model.values)), [float(evaluate(c, model.values)) for c in losses]
    if not inflow and not any(rates):
        return Bound(members, start, None, f"{total} stays at {number(start)}.")
    if inflow <= 0 <= min(rates):
        return Bound(members, start, None, f"{total} never rises above its initial {number(start)}.")
    if not min(rates) > 0:
        return None
    formula, ceiling = sympy.factor(gain / losses[int(np.argmin(rates))]), inflow / min(rates)
    text = f"{total} ends at or below {as_text(formula)} = {number(ceiling)}"
    text += (
        f". It starts above that, at {number(start)}."
        if start > ceiling * (1 + 1e-9)
        else ", and never passes it."
    )
    return Bound(members, max(start, ceiling), ceiling, text)
