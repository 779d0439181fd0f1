"""Equilibria at which the infection persists.

Newton's method solves log(inflow) = log(outflow) in the logarithms of the state. That form is nearly linear,
treats 1e-8 people as carefully as 1e9, and cannot slide into the disease-free equilibrium.
"""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibrate.analysis.field import Field
from calibrate.arrays import Flags, Floats, Integers

MOST_STEPS = 120
LONGEST_STEP = 2.0  # in the logarithm of any compartment
MOST_STRAINS = 4  # with more, each is tried alone and all together, not in every combination


def endemic_equilibria(field: Field) -> list[Floats]:
    """The distinct ones found from many starts, the most infected first. A tally that grows is NaN."""
    model, found = field.model, list[Floats]()
    infected = field.among(model.infected)
    for present in _supports(field):
        starts = field.trial_states(max(4, min(32, 400 // len(present))))
        starts[::2, infected] *= 1e-3
        for state in settle(field, starts * present):
            is_root = np.isfinite(state[present]).all()
            if is_root and not any(np.allclose(state, old, 1e-4, 0, equal_nan=True) for old in found):
                found.append(state)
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
    enters, leaves = np.maximum(field.moves, 0), np.maximum(-field.moves, 0)

    def gross(amounts: Floats, into: Floats, out_of: Floats) -> Floats:
        return np.asarray((amounts * forward) @ into - (amounts * backward) @ out_of)

    inflow, outflow = gross(rates[:, None], enters, leaves), gross(rates[:, None], leaves, enters)
    matrix = gross(slopes, enters, leaves) / inflow - gross(slopes, leaves, enters) / outflow
    return np.log(inflow / outflow)[:, 0], matrix.swapaxes(-1, -2)


def _supports(field: Field) -> list[Flags]:
    """The sets of compartments that could be occupied together: one, unless strains compete."""
    infected, trials = field.among(field.model.infected), field.trial_states()
    links = np.nan_to_num(field.jacobian(trials[::16])).any(0) & np.outer(infected, infected)
    is_gain = np.nan_to_num(field.jacobian(trials[::16] * np.where(infected, 1e-30, 1))) > 1e-20
    count, labels = connected_components(links & is_gain.any(0), connection="strong")
    arrivals = [flow.target for flow in field.model.flows.values() if flow.new_infection]
    entered = field.among([name for name in arrivals if name])
    strains = [labels == label for label in range(count) if (entered & (labels == label)).any()]
    sizes = range(len(strains)) if len(strains) <= MOST_STRAINS else [0, len(strains) - 1]
    supports = {}
    for absent in (each for size in sizes or [0] for each in combinations(strains, size)):
        empty = np.any([field.among(field.model.tallies), *absent], axis=0)
        while True:
            rates = field.rates(trials * ~empty)
            ahead, back = (rates > 0).any(0), (rates < 0).any(0)
            filled = ahead @ (field.moves > 0) | back @ (field.moves < 0)
            drained = ahead @ (field.moves < 0) | back @ (field.moves > 0)
            if not (emptied := drained & ~filled & ~empty).any():
                break
            empty = empty | emptied
        if (infected & ~empty).any() and not any((filled & strain).any() for strain in absent):
            supports[empty.tobytes()] = ~empty
    return list(supports.values())
