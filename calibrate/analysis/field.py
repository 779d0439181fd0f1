"""A model's vector field as numbers: its rates, their slopes and its conserved totals, at any batch of states."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from calibrate.analysis.batches import Values
from calibrate.common.arrays import Flags, Floats, Integers
from calibrate.models.evaluation import evaluator
from calibrate.models.model import Model

# All set by hand.
COMPLEX_STEP = 1e-100  # nothing is subtracted, so it can be small enough to leave no error of its own
TRIAL_SIZES = (1e-3, 3)  # the least and most population of a trial state, over the initial one
TRIAL_LOG_SPREAD = 3  # the compartments of a trial state differ by up to e³, or about 20 times
CONSERVED_BELOW = 1e-12  # a singular value of the scaled changes that counts as zero
WHOLE_WITHIN = 1e-6  # a weight this near to a whole number is that number
TINY = 1e-300  # to divide by in place of zero


class ConservedTotals(NamedTuple):
    """Weighted sums of compartments that never change."""

    weights: Floats  # by total and compartment
    pivots: Integers  # for each total, the compartment that it determines, whose weight is 1


@dataclass(frozen=True)
class Field:
    """The right-hand side dx/dt = rates(x) @ moves. A state has the compartments on its last axis."""

    model: Model
    values: Values  # in place of the model's own: numbers, or arrays over the states' first axis

    @cached_property
    def moves(self) -> Floats:
        """The stoichiometric matrix, by flow and compartment: 1 where the flow enters, and -1 where it leaves."""
        names = np.array(self.model.compartments)
        moves = np.zeros((len(self.model.flows), len(names)))
        for row, flow in enumerate(self.model.flows.values()):
            moves[row, names == flow.target] += 1
            moves[row, names == flow.source] -= 1
        return moves

    @cached_property
    def enters(self) -> Any:
        """A sparse matrix, by flow and compartment, with 1 where the flow enters."""
        return csr_array(np.maximum(self.moves, 0))

    @cached_property
    def leaves(self) -> Any:
        """A sparse matrix, by flow and compartment, with 1 where the flow leaves."""
        return csr_array(np.maximum(-self.moves, 0))

    @cached_property
    def size(self) -> float:
        """The initial population, or 1 if there is none. It sets the scale of trial states."""
        return float(sum(np.mean(self._given[name]) for name in self.model.compartments)) or 1.0

    @cached_property
    def _given(self) -> dict[str, Any]:
        return self.model.given(self.values)

    @property
    def initial(self) -> Floats:
        """The initial state."""
        levels = [self._given[name] for name in self.model.compartments]
        return np.stack(np.broadcast_arrays(*levels), -1)

    def among(self, names: Sequence[str]) -> Flags:
        """Return whether each compartment is one of these."""
        return np.array([name in names for name in self.model.compartments])

    def rates(self, state: Any) -> Any:
        """Return the rate of each flow, on the last axis. The state may be complex."""
        along_first_axis = (-1,) + (1,) * (state.ndim - 2)
        known = {
            name: np.reshape(value, along_first_axis) if np.ndim(value) else value
            for name, value in self._given.items()
        }
        for column, name in enumerate(self.model.compartments):
            known[name] = state[..., column]
        rates_at = evaluator(tuple(flow.rate for flow in self.model.flows.values()))
        rates = np.empty((*state.shape[:-1], len(self.model.flows)), state.dtype)
        with np.errstate(all="ignore"):
            for column, rate in enumerate(rates_at(known)):
                rates[..., column] = rate
        return rates

    def slopes(self, state: Floats) -> Floats:
        """Return the slopes of the rates, by compartment and flow on the last two axes.

        A complex step, f'(x) = Im f(x + ih) / h, makes them exact to rounding (Squire and Trapp, 1998).
        """
        stepped = state[..., None, :] + COMPLEX_STEP * 1j * np.eye(state.shape[-1])
        return np.asarray(self.rates(stepped).imag / COMPLEX_STEP)

    def jacobian(self, state: Floats) -> Floats:
        """Return J[i, j], the slope of dxᵢ/dt in xⱼ."""
        with np.errstate(all="ignore"):
            return (self.slopes(state) @ self.moves).swapaxes(-1, -2)

    def trial_states(self, count: int = 64) -> Floats:
        """Return varied positive states in order of their population. They are always the same ones."""
        rng = np.random.default_rng(0)
        mixes = np.exp(rng.uniform(-TRIAL_LOG_SPREAD, 0, (count, len(self.model.compartments))))
        proportions = mixes / mixes.sum(-1, keepdims=True)
        return np.asarray(proportions * self.size * np.geomspace(*TRIAL_SIZES, count)[:, None])

    def conserved(self, active: Flags, empty: Flags) -> ConservedTotals:
        """Return the totals of the `active` compartments that never change while the `empty` ones are empty.

        A total w·x is conserved if w·dx/dt = 0 in every state. That is tried in several times as many states as
        there are compartments, so that it cannot hold by chance.
        """
        none = ConservedTotals(np.zeros((0, len(active))), np.zeros(0, np.int64))
        rates = self.rates(self.trial_states(4 * len(active) + 16) * ~empty)
        rates = rates[np.isfinite(rates).all(-1)]
        if not active.any() or len(rates) < active.sum():
            return none
        changes, scale = _scaled_changes(rates, self.moves[:, active])
        _, singular_values, directions = np.linalg.svd(changes, full_matrices=False)
        null_space = directions[singular_values < CONSERVED_BELOW]
        if not len(null_space):
            return none

        # Any basis of the null space would do. Choose that in which each total has one compartment to itself.
        _, column_order = scipy.linalg.qr(null_space, mode="r", pivoting=True)
        pivots = np.sort(column_order[: len(null_space)])
        weights = np.zeros((len(null_space), len(active)))
        weights[:, active] = np.linalg.solve(null_space[:, pivots], null_space) * scale[pivots, None] / scale
        # A total is nearly always a plain sum, which should then be exact.
        weights = np.where(np.abs(weights - weights.round()) < WHOLE_WITHIN, weights.round(), weights)
        return ConservedTotals(weights, np.flatnonzero(active)[pivots])


def _scaled_changes(rates: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """Return dx/dt by state and compartment, scaled by the turnover of both, and each compartment's scale.

    Unscaled, a slow change in a small compartment would pass for none.
    """
    changes = rates @ moves
    turnover = np.abs(rates) @ np.abs(moves)
    state_scale = np.maximum(turnover.max(-1, keepdims=True), TINY)
    compartment_scale = (turnover / state_scale).max(0)
    compartment_scale[compartment_scale == 0] = 1
    return changes / state_scale / compartment_scale, compartment_scale
