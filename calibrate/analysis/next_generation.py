"""The symbolic matrices F and V of the next-generation method (van den Driessche and Watmough, 2002).

The infected compartments x change by dx/dt = (F - V) x. For one case in compartment j:

- F[i, j] is the rate at which it causes new infections in compartment i.
- V[i, j] is the net rate at which it causes other moves out of i, such as progression, recovery and death.

For R0 these are slopes at zero cases. For Rt they are the per-case rates of `incidence`.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import sympy

from calibrate.analysis.incidence import Attribution, Coefficients
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import Flow, Model


class Matrices(NamedTuple):
    """Rows and columns are in the order of the model's `infected`."""

    arrivals: Expression  # F
    transitions: Expression  # V


class Linearisation(NamedTuple):
    """An expression to first order in the infected compartments, where nobody is infected."""

    value: Expression
    slopes: Coefficients


@lru_cache(maxsize=64)
def for_first_case(model: Model) -> Matrices:
    """Return F and V for one case brought into a state that has none. They give R0.

    Population totals such as N are held at their value in that state, so SIR gives βS / (γN).
    """
    infected = [symbol(name) for name in model.infected]
    linearise = _lineariser(model)
    stand_ins: dict[Expression, Expression] = {}  # a constant for each population total

    def is_total(part: Expression) -> bool:
        return bool(part.is_Add and all(term.is_Symbol and term.name in model.people for term in part.args))

    def held_constant(total: Expression) -> Expression:
        if names_in(total) <= set(model.infected):  # such as I + A, which is no population
            return total
        return stand_ins.setdefault(total, sympy.Dummy(real=True))

    def slopes(flow: Flow, _is_infection: bool) -> Coefficients:
        rate = flow.rate.replace(is_total, held_constant)
        if not rate.has(*infected):
            # A rate such as births * (I + R) depends on the infected through its total alone.
            rate = flow.rate
        totals = {stand_in: total for total, stand_in in stand_ins.items()}
        return {cause: slope.xreplace(totals) for cause, slope in linearise(rate).slopes.items()}

    return _matrices(model, slopes)


@lru_cache(maxsize=64)
def for_each_case(model: Model) -> Matrices:
    """Return F and V for each of the cases in any state. They give Rt, even where incidence saturates."""

    def per_case(flow: Flow, is_infection: bool) -> Coefficients:
        return per_case_rates(model, flow.rate, flow.source, is_infection=is_infection)

    return _matrices(model, per_case)


def per_case_rates(
    model: Model, rate: Expression, source: str | None, *, is_infection: bool = False
) -> Coefficients:
    """Return the rate of a flow out of `source` for each case in each infected compartment.

    Where the rate could be read either way, an infection is attributed to other people than those who are
    infected by it, and any other move to those who move.
    """
    if is_infection:
        likely = [name for name in model.infected if name != source]
    else:
        likely = [name for name in model.infected if name == source]
    return _attribution(model).per_case(rate, frozenset(map(symbol, likely)))


def entry_rows(arrivals: Expression) -> list[int]:
    """Return the rows of F that new infections enter, or the first row if there are none.

    These are the states at infection. FV⁻¹ has the same non-zero eigenvalues when it is cut down to their rows
    and columns (Diekmann, Heesterbeek and Roberts, 2010).
    """
    rows = {row for row, _ in arrivals.todok()}
    return sorted(rows) or [0]


def _matrices(model: Model, coefficients: Callable[[Flow, bool], Coefficients]) -> Matrices:
    """Add up F and V flow by flow. `coefficients` is told whether it is asked about new infections."""
    index: dict[str, int] = {name: position for position, name in enumerate(model.infected)}
    arrivals = sympy.zeros(len(index))
    transitions = sympy.zeros(len(index))
    for flow in model.flows.values():
        if flow.source in index:
            for cause, rate in coefficients(flow, False).items():
                transitions[index[flow.source], index[cause.name]] += rate
        if flow.target in index:
            for cause, rate in coefficients(flow, flow.new_infection).items():
                cell = (index[flow.target], index[cause.name])
                if flow.new_infection:
                    arrivals[cell] += rate
                else:
                    transitions[cell] -= rate
    return Matrices(arrivals, transitions)


@lru_cache(maxsize=64)
def _attribution(model: Model) -> Attribution:
    infected = [symbol(name) for name in model.infected]
    linearise = _lineariser(model)
    return Attribution(infected, lambda part: linearise(part).slopes)


def _lineariser(model: Model) -> Callable[[Expression], Linearisation]:
    """Return a function that linearises an expression in all the infected compartments, in one pass.

    SymPy's `jacobian` makes a pass for each variable, which takes minutes with many age groups.
    """
    infected = {symbol(name) for name in model.infected}

    @cache
    def linearise(expression: Expression) -> Linearisation:
        if expression in infected:
            return Linearisation(sympy.S.Zero, {expression: sympy.S.One})
        if expression.free_symbols.isdisjoint(infected):
            return Linearisation(expression, {})
        return _chain_rule(expression.func, list(map(linearise, expression.args)))

    return linearise


def _chain_rule(function: Any, arguments: list[Linearisation]) -> Linearisation:
    """Linearise f(u₁, u₂, ...) from its arguments: ∂f/∂x = Σ (∂f/∂uₖ)(∂uₖ/∂x)."""
    values = [argument.value for argument in arguments]
    terms: dict[Expression, list[Expression]] = defaultdict(list)
    for position, argument in enumerate(arguments):
        if not argument.slopes:
            continue
        outer_slope = _partial_derivative(function, values, position)
        for compartment, inner_slope in argument.slopes.items():
            terms[compartment].append(outer_slope * inner_slope)
    slopes = {compartment: sympy.Add(*products) for compartment, products in terms.items()}
    return Linearisation(function(*values), slopes)


def _partial_derivative(function: Any, values: list[Expression], position: int) -> Expression:
    """Return the slope of a SymPy function in the argument at `position`, at these values."""
    if function is sympy.Add:
        return sympy.S.One
    before = values[:position]
    after = values[position + 1 :]
    if function is sympy.Mul:
        return sympy.Mul(*before, *after)
    argument = sympy.Dummy(real=True)
    # SymPy writes the slope of uᵖ as p uᵖ / u, which is 0/0 at zero until the powers are joined.
    slope = sympy.powsimp(function(*before, argument, *after).diff(argument))
    return slope.xreplace({argument: values[position]})
