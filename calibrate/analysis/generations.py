"""The matrices F and V as numbers, and what follows: a reproduction number, a generation time and a growth rate.

V⁻¹[i, j] is the mean time that a case who starts in compartment j spends in i. So the next-generation matrix
K = FV⁻¹ counts the infections of each kind that one case of each kind causes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibrate.analysis.batches import Values
from calibrate.analysis.next_generation import Matrices, entry_rows
from calibrate.common.arrays import Floats, Integers
from calibrate.models.evaluation import evaluate_matrix

MATRIX_AXES = (-1, -2)
# The relative change in K over which its spectral radius is differenced. Set by hand, near the cube root of
# the precision of a float, where a central difference is most accurate.
DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class Generations:
    """F and V for a batch, whose axes come first and broadcast. A result is NaN where it is undefined."""

    arrivals: Floats  # F, in the rows that new infections enter
    transitions: Floats  # V
    entries: list[int]  # those rows

    @classmethod
    def at(cls, matrices: Matrices, values: Values) -> "Generations":
        """Evaluate the symbolic matrices at a state and its parameters."""
        entries = entry_rows(matrices.arrivals)
        with np.errstate(all="ignore"):
            arrivals = evaluate_matrix(matrices.arrivals[entries, :], values)
            transitions = evaluate_matrix(matrices.transitions, values)
        return cls(arrivals, transitions, entries)

    @np.errstate(all="ignore")
    def number(self, growth: Any = 0.0) -> Floats:
        """Return the reproduction number R = ρ(FV⁻¹), where ρ is the spectral radius.

        With a `growth` rate r, return R(r) = ρ(F(V + rI)⁻¹), in which an infection caused after a time t counts
        as exp(-rt) of one.
        """
        discount = np.asarray(growth)[..., None, None] * self._identity
        sojourns = _sojourn_times(self.transitions + discount, self._new_cases)
        return _spectral_radius(self.arrivals @ sojourns)

    @np.errstate(all="ignore")
    def generation_time(self) -> Floats:
        """Return the mean time from an infection to those that it causes: T = -d log R(r) / dr at r = 0."""
        sojourns = _sojourn_times(self.transitions, self._new_cases)
        offspring = self.arrivals @ sojourns  # FV⁻¹
        offspring_by_age = self.arrivals @ _sojourn_times(self.transitions, sojourns)  # FV⁻²
        # To first order F(V + rI)⁻¹ = FV⁻¹ - rFV⁻², so a central difference in r needs no further solve.
        total_offspring = offspring.sum(MATRIX_AXES, keepdims=True)
        total_age = offspring_by_age.sum(MATRIX_AXES, keepdims=True)
        step = DIFFERENCE_STEP * total_offspring / total_age
        in_decline = _spectral_radius(offspring + step * offspring_by_age)
        in_growth = _spectral_radius(offspring - step * offspring_by_age)
        return np.asarray(np.log(in_decline / in_growth) / (2 * step[..., 0, 0]))

    def growth_rate(self) -> Floats:
        """Return the exponential growth rate r: the largest real part of an eigenvalue of F - V.

        Compartments that lead to no infection are left out. A long stay in hospital, say, would otherwise set
        the rate at which an epidemic declines.
        """
        jacobian = self._jacobian()
        is_defined = np.isfinite(jacobian).all(MATRIX_AXES)
        jacobian[~is_defined] = 0
        rows = _on_transmission_cycles(jacobian, self.entries)
        eigenvalues = np.linalg.eigvals(jacobian[..., rows[:, None], rows])
        return np.where(is_defined, eigenvalues.real.max(-1), np.nan)

    def alternates(self) -> bool:
        """Return whether no kind of case causes its own kind, as with hosts and vectors."""
        offspring = np.nan_to_num(self.arrivals @ _sojourn_times(self.transitions, self._new_cases))
        own_kind = np.diagonal(offspring, axis1=-2, axis2=-1)
        return bool(offspring.any() and not own_kind.any())

    def time_left(self, infected: list[Any]) -> Floats:
        """Return V⁻¹x: the total time that the x now infected will yet spend in each infected compartment."""
        cases = np.stack(np.broadcast_arrays(*infected), -1)
        return _sojourn_times(self.transitions, cases[..., None])[..., 0]

    @np.errstate(all="ignore")
    def stretched(self, growth: Floats, factor: Any) -> Floats:
        """Return the factor on R if all durations were `factor` times as long, at the same growth rate.

        The Euler-Lotka equation is R = 1 / M(-r), where M is the moment generating function of the generation
        time (Wallinga and Lipsitch, 2007). Here M(-r) = R(r) / R. Durations k times as long turn M(-r) into
        M(-kr), so R becomes R / R(kr).
        """
        return np.asarray(1 / self.number(growth * factor))

    def _jacobian(self) -> Floats:
        """Return F - V, with all of F's rows."""
        batch = self.arrivals.shape[:-2]
        jacobian = np.zeros(np.broadcast_shapes((*batch, 1, 1), self.transitions.shape))
        jacobian[..., self.entries, :] = self.arrivals
        jacobian -= self.transitions
        return jacobian

    @property
    def _identity(self) -> Floats:
        return np.eye(self.transitions.shape[-1])

    @property
    def _new_cases(self) -> Floats:
        """A column for each compartment that new infections enter, with one case in it."""
        return self._identity[:, self.entries]


def _sojourn_times(transitions: Floats, cases: Floats) -> Floats:
    """Return V⁻¹ times each column of cases, or NaN for a member in which some infection never ends."""
    # The identity stands in for an unusable matrix, which would make NumPy refuse the whole batch.
    identity = np.eye(transitions.shape[-1])
    is_finite = np.isfinite(transitions).all(MATRIX_AXES, keepdims=True)
    # If every infection ends, V is a non-singular M-matrix, whose determinant is positive.
    sign = np.linalg.slogdet(np.where(is_finite, transitions, identity)).sign
    is_defined = is_finite & (sign[..., None, None] > 0)
    times = np.linalg.solve(np.where(is_defined, transitions, identity), cases)
    return np.where(is_defined, times, np.nan)


def _spectral_radius(matrix: Floats) -> Floats:
    """Return the largest modulus of an eigenvalue, or NaN for a matrix that is not finite or is one negative number."""
    is_finite = np.asarray(np.isfinite(matrix).all(MATRIX_AXES))
    if matrix.shape[-1] == 1:
        radius = matrix[..., 0, 0]
    else:
        eigenvalues = np.linalg.eigvals(np.where(is_finite[..., None, None], matrix, 0))
        radius = np.abs(eigenvalues).max(-1)
    return np.where(is_finite & (radius >= 0), radius, np.nan)


def _on_transmission_cycles(jacobian: Floats, entries: list[int]) -> Integers:
    """Return the rows that new infections enter, and those that both follow from and lead back to one of them."""
    size = jacobian.shape[-1]
    is_linked = jacobian.reshape(-1, size, size).any(axis=0)
    _, cycles = connected_components(is_linked, connection="strong")
    return np.flatnonzero(np.isin(cycles, cycles[entries]))
