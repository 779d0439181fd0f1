"""Set what a paper prints beside what its model gives."""

import math
from dataclasses import dataclass
from decimal import Decimal

from calibrate.papers.cases import Cases
from calibrate.papers.experiments import PRINTED, Check

FORMULA_TOLERANCE = 1e-6  # relative. Set by hand: above rounding error, and below the effect of a wrong term.


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. Its fields are the columns of checks.csv."""

    where: str  # in the paper
    what: str
    printed: str
    computed: float
    agrees: bool
    reason: str  # for a difference, if one is known

    @property
    def shown(self) -> str:
        """The computed value, as text."""
        return _as_text(self.computed)


def audit(check: Check, cases: Cases) -> Finding:
    """Compute what a check asks for, and compare it with the paper's number or formula."""
    case = cases.at(check)
    computed = case.value(check.compute)
    if check.over is not None:
        divisor = cases.at(check, check.over).value(check.compute)
        computed = computed / divisor if divisor else math.nan

    if check.formula:
        by_formula = case.value(check.formula)
        printed = f"{_as_text(by_formula)} by its formula"
        agrees = math.isclose(computed, by_formula, rel_tol=FORMULA_TOLERANCE)
    else:
        printed = check.printed or ""
        agrees = _agrees_with(printed, computed)
    return Finding(check.where, check.what, printed, computed, agrees, check.reason)


def _agrees_with(printed: str, computed: float) -> bool:
    """Whether the computed value meets a printed bound, or rounds to a printed number."""
    match = PRINTED.fullmatch(printed)
    assert match
    value = float(match["number"])
    if match["relation"] == ">":
        return computed > value
    if match["relation"] == "<":
        return computed < value
    # Decimal keeps trailing zeros, so the last digit of "1.4280" is worth 0.0001.
    last_digit = 10.0 ** int(Decimal(match["number"]).as_tuple().exponent)
    return abs(computed - value) <= 0.5 * last_digit


def _as_text(value: float) -> str:
    """Return a value to seven digits, or in full if it is of the size of a population."""
    if math.isnan(value):
        return "undefined"
    if 1e6 <= abs(value) < 1e10:
        return f"{value:,.0f}"
    return f"{value:.7g}"
