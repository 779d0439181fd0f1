"""Equilibria at which the infection persists.

Newton's method solves log(inflow) = log(outflow) in the logarithms of the state. That form is nearly linear,
treats 1e-8 people as carefully as 1e9, and cannot slide into the disease-free equilibrium.
"""

from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibrate.analysis.field import Field
from calibrate.common.arrays import Flags, Floats, Integers

MOST_STEPS = 120
LONGEST_STEP = 2.0  # in the logarithm of any compartment
MOST_STRAINS = 4  # that are tried in every combination


def endemic_equilibria(field: Field) -> list[Floats]:
    """The distinct ones found from many starts, the most infected first. A tally that grows is NaN."""
    infected, strains, found = field.among(field.model.infected), _strains(field), list[Floats]()

    @cache
    def persists(together: tuple[int, ...]) -> bool:
        present = _support(field, [strain for index, strain in enumerate(strains) if index not in together])
        if present is None:
            return False
        starts = field.trial_states(max(4, min(32, 400 // len(present))))
        starts[::2, infected] *= 1e-3
        roots = [state for state in settle(field, starts * present) if np.isfinite(state[present]).all()]
        for state in roots:
            if not any(np.allclose(state, old, 1e-4, 0, equal_nan=True) for old in found):
                found.append(state)
        return bool(roots)

    every = range(len(strains))
    persists(tuple(every))
    persists(tuple(index for index in every if persists((index,))))
    for size in range(2, len(strains) if len(strains) <= MOST_STRAINS else 0):
        for together in combinations(every, size):
            persists(together)
    return sorted(found, key=lambda state: -state[infected].sum())


def settle(field: Field, starts: Floats, typical: Field | None = None) -> Floats:
    """The equilibrium reached from each start, or NaN. The compartments that start empty stay empty.

    Where `field` has arrays of values, `typical` has numbers, and shows which totals are conserved.
    """
    tallies = field.among(field.model.tallies)
    present = (starts[0] > 0) & ~tallies
    weights, pivots = (typical or field).conserved(~tallies, np.zeros_like(tallies))
    pivots = _present_pivots(weights, present, pivots)
    totals, rows = field.initial @ weights.T, np.flatnonzero(present)
    state = best = np.where(present, starts, 0.0)
    step, error = np.zeros((len(state), len(rows))), np.full(len(state), np.inf)
    with np.errstate(all="ignore"):
        for _ in range(MOST_STEPS):
            residual, matrix = _balance(field, state)
            held = state @ weights.T
            residual[:, pivots] = np.log(held / totals)
            matrix[:, pivots] = weights * state[:, None, :] / held[..., None]
            residual, matrix = residual[:, rows], matrix[:, rows][..., rows] - 1e-14 * np.eye(len(rows))
            usable = np.asarray(np.isfinite(residual).all(-1) & np.isfinite(matrix).all((-1, -2)))
            usable[usable] = np.linalg.slogdet(matrix[usable]).sign != 0
            best = np.where(usable[:, None], state, best)
            error[usable] = np.abs(residual[usable]).max(-1)
            step[~usable] /= 2
            step[usable] = -np.linalg.solve(matrix[usable], residual[usable, :, None])[..., 0]
            length = np.abs(step).max(-1)
            if (length < 1e-10).all():
                break
            step /= np.maximum(1, length / LONGEST_STEP)[:, None]
            state = best.copy()
            state[:, rows] *= np.exp(step)
        # An infection that fades for ever also balances its flows, but Newton's steps do not shrink there.
        solved = (error < 1e-11) & (length < 1e-7)
        # Where R0 is exactly 1, rounding alone can balance a trace of infection. That root is not isolated.
        solved[solved] = usable[solved] & (np.linalg.cond(np.nan_to_num(matrix[solved])) < 1e12)
        still = np.where(field.rates(best) @ field.moves > 0, np.nan, field.initial)
    return np.where(solved[:, None], np.where(tallies, still, best), np.nan)


def _present_pivots(weights: Floats, present: Flags, pivots: Integers) -> Integers:
    """Each conserved total stands in for the equation of one of its compartments that is not empty."""
    spare = present.copy()
    spare[pivots] = False
    for row, pivot in enumerate(pivots):
        if not present[pivot] and (choices := np.flatnonzero(spare & (weights[row] != 0))).size:
            pivots[row], spare[choices[0]] = choices[0], False
    return pivots


def _balance(field: Field, state: Floats) -> tuple[Floats, Floats]:
    """log(inflow / outflow) of each compartment, and its slopes in the logarithms of the state."""
    rates, slopes = field.rates(state), field.slopes(state) * state[..., None]
    slopes = np.where(state[..., None] > 0, slopes, 0)
    forward, backward = (rates > 0)[:, None], (rates < 0)[:, None]  # a rate below zero reverses its flow
    enters, leaves = field.sparse_moves

    def gross(amounts: Floats, into: Any, out_of: Any) -> Floats:
        ahead, back = ((amounts * each).reshape(-1, amounts.shape[-1]) for each in (forward, backward))
        return np.asarray(ahead @ into - back @ out_of).reshape(*amounts.shape[:-1], -1)

    inflow, outflow = gross(rates[:, None], enters, leaves), gross(rates[:, None], leaves, enters)
    matrix = gross(slopes, enters, leaves) / inflow - gross(slopes, leaves, enters) / outflow
    return np.log(inflow / outflow)[:, 0], matrix.swapaxes(-1, -2)


def _strains(field: Field) -> list[Flags]:
    """The sets of infected compartments that feed one another: one, unless strains or patches are separate."""
    infected = field.among(field.model.infected)
    slopes = field.jacobian(field.trial_states(3) * np.where(infected, 1e-30, 1))
    feeds = (np.nan_to_num(slopes) > 1e-20).any(0) & np.outer(infected, infected)
    count, labels = connected_components(feeds, connection="strong")
    entered = field.among([flow.target or "" for flow in field.model.flows.values() if flow.new_infection])
    return [labels == label for label in range(count) if (entered & (labels == label)).any()]


def _support(field: Field, absent: list[Flags]) -> Flags | None:
    """The compartments that stay occupied without the absent strains. None if that state cannot last."""
    empty, trials = np.any([field.among(field.model.tallies), *absent], axis=0), field.trial_states()
    while True:
        rates = field.rates(trials * ~empty)
        ahead, back = (rates > 0).any(0), (rates < 0).any(0)
        filled = ahead @ (field.moves > 0) | back @ (field.moves < 0)
        drained = ahead @ (field.moves < 0) | back @ (field.moves > 0)
        if not (emptied := drained & ~filled & ~empty).any():
            break
        empty = empty | emptied
    lasts = (field.among(field.model.infected) & ~empty).any() and not any(
        filled[each].any() for each in absent
    )
    return np.asarray(~empty) if lasts else None
