"""The equations dy/dt = g(y) of the uninfected compartments with no infection present, and where they settle.

g(y) = 0 may have several roots, as logistic growth has, or a line of them, as a closed population has. The one
wanted is that which the initial state leads to. So implicit Euler steps of growing length first follow the flow
(pseudo-transient continuation), and Newton's method then finishes. J is the Jacobian of g.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from calibrate.common.arrays import Flags, Floats, Integers
from calibrate.common.names import Name
from calibrate.models.evaluation import evaluate_matrix
from calibrate.models.expressions import Expression, derivative, names_in, symbol
from calibrate.models.model import Model

# All of these are set by hand.
EULER_STEPS = np.geomspace(0.01, 1e6, 80)  # in the model's unit of time: for days, from minutes to millennia
MOST_NEWTON_STEPS = 4  # one solves linear equations, and the rest remove its rounding
ROUNDING = 1e-15  # relative: a few times the precision of a float
SETTLED_WITHIN = 1e-10  # the net change allowed at an equilibrium, as a proportion of the turnover
LEAST_TURNOVER = 1e-6  # per person and unit of time, so that a population in which nobody moves has a scale
SINGULAR_BELOW = 1e-13  # a singular value of J, over the largest, that counts as zero
MOST_DRAINED = 0.999  # the proportion of a compartment that a shortened step takes from it
TINY = 1e-300  # to divide by in place of zero


class UninfectedSystem(NamedTuple):
    change: Expression  # g, as a column
    jacobian: Expression  # J
    is_linear: bool


class Settled(NamedTuple):
    state: Floats  # with the uninfected compartments on the last axis
    is_equilibrium: Flags


class _Linearised(NamedTuple):
    """g and J at each of a batch of states."""

    change: Floats
    jacobian: Floats

    def finite(self) -> "_Linearised":
        """Return a copy with zero for whatever is not finite, which would make NumPy refuse the whole batch."""
        return _Linearised(*(np.nan_to_num(array, nan=0, posinf=0, neginf=0) for array in self))


def uninfected_compartments(model: Model) -> list[Name]:
    """Return the compartments that are neither infected nor tallies."""
    return [name for name in model.compartments if name not in model.infected and name not in model.tallies]


def no_infection(model: Model) -> dict[Expression, Expression]:
    """Return the substitution that empties every infected compartment."""
    return {symbol(name): sympy.S.Zero for name in model.infected}


@lru_cache(maxsize=64)
def uninfected_system(model: Model) -> UninfectedSystem:
    """Return the derivatives of the uninfected compartments with no infection present, and their Jacobian."""
    names = uninfected_compartments(model)
    emptied = no_infection(model)
    change = sympy.Matrix([model.derivatives[name].xreplace(emptied) for name in names])
    jacobian = sympy.zeros(len(names))  # not `change.jacobian`, which tries every pair
    for row, equation in enumerate(change):
        for name in names_in(equation) & set(names):
            jacobian[row, names.index(name)] = derivative(equation, name)
    return UninfectedSystem(change, jacobian, is_linear=names_in(jacobian).isdisjoint(names))


def settle_uninfected(model: Model, values: Mapping[str, Floats], start: Floats) -> Settled:
    """Return where the uninfected compartments settle from `start`, for each member of a batch.

    Members that differ only in what acts through infection, as most do, are solved once between them.
    """
    used = names_in(uninfected_system(model).change)
    parameters = tuple(sorted(used - set(uninfected_compartments(model))))
    inputs = np.concatenate([start, *(values[name][..., None] for name in parameters)], -1)
    distinct, row_of_member = np.unique(inputs.reshape(-1, inputs.shape[-1]), axis=0, return_inverse=True)
    settled = _settle_rows(model, parameters, distinct.tobytes())
    return Settled(
        settled.state[row_of_member].reshape(start.shape),
        settled.is_equilibrium[row_of_member].reshape(start.shape[:-1]),
    )


@lru_cache(maxsize=4)  # the parts of a large batch mostly ask for the same
def _settle_rows(model: Model, parameters: tuple[str, ...], rows: bytes) -> Settled:
    """Settle each row, which holds a start and then its parameters. They come as bytes, which can be hashed."""
    size = len(uninfected_compartments(model))
    table = np.frombuffer(rows).reshape(-1, size + len(parameters))
    values = dict(zip(parameters, table[:, size:].T, strict=True))
    return _settle(model, values, table[:, :size])


def _settle(model: Model, values: Mapping[str, Floats], state: Floats) -> Settled:
    system = uninfected_system(model)
    if not system.change.todok():  # nobody moves, as in SIR without births and deaths
        return Settled(state, np.asarray(np.isfinite(state).all(-1)))
    names = uninfected_compartments(model)
    batch = state.shape[:-1]

    def linearised(state: Floats) -> _Linearised:
        known = dict(values)
        for column, name in enumerate(names):
            known[name] = state[..., column]
        change = evaluate_matrix(system.change, known, batch)
        return _Linearised(change, evaluate_matrix(system.jacobian, known, batch))

    if not system.is_linear:
        for length in EULER_STEPS:
            step = _by_block(model, partial(_implicit_euler_step, length), linearised(state).finite())
            state = _step_short_of_zero(state, step)
    for _ in range(MOST_NEWTON_STEPS):
        local = linearised(state).finite()
        if _is_only_rounding(local, state):
            break
        state = state + _by_block(model, _newton_step, local)
    return Settled(state, _is_equilibrium(linearised(state), state))


def _is_only_rounding(local: _Linearised, state: Floats) -> bool:
    """Whether every net change in the whole batch is within the rounding of its terms, |J||y|."""
    rounding = (ROUNDING * np.abs(local.jacobian)) @ np.abs(state)[..., None]
    return bool((np.abs(local.change) <= rounding).all())


def _is_equilibrium(local: _Linearised, state: Floats) -> Flags:
    """Whether each member's net changes are negligible beside the flows through its compartments."""
    flows = (np.abs(local.jacobian) @ np.abs(state)[..., None]).sum(-2)
    turnover = flows + LEAST_TURNOVER * np.abs(state).sum(-1, keepdims=True)
    return np.asarray(np.all(np.abs(local.change[..., 0]) <= SETTLED_WITHIN * turnover, axis=-1))


