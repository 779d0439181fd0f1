"""A start from the steady state that the model reaches, under other values, before the window.

The model is followed until it rests, since Newton's method may find a steady state that it never reaches.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from calibrate.common.arrays import Flags, Floats
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression
from calibrate.models.model import Model
from calibrate.solver import solve

TOLERANCE = 1e-9  # fixed, so that the state is as smooth in the free parameters at any tolerance of the fit
# These three are set by hand, around what a solve at that tolerance can resolve.
AT_REST = 1e-8  # a compartment's relative change while the time grows tenfold
GONE = 1e-4  # of its highest level: below this, a compartment's change is measured against that
ROUNDING = 1e-14  # of the largest compartment
STAGE_ENDS = 10.0 ** np.arange(2, 13)  # the times at which it is checked


@dataclass(frozen=True, eq=False)
class Equilibrium:
    model: Model
    formulas: Mapping[str, Expression]  # of what differs then, and of the state that it begins from; in order
    settled: tuple[str, ...]  # the compartments that the window takes from it

    def state(self, values: Mapping[str, Any]) -> dict[str, Floats]:
        """The settled compartments, over the batch. NaN for a member that never comes to rest."""
        before = dict(values)
        for name, formula in self.formulas.items():
            before[name] = evaluate(formula, before)
        at_rest = dict(zip(self.model.compartments, self._at_rest(before), strict=True))
        return {name: level for name, level in at_rest.items() if name in self.settled}

    def _at_rest(self, values: Mapping[str, Any]) -> Floats:
        """As (compartment, batch). Each member leaves the batch when it rests or fails."""
        compartments = self.model.compartments
        names = (*compartments, *self.model.parameters)
        table = np.array(np.broadcast_arrays(*(np.ravel(values[name]) for name in names)), dtype=float)
        members = np.arange(table.shape[1])
        at_rest = np.full((len(compartments), len(members)), np.nan)
        highest = np.abs(table[: len(compartments)])
        for times in _stages():
            solution = solve(self.model, times, dict(zip(names, table, strict=True)), tolerance=TOLERANCE)
            course = np.array([solution[name] for name in compartments])  # compartment, time, member
            highest = np.maximum(highest, np.abs(course).max(axis=1))
            state = course[:, -1]
            rests = _is_at_rest(state, course[:, -2], highest)
            at_rest[:, members[rests]] = state[:, rests]
            goes_on = ~rests & ~solution.failed
            if not goes_on.any():
                break
            table[: len(compartments)] = state
            table = table[:, goes_on]
            highest = highest[:, goes_on]
            members = members[goes_on]
        return at_rest


def _stages() -> Iterator[Floats]:
    """The times of each solve. The first records every power of ten, to see how high a brief outbreak gets."""
    yield np.append(0, np.geomspace(1e-3, STAGE_ENDS[0], 6))
    for first, last in pairwise(STAGE_ENDS):
        yield np.array([first, last])


def _is_at_rest(state: Floats, earlier: Floats, highest: Floats) -> Flags:
    size = np.maximum(np.abs(state), GONE * highest)
    allowed = AT_REST * size + ROUNDING * highest.max(axis=0)
    return np.asarray((np.abs(state - earlier) <= allowed).all(axis=0))
