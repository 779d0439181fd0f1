"""Endemic equilibria, at which the infection persists.

Newton's method solves log(inflow) = log(outflow) in the logarithms of the state. That form is nearly linear,
treats 1e-8 people as carefully as 1e9, and cannot slide into the disease-free equilibrium. It needs to be told
which compartments are empty, so it is run for each combination of strains.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibrate.analysis.field import ConservedTotals, Field
from calibrate.common.arrays import Flags, Floats, Integers

# The search. All of this module's constants are set by hand.
MOST_STRAINS = 4  # that are tried in every combination
STARTING_LEVELS = 400  # starts times compartments, so that a large model gets fewer starts
FEWEST_STARTS = 4
MOST_STARTS = 32
LOW_PREVALENCE = 1e-3  # the factor on the infected in every other start
SAME_WITHIN = 1e-4  # the relative difference below which two roots are one
TRACE = 1e-30  # the factor on the infected that leaves only the terms which are linear in them
LEAST_SLOPE = 1e-20  # of such a term: far above what a product of two traces gives

# Newton's method. A step is in the logarithm of each compartment.
MOST_STEPS = 120
LONGEST_STEP = 2.0
NEGLIGIBLE_STEP = 1e-10  # it stops when every start's step is shorter
RIDGE = 1e-14  # taken from the Jacobian's diagonal, so that it is not exactly singular
ROOT_RESIDUAL = 1e-11  # a root has a smaller residual than this,
ROOT_STEP = 1e-7  # a shorter last step than this,
ROOT_CONDITION = 1e12  # and a Jacobian with a lower condition number than this


def endemic_equilibria(field: Field) -> list[Floats]:
    """Return the distinct equilibria found from many starts, the most infected first. A tally that grows is NaN."""
    strains = _strains(field)

    @cache
    def equilibria_of(together: tuple[int, ...]) -> list[Floats]:
        absent = [strain for index, strain in enumerate(strains) if index not in together]
        return _equilibria_without(field, absent)

    all_strains = tuple(range(len(strains)))
    each_alone = [(index,) for index in all_strains]
    persisting_alone = tuple(index for index in all_strains if equilibria_of((index,)))
    to_try = [all_strains, *each_alone, persisting_alone]
    if len(strains) <= MOST_STRAINS:
        for size in range(2, len(strains)):
            to_try.extend(combinations(all_strains, size))

    equilibria = _distinct(state for together in to_try for state in equilibria_of(together))
    infected = field.among(field.model.infected)
    return sorted(equilibria, key=lambda state: -state[infected].sum())


def _equilibria_without(field: Field, absent: list[Flags]) -> list[Floats]:
    """Return the equilibrium that each start leads to, if any, when these strains are absent."""
    occupied = _occupied_without(field, absent)
    if occupied is None:
        return []
    count = max(FEWEST_STARTS, min(MOST_STARTS, STARTING_LEVELS // len(occupied)))
    starts = field.trial_states(count)
    starts[::2, field.among(field.model.infected)] *= LOW_PREVALENCE
    return [state for state in settle(field, starts * occupied) if np.isfinite(state[occupied]).all()]


def _distinct(states: Iterable[Floats]) -> list[Floats]:
    kept: list[Floats] = []
    for state in states:
        if not any(np.allclose(state, other, rtol=SAME_WITHIN, atol=0, equal_nan=True) for other in kept):
            kept.append(state)
    return kept


def _strains(field: Field) -> list[Flags]:
    """Return the sets of infected compartments that feed one another: one, unless strains or patches are separate."""
    infected = field.among(field.model.infected)
    nearly_disease_free = field.trial_states(3) * np.where(infected, TRACE, 1)
    slopes = np.nan_to_num(field.jacobian(nearly_disease_free))
    feeds = (slopes > LEAST_SLOPE).any(0) & np.outer(infected, infected)
    count, component_of = connected_components(feeds, connection="strong")
    components = [component_of == component for component in range(count)]

    targets = [flow.target for flow in field.model.flows.values() if flow.new_infection and flow.target]
    takes_new_infections = field.among(targets)
    return [members for members in components if (takes_new_infections & members).any()]


def _occupied_without(field: Field, absent: list[Flags]) -> Flags | None:
    """Return the compartments that stay occupied without the absent strains.

    Return None if that leaves no infection, or if what remains would bring an absent strain back.
    """
    empty = np.any([field.among(field.model.tallies), *absent], axis=0)
    trials = field.trial_states()
    enters = field.moves > 0
    leaves = field.moves < 0
    # A compartment that drains and is not filled ends up empty, which may stop the flow into another.
    while True:
        rates = field.rates(trials * ~empty)
        runs_forward = (rates > 0).any(0)
        runs_backward = (rates < 0).any(0)
        is_filled = (runs_forward @ enters) | (runs_backward @ leaves)
        is_drained = (runs_forward @ leaves) | (runs_backward @ enters)
        emptied = is_drained & ~is_filled & ~empty
        if not emptied.any():
            break
        empty = empty | emptied

    has_infection = (field.among(field.model.infected) & ~empty).any()
    is_reintroduced = any(is_filled[strain].any() for strain in absent)
    if not has_infection or is_reintroduced:
        return None
    return np.asarray(~empty)


def settle(field: Field, starts: Floats, typical: Field | None = None) -> Floats:
    """Return the equilibrium reached from each start, or NaN. The compartments that start empty stay empty.

    Where `field` has arrays of values, `typical` has numbers, and shows which totals are conserved.
    """
    tallies = field.among(field.model.tallies)
    occupied = (starts[0] > 0) & ~tallies
    conserved = (typical or field).conserved(~tallies, np.zeros_like(tallies))
    equations = _Equations(
        field,
        rows=np.flatnonzero(occupied),
        weights=conserved.weights,
        pivots=_occupied_pivots(conserved, occupied),
        totals=field.initial @ conserved.weights.T,
    )
    with np.errstate(all="ignore"):
        states, is_root = _newton(equations, np.where(occupied, starts, 0.0))
        is_growing = field.rates(states) @ field.moves > 0
    tally_levels = np.where(is_growing, np.nan, field.initial)
    states = np.where(tallies, tally_levels, states)
    return np.where(is_root[:, None], states, np.nan)


def _occupied_pivots(conserved: ConservedTotals, occupied: Flags) -> Integers:
    """Return a compartment for each conserved total to stand in for, choosing another where its pivot is empty."""
    pivots = conserved.pivots.copy()
    is_spare = occupied.copy()
    is_spare[pivots] = False
    for total, pivot in enumerate(conserved.pivots):
        choices = np.flatnonzero(is_spare & (conserved.weights[total] != 0))
        if not occupied[pivot] and choices.size:
            pivots[total] = choices[0]
            is_spare[choices[0]] = False
    return pivots


@dataclass(frozen=True)
class _Equations:
    """The conditions for an equilibrium: log(inflow / outflow) = 0 in each occupied compartment.

    A conserved total w·x makes one of them redundant, and log(w·x / its initial value) = 0 takes that one's place.
    """

    field: Field
    rows: Integers  # the occupied compartments
    weights: Floats  # of the conserved totals
    pivots: Integers  # the compartments whose equations they replace
    totals: Floats  # their initial values

    def linearised(self, states: Floats) -> tuple[Floats, Floats]:
        """Return the residuals at each state, and their Jacobian in the logarithms of the state."""
        residual, jacobian = _log_balance(self.field, states)
        totals = states @ self.weights.T
        residual[:, self.pivots] = np.log(totals / self.totals)
        jacobian[:, self.pivots] = self.weights * states[:, None, :] / totals[..., None]
        jacobian = jacobian[:, self.rows][..., self.rows] - RIDGE * np.eye(len(self.rows))
        return residual[:, self.rows], jacobian


def _newton(equations: _Equations, starts: Floats) -> tuple[Floats, Flags]:
    """Return the last usable state that damped Newton steps reach from each start, and whether it is a root."""
    trial = starts
    accepted = starts
    step = np.zeros((len(starts), len(equations.rows)))
    error = np.full(len(starts), np.inf)
    for _ in range(MOST_STEPS):
        residual, jacobian = equations.linearised(trial)
        is_usable = _is_solvable(residual, jacobian)
        accepted = np.where(is_usable[:, None], trial, accepted)
        error[is_usable] = np.abs(residual[is_usable]).max(-1)
        # Where a step led to a state that cannot be used, half of it is tried from the state before.
        step[~is_usable] /= 2
        step[is_usable] = -np.linalg.solve(jacobian[is_usable], residual[is_usable, :, None])[..., 0]
        length = np.abs(step).max(-1)
        if (length < NEGLIGIBLE_STEP).all():
            break
        step /= np.maximum(1, length / LONGEST_STEP)[:, None]
        trial = accepted.copy()
        trial[:, equations.rows] *= np.exp(step)

    # An infection that fades for ever also balances its flows, but Newton's steps do not shrink there.
    is_root = is_usable & (error < ROOT_RESIDUAL) & (length < ROOT_STEP)
    # Where R0 is exactly 1, rounding alone can balance a trace of infection. That root is not isolated.
    is_root[is_root] = np.linalg.cond(jacobian[is_root]) < ROOT_CONDITION
    return accepted, is_root


def _is_solvable(residual: Floats, jacobian: Floats) -> Flags:
    """Return whether each member's linear system is finite and not singular."""
    is_solvable = np.asarray(np.isfinite(residual).all(-1) & np.isfinite(jacobian).all((-1, -2)))
    is_solvable[is_solvable] = np.linalg.slogdet(jacobian[is_solvable]).sign != 0
    return is_solvable


