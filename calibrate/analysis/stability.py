"""Local stability of an equilibrium, by eigenvalues and, separately, by the Routh-Hurwitz criterion.

An equilibrium is locally asymptotically stable if every eigenvalue of its Jacobian has a negative real part.
"""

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

# All set by hand. The two limits on a matrix's size bound the time that is taken.
DIGITS = 60  # to which eigenvalues are found, since one may be 1e-21 of another
MOST_PRECISE = 12  # rows for which they are
MOST_EXACT = 16  # rows for which the Routh array is built in exact fractions
ROUNDING = 1e-12  # relative: a smaller real or imaginary part is taken for zero
LARGEST_FLOAT = 1e300  # a larger fraction is given as infinite

Verdict = Literal["stable", "unstable", "marginal", "unknown"]


@dataclass(frozen=True)
class RouthHurwitz:
    """The Routh-Hurwitz test of an equilibrium, worked out in exact fractions.

    Attributes:
        coefficients: Those of the Jacobian's characteristic polynomial, highest power first.
        first_column: The first column of the Routh array, up to its first zero.
        sign_changes: How often that column changes sign. If it has no zero, this is the number of eigenvalues
            with a positive real part.
        stable: Whether the whole column is positive.
    """

    coefficients: tuple[float, ...]
    first_column: tuple[float, ...]
    sign_changes: int
    stable: bool


@dataclass(frozen=True)
class Equilibrium:
    """An equilibrium of a model, and its local stability.

    Attributes:
        state: The level of each compartment. It is NaN for a tally that grows for ever, such as of the dead.
        verdict: "stable", "unstable", or "marginal" if the leading eigenvalue's real part is zero. It is
            "unknown" if the Jacobian is not finite or has only neutral directions.
        eigenvalues: Those of the Jacobian without the neutral directions, largest real part first.
        neutral: How many directions lead to another equilibrium of the same kind, such as a larger population.
        routh_hurwitz: The Routh-Hurwitz test. It is None for over 16 eigenvalues, or an unknown verdict.

    Example:
        >>> equilibrium = calibrate.analyze("sir").disease_free
        >>> equilibrium.state
        {'S': 1000.0, 'I': 0.0, 'R': 0.0}
        >>> equilibrium.verdict, equilibrium.growth
        ('unstable', 0.25)
    """

    state: dict[str, float]
    verdict: Verdict
    eigenvalues: tuple[complex, ...]
    neutral: int
    routh_hurwitz: RouthHurwitz | None

    @property
    def stable(self) -> bool:
        """Whether the equilibrium is locally asymptotically stable."""
        return self.verdict == "stable"

    @property
    def growth(self) -> float:
        """The largest real part of an eigenvalue, at which rate a small disturbance grows. NaN if there is none."""
        return self.eigenvalues[0].real if self.eigenvalues else np.nan


def classify(field: Field, state: Floats) -> Equilibrium:
    """Return the equilibrium at this state, with its local stability."""
    levels = dict(zip(map(str, field.model.compartments), state.tolist(), strict=True))
    jacobian = reduced_jacobian(field, state[None])[0]
    neutral = len(state) - len(jacobian)
    if not jacobian.size or not np.isfinite(jacobian).all():
        return Equilibrium(levels, "unknown", (), neutral, None)
    eigenvalues = sorted(_eigenvalues(jacobian), key=lambda value: (-value.real, -value.imag))
    verdict = _verdict(eigenvalues[0].real, jacobian)
    exact_test = routh_hurwitz(jacobian) if len(jacobian) <= MOST_EXACT else None
    return Equilibrium(levels, verdict, tuple(eigenvalues), neutral, exact_test)


def _verdict(growth: float, jacobian: Floats) -> Verdict:
    # Rounding in the rates blurs zero, on the scale of the slowest compartment's turnover.
    turnover = np.abs(np.diag(jacobian))
    margin = ROUNDING * min(turnover[turnover != 0], default=0.0)
    if growth < -margin:
        return "stable"
    if growth > margin:
        return "unstable"
    return "marginal"


def reduced_jacobian(field: Field, states: Floats, typical: Field | None = None) -> Floats:
    """Return the Jacobian at each state, without tallies and conserved totals, whose eigenvalues are all zero.

    Where `field` has arrays of values, `typical` has numbers, and shows which totals are conserved.
    """
    infected = field.among(field.model.infected)
    active = ~field.among(field.model.tallies)
    # More may be conserved without infection: in SIR, both S and R are.
    is_disease_free = np.nansum(states[:, infected]) == 0
    empty = infected & is_disease_free
    weights, pivots = (typical or field).conserved(active & ~empty, empty)
    active[pivots] = False
    jacobian = field.jacobian(np.nan_to_num(states))
    with np.errstate(all="ignore"):
        # A total fixes its pivot p by xₚ = total - Σ wⱼ xⱼ, so the slope in xⱼ gains -wⱼ times the slope in xₚ.
        substituted = jacobian - jacobian[..., pivots] @ weights
    return np.asarray(substituted[:, active][..., active])


def _eigenvalues(matrix: Floats) -> list[complex]:
    """Return a matrix's eigenvalues, found to many digits if it is small."""
    if 1 < len(matrix) <= MOST_PRECISE:
        context = mpmath.mp.clone()
        context.dps = DIGITS
        try:
            precise = context.eig(context.matrix(matrix.tolist()), right=False)
        except RuntimeError:  # its iteration may not converge on repeated eigenvalues
            pass
        else:
            return [_real_if_nearly(complex(value)) for value in precise]
    return [complex(value) for value in np.linalg.eigvals(matrix)]


def _real_if_nearly(value: complex) -> complex:
    if abs(value.imag) > ROUNDING * abs(value):
        return value
    return complex(value.real, value.imag * 0.0)


def routh_hurwitz(matrix: Floats) -> RouthHurwitz:
    """Test whether every eigenvalue of a matrix has a negative real part, without finding any of them."""
    coefficients = _characteristic_polynomial(matrix)
    column = _routh_first_column(coefficients)
    return RouthHurwitz(
        coefficients=tuple(map(_as_float, coefficients)),
        first_column=tuple(map(_as_float, column)),
        sign_changes=sum(above * below < 0 for above, below in pairwise(column)),
        stable=all(entry > 0 for entry in column),
    )


def _characteristic_polynomial(matrix: Floats) -> list[Fraction]:
    """Return the exact coefficients of det(λI - matrix), highest power first."""
    rows = [[QQ(*entry.as_integer_ratio()) for entry in row] for row in matrix.tolist()]
    coefficients = DomainMatrix(rows, matrix.shape, QQ).charpoly()
    return [Fraction(int(value.numerator), int(value.denominator)) for value in coefficients]


def _routh_first_column(coefficients: list[Fraction]) -> list[Fraction]:
    """Return the first column of the Routh array, up to its first zero.

    The first two rows take the coefficients in turn. Below rows a and b comes cₖ = aₖ₊₁ - (a₀ / b₀) bₖ₊₁.
    """
    upper = coefficients[::2]
    lower = coefficients[1::2]
    column = [upper[0]]
    while lower:
        column.append(lower[0])
        if lower[0] == 0:
            break
        ratio = upper[0] / lower[0]
        next_row = [a - ratio * b for a, b in zip_longest(upper[1:], lower[1:], fillvalue=0)]
        upper = lower
        lower = next_row
    return column


def _as_float(value: Fraction) -> float:
    if abs(value) < LARGEST_FLOAT:
        return float(value)
    return np.inf if value > 0 else -np.inf
