"""A start from the steady state that the model reaches, under other values, before the window."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression
from calibrate.models.model import Model
from calibrate.solver import solve

TOLERANCE = 1e-9  # fixed, so that the state is as smooth in the unknowns at any tolerance of the fit
AT_REST = 1e-8  # a compartment's relative change while the time grows tenfold
GONE = 1e-4  # of its highest level: below this, a compartment's change is measured against that
ENDS = 10.0 ** np.arange(2, 13)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    model: Model
    formulas: Mapping[str, Expression]  # of what differs then, and of the state that it begins from; in order
    settled: tuple[str, ...]  # the compartments that the window takes from it

    def state(self, values: Mapping[str, Any]) -> dict[str, Floats]:
        """NaN for a member that never comes to rest. It is followed, since Newton's method may find another."""
        before, names = dict(values), self.model.compartments
        for name, formula in self.formulas.items():
            before[name] = evaluate(formula, before)
        keys = (*names, *self.model.parameters)
        table = np.array(np.broadcast_arrays(*(np.ravel(before[key]) for key in keys)), dtype=float)
        found, moving = np.full((len(names), table.shape[1]), np.nan), np.arange(table.shape[1])
        highest = np.abs(table[: len(names)])
        for first, last in zip([0, *ENDS], ENDS, strict=False):
            times = np.linspace(first, last, 2) if first else np.append(0, np.geomspace(1e-3, last, 6))
            solved = solve(self.model, times, dict(zip(keys, table, strict=True)), tolerance=TOLERANCE)
            course = np.array([solved[name] for name in names])
            highest, state = np.maximum(highest, np.abs(course).max(axis=1)), course[:, -1]
            allowed = AT_REST * np.maximum(np.abs(state), GONE * highest) + 1e-14 * highest.max(axis=0)
            rests = (np.abs(state - course[:, -2]) <= allowed).all(axis=0)
            found[:, moving[rests]], table[: len(names)] = state[:, rests], state
            goes_on = ~rests & ~solved.failed
            if not goes_on.any():
                break
            table, highest, moving = table[:, goes_on], highest[:, goes_on], moving[goes_on]
        return {name: found[names.index(name)] for name in self.settled}
