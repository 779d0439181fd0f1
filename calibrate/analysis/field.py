"""A model's rates and their slopes as numbers, at any batch of states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from calibrate.common.arrays import Flags, Floats, Integers
from calibrate.models.evaluation import evaluator
from calibrate.models.model import Model

_STEP = 1e-100


@dataclass(frozen=True)
class Field:
    """States have the compartments on their last axis. `values` are numbers, or arrays over the first."""

    model: Model
    values: Mapping[str, Any]

    @cached_property
    def moves(self) -> Floats:
        """By flow and compartment: 1 where it enters, and -1 where it leaves."""
        names = np.array(self.model.compartments)
        return np.array([1.0 * (names == f.target) - (names == f.source) for f in self.model.flows.values()])

    @cached_property
    def sparse_moves(self) -> tuple[Any, Any]:
        """Where each flow enters, and where it leaves."""
        return csr_array(np.maximum(self.moves, 0)), csr_array(np.maximum(-self.moves, 0))

    @cached_property
    def size(self) -> float:
        """The initial population, which sets the scale of trial states."""
        return float(sum(np.mean(self._given[name]) for name in self.model.compartments)) or 1.0

    @cached_property
    def _given(self) -> dict[str, Any]:
        return self.model.given(self.values)

    @property
    def initial(self) -> Floats:
        return np.stack(np.broadcast_arrays(*(self._given[name] for name in self.model.compartments)), -1)

    def among(self, names: Sequence[str]) -> Flags:
        return np.array([name in names for name in self.model.compartments])

    def rates(self, state: Any) -> Any:
        trailing = (1,) * (state.ndim - 2)
        known = {name: np.reshape(v, (-1, *trailing)) if np.ndim(v) else v for name, v in self._given.items()}
        known |= {name: state[..., column] for column, name in enumerate(self.model.compartments)}
        rates = np.empty((*state.shape[:-1], len(self.model.flows)), state.dtype)
        with np.errstate(all="ignore"):
            for column, rate in enumerate(evaluator(tuple(f.rate for f in self.model.flows.values()))(known)):
                rates[..., column] = rate
        return rates

    def slopes(self, state: Floats) -> Floats:
        """Of each flow (last axis) in each compartment. A complex step makes them exact to rounding."""
        return np.asarray(self.rates(state[..., None, :] + _STEP * 1j * np.eye(state.shape[-1])).imag / _STEP)

    def jacobian(self, state: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (self.slopes(state) @ self.moves).swapaxes(-1, -2)

    def trial_states(self, count: int = 64) -> Floats:
        """Positive states, from a thousandth of the population to several times it. Always the same ones."""
        rng, width = np.random.default_rng(0), len(self.model.compartments)
        mixes = np.exp(rng.uniform(-3, 0, (count, width)))
        return np.asarray(
            mixes / mixes.sum(-1, keepdims=True) * self.size * np.geomspace(1e-3, 3, count)[:, None]
        )

    def conserved(self, active: Flags, empty: Flags) -> tuple[Floats, Integers]:
        """Totals of the active compartments that never change while the `empty` ones are empty.

        A row of weights for each total, and the compartment that it determines, whose weight is 1.
        """
        rates = self.rates(self.trial_states(4 * len(active) + 16) * ~empty)
        rates = rates[np.isfinite(rates).all(-1)]
        if not active.any() or len(rates) < active.sum():
            return np.zeros((0, len(active))), np.zeros(0, np.int64)
        change, turnover = rates @ self.moves[:, active], np.abs(rates) @ np.abs(self.moves[:, active])
        per_state = np.maximum(turnover.max(-1, keepdims=True), 1e-300)
        scale = (turnover / per_state).max(0)
        scale[scale == 0] = 1
        _, sizes, directions = np.linalg.svd(change / per_state / scale, full_matrices=False)
        laws = directions[sizes < 1e-12]
        weights = np.zeros((len(laws), len(active)))
        if not len(laws):
            return weights, np.zeros(0, np.int64)
        pivots = np.sort(scipy.linalg.qr(laws, mode="r", pivoting=True)[1][: len(laws)])
        weights[:, active] = np.linalg.solve(laws[:, pivots], laws) * scale[pivots, None] / scale
        # Nearly always a plain sum, which should then be exact.
        weights = np.where(np.abs(weights - weights.round()) < 1e-6, weights.round(), weights)
        return weights, np.flatnonzero(active)[pivots]