def _by_block(model: Model, step_of: Callable[[Floats, Floats], Floats], local: _Linearised) -> Floats:
    """Work out a step for each independent block apart, since small matrices are far quicker."""
    step = np.zeros(local.change.shape[:-1])
    for rows in _blocks(model):
        change = local.change[..., rows, :]
        jacobian = local.jacobian[..., rows[:, None], rows]
        step[..., rows] = step_of(change, jacobian)[..., 0]
    return step


@lru_cache(maxsize=64)
def _blocks(model: Model) -> list[Integers]:
    """Return the sets of uninfected compartments that settle independently, as age groups do."""
    jacobian = uninfected_system(model).jacobian
    is_linked = np.zeros(jacobian.shape, bool)
    for cell in jacobian.todok():
        is_linked[cell] = True
    count, block_of_row = connected_components(is_linked, directed=False)
    return [np.flatnonzero(block_of_row == block) for block in range(count)]


def _implicit_euler_step(length: float, change: Floats, jacobian: Floats) -> Floats:
    """Solve (I/h - J) Δy = g for a step of length h.

    Where the population grows at a rate λ, a step longer than 1/λ would lead back to the unstable root. Adding
    2λ to 1/h keeps it shorter than that.
    """
    growth = np.maximum(np.linalg.eigvals(jacobian).real.max(-1), 0)[..., None, None]
    damping = np.eye(jacobian.shape[-1]) * (1 / length + 2 * growth)
    return np.asarray(np.linalg.solve(damping - jacobian, change))


def _step_short_of_zero(state: Floats, step: Floats) -> Floats:
    """Take a step. One that would overdraw a compartment is shortened as a whole, so it makes and loses nobody."""
    is_overdrawn = state + step < -ROUNDING * state.sum(-1, keepdims=True)
    allowed = np.where(is_overdrawn, MOST_DRAINED * state / np.abs(step), 1.0)
    proportion = allowed.min(-1, keepdims=True)
    return np.asarray(np.maximum(state + proportion * step, 0))


def _newton_step(change: Floats, jacobian: Floats) -> Floats:
    """Solve J Δy = -g, without changing any conserved total."""
    left_vectors, singular_values, _ = np.linalg.svd(jacobian)
    scale = np.maximum(singular_values[..., :1, None], TINY)
    # A conserved total w·y has wᵀJ = 0, which makes J singular. Adding wwᵀ restores its rank, and gives w·Δy = 0
    # once the part of g along w is taken out.
    conserved = left_vectors * (singular_values[..., None, :] <= SINGULAR_BELOW * scale)
    transposed = conserved.swapaxes(-1, -2)
    full_rank = jacobian / scale + conserved @ transposed
    free_change = change - conserved @ (transposed @ change)
    return np.asarray(-np.linalg.pinv(full_rank) @ (free_change / scale))
