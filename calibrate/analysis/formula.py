"""R0 as a formula that can be read, where one can be found with bounded effort."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from calibrate.analysis.symbolic_limit import within_limit
from calibrate.analysis.symbolic_r0 import (
    TOO_LONG,
    SymbolicEquilibrium,
    at_equilibrium,
    solve_disease_free,
    spectral_radius,
)
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import Model
from calibrate.models.notation import as_latex

# All set by hand.
AGREES_WITHIN = 1e-6  # the relative difference allowed between the formula and the numerical R0
TINY = 1e-300  # the absolute difference allowed, where R0 is zero
CALLS_FOR_TIDYING = 200_000  # a limit on symbolic work
EXTRA_OPERATIONS = 6  # by which a formula may grow, to be rid of S° and the like


@dataclass(frozen=True)
class Formula:
    """R0 as a formula. In it, S° is S at the disease-free equilibrium, and N° a total that the model conserves.

    Attributes:
        expression: R0, as a SymPy expression.
        where: What each name with a ° in it stands for: a formula, or else a number.
        is_closed: Whether the numbers in `where` stay as they are when a parameter changes.

    Example:
        >>> formula = calibrate.analyze("sir").formula
        >>> formula.expression
        beta/gamma
    """

    expression: Expression
    where: dict[str, Expression]
    is_closed: bool

    @property
    def expanded(self) -> Expression:
        """The formula in the parameters alone, as a SymPy expression."""
        meanings = {symbol(name): value for name, value in self.where.items()}
        # Twice, since S° may itself be written in N°.
        return self.expression.xreplace(meanings).xreplace(meanings)

    @property
    def latex(self) -> str:
        """The formula in LaTeX, followed by what its names stand for."""
        meanings = [f"{as_latex(symbol(name))} = {as_latex(value)}" for name, value in self.where.items()]
        return r", \quad ".join([f"R_0 = {as_latex(self.expression)}", *meanings])


def r0_formula(model: Model, state: Mapping[str, float], r0: float) -> Formula | str:
    """Return R0's formula, checked against the number `r0` at the disease-free `state`, or why there is none."""
    radius = within_limit(lambda: spectral_radius(model))
    if radius is None:
        return TOO_LONG
    if isinstance(radius, str):
        return radius

    equilibrium = within_limit(lambda: solve_disease_free(model, state))
    if equilibrium is not None:
        # If the initial state follows from formulas, a conserved total may change with the parameters.
        is_closed = not (equilibrium.totals and model.starts)
        formula = _assemble(model, radius, equilibrium, is_closed=is_closed)
        if _agrees(formula, model, r0):
            return formula

    # Failing that, the equilibrium is given as numbers.
    numbers = {name: sympy.Float(level) if level else sympy.S.Zero for name, level in state.items()}
    formula = _assemble(model, radius, SymbolicEquilibrium(numbers, totals={}), is_closed=False)
    if _agrees(formula, model, r0):
        return formula
    return "the one found does not hold at these values"


def _agrees(formula: Formula, model: Model, r0: float) -> bool:
    with np.errstate(all="ignore"):
        value = evaluate(formula.expanded, model.values)
    return math.isclose(value, r0, rel_tol=AGREES_WITHIN, abs_tol=TINY)


def _assemble(
    model: Model, radius: Expression, equilibrium: SymbolicEquilibrium, *, is_closed: bool
) -> Formula:
    """Write the spectral radius with S° and the like, unless putting their formulas in is about as short."""
    levels = {name: _without_switches(level, model) for name, level in equilibrium.levels.items()}
    marked = {
        symbol(name): level if level == 0 else symbol(at_equilibrium(name)) for name, level in levels.items()
    }
    expression = _tidy(_without_switches(radius, model).xreplace(marked))
    used = names_in(expression)
    where = {
        at_equilibrium(name): _tidy(level) for name, level in levels.items() if at_equilibrium(name) in used
    }

    if is_closed:
        written_out = _tidy(expression.xreplace({symbol(name): level for name, level in where.items()}))
        if sympy.count_ops(written_out) <= sympy.count_ops(expression) + EXTRA_OPERATIONS:
            expression = written_out
            where = {}

    used = names_in(expression).union(*map(names_in, where.values()))
    totals = {name: size for name, size in equilibrium.totals.items() if name in used}
    return Formula(expression, where | totals, is_closed)


def _without_switches(expression: Expression, model: Model) -> Expression:
    """Replace each switch that depends on parameters alone by the branch that the model's values take.

    A rate with min(I, K) leaves min(0, K) and a step in K at zero cases. The sign of K settles both.
    """

    def is_switch(part: Expression) -> bool:
        is_kink = isinstance(part, sympy.Min | sympy.Max) and 0 in part.args
        is_step = isinstance(part, sympy.Heaviside | sympy.sign)
        return (is_kink or is_step) and names_in(part) <= model.values.keys()

    def branch_taken(switch: Expression) -> Expression:
        value = float(evaluate(switch, model.values))
        if isinstance(switch, sympy.Min | sympy.Max):
            taken = (branch for branch in switch.args if evaluate(branch, model.values) == value)
            return next(taken, switch)
        return sympy.nsimplify(value)

    return expression.replace(is_switch, branch_taken)


def _tidy(expression: Expression) -> Expression:
    """Return the shortest of a few forms. Sums are kept whole, since multiplying them out hides the biology."""

    def factored_forms() -> list[Expression]:
        factored = sympy.factor_terms(expression)
        return [factored, sympy.factor_terms(sympy.together(factored))]

    forms = within_limit(factored_forms, CALLS_FOR_TIDYING) or []
    shortest = min([*forms, expression], key=sympy.count_ops)
    return shortest.replace(lambda part: part.is_Mul, _with_complements)


def _with_complements(product: Expression) -> Expression:
    """Return a product with its factors such as p - 1 turned into 1 - p, which SymPy writes as -(p - 1)."""
    backwards = [factor for factor in product.args if factor.is_Add and factor.as_coeff_Add()[0] < 0]
    if not backwards:
        return product
    factors = [-factor if factor in backwards else factor for factor in product.args]
    return sympy.Mul((-1) ** len(backwards), *factors)
