"""Local stability of an equilibrium, by eigenvalues and, separately, by the Routh-Hurwitz criterion."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise, zip_longest
from typing import Literal

import mpmath
import numpy as np
from sympy import QQ
from sympy.polys.matrices import DomainMatrix

from calibrate.analysis.field import Field
from calibrate.common.arrays import Floats

MOST_PRECISE = 12  # rows for which eigenvalues are found to 60 digits: one may be 1e-21 of another
MOST_EXACT = 16  # rows for which the Routh array is built in exact fractions

Verdict = Literal["stable", "unstable", "marginal", "unknown"]


@dataclass(frozen=True)
class RouthHurwitz:
    coefficients: tuple[float, ...]  # of the characteristic polynomial, highest power first
    first_column: tuple[float, ...]  # of the Routh array, up to its first zero
    sign_changes: int  # the number of growing directions, if the column has no zero
    stable: bool


@dataclass(frozen=True)
class Equilibrium:
    state: dict[str, float]  # NaN for a tally that grows for ever
    verdict: Verdict
    eigenvalues: tuple[complex, ...]  # largest real part first, without the neutral directions
    neutral: int  # directions that lead to another equilibrium of the same kind, such as a larger population
    routh_hurwitz: RouthHurwitz | None

    @property
    def stable(self) -> bool:
        return self.verdict == "stable"

    @property
    def growth(self) -> float:
        """The largest real part of an eigenvalue."""
        return self.eigenvalues[0].real if self.eigenvalues else np.nan


def classify(field: Field, state: Floats) -> Equilibrium:
    named = dict(zip(field.model.compartments, state.tolist(), strict=True))
    matrix = reduced_jacobian(field, state[None])[0]
    neutral = len(state) - len(matrix)
    if not matrix.size or not np.isfinite(matrix).all():
        return Equilibrium(named, "unknown", (), neutral, None)
    values = sorted(_eigenvalues(matrix), key=lambda value: (-value.real, -value.imag))
    # Rounding in the rates blurs zero, on the scale of the slowest compartment's turnover.
    blur = 1e-12 * min(np.abs(np.diag(matrix))[np.diag(matrix) != 0], default=0.0)
    verdict: Verdict = (
        "stable" if values[0].real < -blur else "unstable" if values[0].real > blur else "marginal"
    )
    exact = routh_hurwitz(matrix) if len(matrix) <= MOST_EXACT else None
    return Equilibrium(named, verdict, tuple(values), neutral, exact)


def reduced_jacobian(field: Field, states: Floats, typical: Field | None = None) -> Floats:
    """The Jacobian at each state, without tallies and conserved totals, whose eigenvalues are all zero."""
    infected, active = field.among(field.model.infected), ~field.among(field.model.tallies)
    empty = infected & (not np.nansum(states[:, infected]))
    weights, pivots = (typical or field).conserved(active & ~empty, empty)
    active[pivots] = False
    jacobian = field.jacobian(np.nan_to_num(states))
    with np.errstate(all="ignore"):
        return np.asarray((jacobian - jacobian[..., pivots] @ weights)[:, active][..., active])


def _eigenvalues(matrix: Floats) -> list[complex]:
    if 1 < len(matrix) <= MOST_PRECISE:
        context = mpmath.mp.clone()
        context.dps = 60
        try:
            found = map(complex, context.eig(context.matrix(matrix.tolist()), right=False))
            return [complex(each.real, each.imag * (abs(each.imag) > 1e-12 * abs(each))) for each in found]
        except RuntimeError:  # its iteration may not converge on repeated eigenvalues
            pass
    return [complex(each) for each in np.linalg.eigvals(matrix)]


def routh_hurwitz(matrix: Floats) -> RouthHurwitz:
    rows = [[QQ(*entry.as_integer_ratio()) for entry in row] for row in matrix.tolist()]
    polynomial = DomainMatrix(rows, matrix.shape, QQ).charpoly()
    coefficients = [Fraction(int(each.numerator), int(each.denominator)) for each in polynomial]
    upper, lower = coefficients[::2], coefficients[1::2]
    column = [upper[0]]
    while lower:
        column.append(lower[0])
        if not lower[0]:
            break
        ratio = upper[0] / lower[0]
        upper, lower = lower, [a - ratio * b for a, b in zip_longest(upper[1:], lower[1:], fillvalue=0)]
    return RouthHurwitz(
        coefficients=tuple(map(_rounded, coefficients)),
        first_column=tuple(map(_rounded, column)),
        sign_changes=sum(a * b < 0 for a, b in pairwise(column)),
        stable=all(entry > 0 for entry in column),
    )


def _rounded(value: Fraction) -> float:
    return float(value) if abs(value) < 1e300 else np.inf if value > 0 else -np.inf
