"""The disease-free equilibrium, for a whole batch of parameter values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from calibrate.common.arrays import Flags, Floats, Integers
from calibrate.models.evaluation import evaluate, evaluate_matrix
from calibrate.models.expressions import Expression, derivative, names_in, symbol
from calibrate.models.model import Model


@dataclass(frozen=True)
class DiseaseFree:
    state: dict[str, Floats]  # NaN for a member that has none
    reason: str | None  # why some member has none


def batch_values(model: Model, values: Mapping[str, Any] | None) -> dict[str, Floats]:
    """The model's parameters and initial state, overridden by `values`, all of one shape."""
    given = model.given(values or {})
    merged = {name: given[name] for name in (*model.initial, *model.values)}
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(each, float)) for each in merged.values()))
    return dict(zip(merged, arrays, strict=True))


def disease_free(model: Model, values: Mapping[str, Any] | None = None) -> DiseaseFree:
    """Where the model settles with no infection, starting from its initial population, all susceptible."""
    given = batch_values(model, values)
    healthy = healthy_compartments(model)
    start = all_susceptible(model, given)
    if not healthy:
        nowhere = {name: np.full_like(start[name], np.nan) for name in start}
        return DiseaseFree(nowhere, "no compartment holds anybody who could be infected")
    with np.errstate(all="ignore"):
        state, settled = _settle_once(model, given, np.stack([start[name] for name in healthy], -1))
        found = start | {name: state[..., column] for column, name in enumerate(healthy)}
        imported = np.zeros_like(settled)
        for name in model.infected:
            for levels in (start, found):
                imported |= evaluate(model.derivatives[name], given | levels) > 0
    size = sum(start.values())
    faults = {
        "infected people arrive from outside, or infection needs no infected person, so there is no "
        "disease-free equilibrium": imported,
        "the initial population is zero, so there is nobody to infect": size + state.sum(-1) == 0,
        "with no infection the population dies out or all become immune, so there is nobody to infect": state.sum(
            -1
        )
        <= 1e-9 * size,
        "with no infection the population never settles, so there is no disease-free equilibrium": ~settled,
        "with no infection a compartment settles below zero": state.min(-1) < -1e-9 * state.sum(-1),
    }
    speck = 1e-18 * state.sum(-1)  # what rounding leaves in a compartment that is empty
    absent = np.any(list(faults.values()), axis=0)
    return DiseaseFree(
        {
            name: np.where(absent, np.nan, np.where(found[name] > speck, found[name], 0.0))
            for name in model.compartments
        },
        next((reason for reason, where in faults.items() if where.any()), None),
    )


def all_susceptible(model: Model, given: Mapping[str, Floats]) -> dict[str, Floats]:
    """The initial state, with those who are or were infected put back among their group's susceptibles."""
    flows = model.flows.values()
    at_risk = {flow.source for flow in flows if flow.new_infection} - set(model.infected)
    after_infection = {flow.target for flow in flows if flow.source in model.infected}

    start = {name: np.zeros_like(given[name]) for name in model.compartments}
    for members in model.groups:
        exposed = [name for name in members if name in at_risk]
        # Those at risk after an infection are partly immune, unless all are, as in SIS.
        homes = [name for name in exposed if name not in after_infection] or exposed
        homes = homes or [name for name in members if name not in model.infected]
        total, held = sum(given[name] for name in members), sum(given[name] for name in homes)
        for name in homes:
            share = np.divide(given[name], held, out=np.full_like(total, name == homes[0]), where=held > 0)
            start[name] = total * share
    return start


def healthy_compartments(model: Model) -> list[str]:
    return [name for name in model.compartments if name not in model.infected and name not in model.tallies]


@lru_cache(maxsize=64)
def healthy_system(model: Model) -> tuple[Expression, Expression]:
    """The derivatives of the uninfected compartments with no infection present, and their Jacobian."""
    healthy = healthy_compartments(model)
    nobody = {symbol(name): sympy.S.Zero for name in model.infected}
    change = sympy.Matrix([model.derivatives[name].xreplace(nobody) for name in healthy])
    jacobian = sympy.zeros(len(healthy))  # not `change.jacobian`, which tries every pair
    for row, each in enumerate(change):
        for name in names_in(each) & set(healthy):
            jacobian[row, healthy.index(name)] = derivative(each, name)
    return change, jacobian


@lru_cache(maxsize=64)
def names_behind_equilibrium(model: Model) -> set[str]:
    nobody = {symbol(name): sympy.S.Zero for name in model.infected}
    changes = (change.xreplace(nobody) for change in model.derivatives.values())
    return set(model.compartments).union(*map(names_in, changes))