def _log_balance(field: Field, states: Floats) -> tuple[Floats, Floats]:
    """Return log(inflow / outflow) of each compartment, and its Jacobian in the logarithms of the state."""
    rates = field.rates(states)[:, None]
    # The slope in log x is x times the slope in x.
    slopes = np.where(states[..., None] > 0, field.slopes(states) * states[..., None], 0)
    runs_forward = rates > 0
    runs_backward = rates < 0  # a rate below zero reverses its flow

    def by_compartment(amounts: Floats, forward_end: Any, backward_end: Any) -> Floats:
        """Sum the flows' amounts at one end of each. Sparse matrices multiply only two axes."""
        flows = amounts.shape[-1]
        forward = (amounts * runs_forward).reshape(-1, flows)
        backward = (amounts * runs_backward).reshape(-1, flows)
        return np.asarray(forward @ forward_end - backward @ backward_end).reshape(*amounts.shape[:-1], -1)

    inflow = by_compartment(rates, field.enters, field.leaves)
    outflow = by_compartment(rates, field.leaves, field.enters)
    inflow_slopes = by_compartment(slopes, field.enters, field.leaves)
    outflow_slopes = by_compartment(slopes, field.leaves, field.enters)
    jacobian = inflow_slopes / inflow - outflow_slopes / outflow
    return np.log(inflow / outflow)[:, 0], jacobian.swapaxes(-1, -2)
