"""Attribute a flow to the infected people who cause it, in any state.

A slope at zero cases says what the first case does. Once incidence saturates, the thousandth does less, so Rt
needs per-case rates: coefficients cⱼ, which may themselves depend on the infected compartments xⱼ, with

    flow = Σ cⱼ xⱼ.

For example, βSI / (1 + aI) has the one coefficient βS / (1 + aI). What the flow would be with nobody infected,
such as imports, is attributed to no case.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy

from calibrate.models.expressions import Expression

Coefficients = dict[Expression, Expression]  # by the symbol of an infected compartment
Causes = frozenset[Expression]  # symbols of infected compartments


class _Claim(NamedTuple):
    """How well one factor of a product accounts for the product's cause. Earlier fields count for more."""

    vanishes: bool  # it is zero when nobody is infected
    rises_with_cases: bool
    has_causes: bool
    has_likely_cause: bool
    is_compartment: bool


class Attribution:
    """Splits the rates of one model into per-case rates.

    Results are kept for each subexpression, since the flows of a stratified model have long sums in common.
    """

    def __init__(
        self, infected: Sequence[Expression], slopes_at_zero: Callable[[Expression], Coefficients]
    ) -> None:
        self._infected = infected
        self._slopes_at_zero = slopes_at_zero
        self._no_infection = dict.fromkeys(infected, sympy.S.Zero)
        self._known_rates: dict[tuple[Expression, Causes], Coefficients] = {}
        self._known_to_vanish: dict[Expression, bool] = {}

    def per_case(self, rate: Expression, likely: Causes) -> Coefficients:
        """Return the coefficients cⱼ of a rate. Where two compartments could each cause it, a `likely` one does."""
        key = (rate, likely)
        if key not in self._known_rates:
            self._known_rates[key] = self._split(rate, likely)
        return self._known_rates[key]

    def _split(self, part: Expression, likely: Causes) -> Coefficients:
        if not self._involves_infection(part) or _is_divisor(part):
            return {}
        if part.is_Symbol:
            return {part: sympy.S.One}
        if part.is_Pow and not self._involves_infection(part.exp):
            # uᵖ = uᵖ⁻¹ · u
            return _scaled(self.per_case(part.base, likely), part.base ** (part.exp - 1))
        if part.is_Mul:
            return self._split_product(part, likely)
        if part.is_Add and not self._terms_cancel(part):
            return self._split_sum(part, likely)
        return self._split_curve(part)

    def _split_product(self, product: Expression, likely: Causes) -> Coefficients:
        """One factor carries the cause. The others, such as S/N or 1/(1 + aI), keep their present values."""
        carrier = max(product.args, key=lambda factor: self._claim(factor, likely))
        others = sympy.Mul(*(factor for factor in product.args if factor is not carrier))
        return _scaled(self.per_case(carrier, likely), others)

    def _split_sum(self, total: Expression, likely: Causes) -> Coefficients:
        """A compartment's coefficient in a sum is the sum of its coefficients in the terms."""
        terms = [self.per_case(term, likely) for term in total.args]
        causes = dict.fromkeys(cause for term in terms for cause in term)
        return {cause: sympy.Add(*(term.get(cause, 0) for term in terms)) for cause in causes}

    def _split_curve(self, curve: Expression) -> Coefficients:
        """Divide the rise of a curve g, such as 1 - exp(-aI), in proportion to its slopes wⱼ at zero.

        That is cⱼ = wⱼ (g(x) - g(0)) / Σ wₖ xₖ.
        """
        weights = {cause: slope for cause, slope in self._slopes_at_zero(curve).items() if slope != 0}
        has_infinite_slope = any(slope.has(sympy.zoo, sympy.nan) for slope in weights.values())
        if not weights or has_infinite_slope:
            # The slopes give no proportions, so every case counts alike.
            weights = {cause: sympy.S.One for cause in self._infected if curve.has(cause)}
        weighted_cases = sympy.Add(*(weight * cause for cause, weight in weights.items()))
        rise = curve - curve.xreplace(self._no_infection)
        return _scaled(weights, rise / weighted_cases)

    def _claim(self, factor: Expression, likely: Causes) -> _Claim:
        coefficients = self.per_case(factor, likely)
        return _Claim(
            vanishes=self._vanishes(factor),
            rises_with_cases=any(not rate.could_extract_minus_sign() for rate in coefficients.values()),
            has_causes=bool(coefficients),
            has_likely_cause=not likely.isdisjoint(coefficients),
            is_compartment=factor.is_Symbol,
        )

    def _involves_infection(self, part: Expression) -> bool:
        return not part.free_symbols.isdisjoint(self._no_infection)

    def _terms_cancel(self, total: Expression) -> bool:
        """Whether a sum is zero with nobody infected although its terms are not, as 1 - exp(-aI) is."""
        return self._vanishes(total) and not all(map(self._vanishes, total.args))

    def _vanishes(self, part: Expression) -> bool:
        """Whether an expression is zero because nobody is infected."""
        if part not in self._known_to_vanish:
            self._known_to_vanish[part] = self._is_zero_without_infection(part)
        return self._known_to_vanish[part]

    def _is_zero_without_infection(self, part: Expression) -> bool:
        if part.is_Pow:
            return self._vanishes(part.base) and not _is_divisor(part)
        if part.is_Mul:
            return any(map(self._vanishes, part.args))
        if part.is_Add and all(map(self._vanishes, part.args)):
            return True
        return self._involves_infection(part) and bool(part.xreplace(self._no_infection) == 0)


def _is_divisor(part: Expression) -> bool:
    """Whether this is a negative power, which is how SymPy writes division."""
    return bool(part.is_Pow and part.exp.could_extract_minus_sign())


def _scaled(coefficients: Coefficients, factor: Expression) -> Coefficients:
    return {cause: coefficient * factor for cause, coefficient in coefficients.items()}