def _settle_once(model: Model, given: Mapping[str, Floats], state: Floats) -> tuple[Floats, Flags]:
    """Members that differ only in what acts through infection, as most do, share one equilibrium."""
    names = sorted(names_in(healthy_system(model)[0]) - set(healthy_compartments(model)))
    rows = np.concatenate([state, *(given[name][..., None] for name in names)], -1)
    rows, places = np.unique(rows.reshape(-1, rows.shape[-1]), axis=0, return_inverse=True)
    found, settled = _settle_rows(model, tuple(names), rows.tobytes())
    return found[places].reshape(state.shape), settled[places].reshape(state.shape[:-1])


@lru_cache(maxsize=4)  # the parts of a large batch mostly ask for the same
def _settle_rows(model: Model, names: tuple[str, ...], rows: bytes) -> tuple[Floats, Flags]:
    size = len(healthy_compartments(model))
    starts, values = np.split(np.frombuffer(rows).reshape(-1, size + len(names)), [size], axis=1)
    return _settle(model, dict(zip(names, values.T, strict=True)), starts)


def _settle(model: Model, given: Mapping[str, Floats], state: Floats) -> tuple[Floats, Flags]:
    """Implicit Euler steps of growing length follow the flow to the right root; Newton's method ends it."""
    change, jacobian = healthy_system(model)
    healthy = healthy_compartments(model)
    if not change.todok():
        return state, np.asarray(np.isfinite(state).all(-1))
    shape = state.shape[:-1]

    def linearise(state: Floats) -> tuple[Floats, Floats]:
        values = {**given, **{name: state[..., column] for column, name in enumerate(healthy)}}
        return evaluate_matrix(change, values, shape), evaluate_matrix(jacobian, values, shape)

    def finite(array: Floats) -> Floats:
        return np.nan_to_num(array, nan=0, posinf=0, neginf=0)

    if names_in(jacobian) & set(healthy):
        for step in np.geomspace(0.01, 1e6, 80):
            slope, matrix = map(finite, linearise(state))
            state = _short_of_zero(state, _by_block(model, partial(_implicit_step, step), slope, matrix))
    for _ in range(4):
        slope, matrix = map(finite, linearise(state))
        if (np.abs(slope) <= 1e-15 * np.abs(matrix) @ np.abs(state)[..., None]).all():
            break
        state = state + _by_block(model, _newton_step, slope, matrix)
    slope, matrix = linearise(state)
    turnover = (np.abs(matrix) @ np.abs(state)[..., None]).sum(-2) + 1e-6 * np.abs(state).sum(
        -1, keepdims=True
    )
    return state, np.all(np.abs(slope[..., 0]) <= 1e-10 * turnover, axis=-1)


def _by_block(
    model: Model, step: Callable[[Floats, Floats], Floats], slope: Floats, matrix: Floats
) -> Floats:
    change = np.zeros(slope.shape[:-1])
    for rows in _blocks(model):
        change[..., rows] = step(slope[..., rows, :], matrix[..., rows[:, None], rows])[..., 0]
    return change


@lru_cache(maxsize=64)
def _blocks(model: Model) -> list[Integers]:
    """The sets of healthy compartments that settle apart, as age groups do. Small matrices are far quicker."""
    jacobian = healthy_system(model)[1]
    linked = np.zeros(jacobian.shape, bool)
    for place in jacobian.todok():
        linked[place] = True
    count, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _implicit_step(length: float, slope: Floats, matrix: Floats) -> Floats:
    growth = np.maximum(np.linalg.eigvals(matrix).real.max(-1), 0)[..., None, None]
    return np.asarray(np.linalg.solve(np.eye(matrix.shape[-1]) * (1 / length + 2 * growth) - matrix, slope))


def _short_of_zero(state: Floats, change: Floats) -> Floats:
    """A step that would empty a compartment is cut short as a whole, so that it makes and loses nobody."""
    passes = state + change < -1e-15 * state.sum(-1, keepdims=True)
    share = np.where(passes, 0.999 * state / np.abs(change), 1.0).min(-1, keepdims=True)
    return np.asarray(np.maximum(state + share * change, 0))


def _newton_step(slope: Floats, matrix: Floats) -> Floats:
    left, sizes, _ = np.linalg.svd(matrix)
    scale = np.maximum(sizes[..., :1, None], 1e-300)
    # A conserved total makes the Jacobian singular; holding that total fixed restores its rank.
    conserved = left * (sizes[..., None, :] <= 1e-13 * scale)
    pinned = matrix / scale + conserved @ conserved.swapaxes(-1, -2)
    free_slope = slope - conserved @ (conserved.swapaxes(-1, -2) @ slope)
    return np.asarray(-np.linalg.pinv(pinned) @ (free_slope / scale))
