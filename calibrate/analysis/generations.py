"""The next-generation matrices as numbers, and what follows: a reproduction number, a generation time and growth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibrate.analysis.next_generation import Matrices, entry_rows
from calibrate.common.arrays import Floats
from calibrate.models.evaluation import evaluate_matrix


@dataclass(frozen=True)
class Generations:
    """Leading axes are a batch, and broadcast. Results are NaN for a member in which they are undefined."""

    arrivals: Floats  # F, in the rows that new infections enter
    transitions: Floats  # V
    entries: list[int]

    @classmethod
    def at(cls, matrices: Matrices, values: Mapping[str, Any]) -> "Generations":
        arrivals, transitions = matrices
        entries = entry_rows(arrivals)
        with np.errstate(all="ignore"):
            f, v = evaluate_matrix(arrivals[entries, :], values), evaluate_matrix(transitions, values)
        return cls(f, v, entries)

    @np.errstate(all="ignore")
    def number(self, growth: Any = 0.0) -> Floats:
        """The spectral radius of FV⁻¹. With `growth`, an infection t days on counts as exp(-growth t) of one."""
        discount = np.asarray(growth)[..., None, None] * self._identity
        return _radius(self.arrivals @ _solve(self.transitions + discount, self._identity[:, self.entries]))

    @np.errstate(all="ignore")
    def generation_time(self) -> Floats:
        """The mean time from an infection to those that it causes: minus the slope of log `number` at no growth."""
        stays = _solve(self.transitions, self._identity[:, self.entries])
        caused, delayed = self.arrivals @ stays, self.arrivals @ _solve(self.transitions, stays)
        step = 1e-5 * caused.sum((-1, -2), keepdims=True) / delayed.sum((-1, -2), keepdims=True)
        rise = np.log(_radius(caused + step * delayed) / _radius(caused - step * delayed))
        return np.asarray(rise / (2 * step[..., 0, 0]))

    def growth_rate(self) -> Floats:
        """The leading eigenvalue of F - V, without the compartments that lead to no infection."""
        change = np.zeros(np.broadcast_shapes((*self.arrivals.shape[:-2], 1, 1), self.transitions.shape))
        change[..., self.entries, :] = self.arrivals
        change -= self.transitions
        defined = np.isfinite(change).all((-1, -2))
        change[~defined] = 0
        linked = change.reshape(-1, *self._identity.shape).any(axis=0)
        cycles = connected_components(linked, connection="strong")[1]
        kept = np.flatnonzero(np.isin(cycles, cycles[self.entries]))
        return np.where(defined, np.linalg.eigvals(change[..., kept[:, None], kept]).real.max(-1), np.nan)

    def alternates(self) -> bool:
        """Whether no kind of case causes its own kind, as with hosts and vectors."""
        caused = np.nan_to_num(self.arrivals @ _solve(self.transitions, self._identity[:, self.entries]))
        return bool(caused.any() and not np.diagonal(caused, axis1=-2, axis2=-1).any())

    def days_left(self, infected: list[Any]) -> Floats:
        """The days that those now infected will yet spend in each infected compartment, between them."""
        return _solve(self.transitions, np.stack(np.broadcast_arrays(*infected), -1)[..., None])[..., 0]

    def stretched(self, growth: Floats, factor: Any) -> Floats:
        """The factor on a reproduction number if all durations were `factor` times as long, at the same growth.

        This is the Euler-Lotka equation (Wallinga and Lipsitch, 2007).
        """
        with np.errstate(all="ignore"):
            return np.asarray(1 / self.number(growth * factor))

    @property
    def _identity(self) -> Floats:
        return np.eye(self.transitions.shape[-1])


def _solve(matrix: Floats, columns: Floats) -> Floats:
    """NaN for a member in which some infection never ends."""
    identity = np.eye(matrix.shape[-1])
    defined = np.isfinite(matrix).all((-1, -2), keepdims=True)
    defined &= np.linalg.slogdet(np.where(defined, matrix, identity)).sign[..., None, None] > 0
    return np.where(defined, np.linalg.solve(np.where(defined, matrix, identity), columns), np.nan)


def _radius(matrix: Floats) -> Floats:
    defined = np.asarray(np.isfinite(matrix).all((-1, -2)))
    if matrix.shape[-1] == 1:
        radius = matrix[..., 0, 0]
    else:
        radius = np.abs(np.linalg.eigvals(np.where(defined[..., None, None], matrix, 0))).max(-1)
    return np.where(defined & (radius >= 0), radius, np.nan)
