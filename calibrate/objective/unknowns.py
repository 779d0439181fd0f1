"""The free quantities, and the unbounded coordinates in which they are fitted and sampled.

A bounded quantity is taken to the log or logit scale, then shifted and scaled so that its prior peaks at 0
with a width near 1. The log-prior here includes the Jacobian of that change.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.optimize import minimize_scalar

from calibrate.common.arrays import Floats
from calibrate.common.compiled import compiled
from calibrate.objective.dependent_priors import DependentPrior
from calibrate.objective.priors import FAMILIES, STANDARD_NORMAL, Prior

NORMAL, LOGNORMAL, UNIFORM, BETA, GAMMA, EXPONENTIAL, LOGUNIFORM, LAPLACE, LOGLAPLACE = range(len(FAMILIES))
FLAT = -1
TETHER = 1e-3  # in place of a dropped prior, so that a direction that the data leave open does not run away

Role = Literal["parameter", "initial", "walk", "weekday", "lateness"]


@dataclass(frozen=True)
class Unknown:
    name: str
    prior: Prior | DependentPrior
    role: Role = "parameter"
    about: str = ""
    unit: str = ""
    since: date | None = None  # if it is a date, in days after this one


class Unknowns:
    """Coordinates `z` are (batch, unknown), as samplers want them. Values are (unknown, batch)."""

    def __init__(self, members: Sequence[Unknown], flat: Sequence[int] = ()) -> None:
        """The rows in `flat` take only their bounds and their centre from their priors.

        A member comes after those that its prior uses.
        """
        self.flat = tuple(flat)
        self.members = tuple(members)
        self.names = tuple(member.name for member in members)
        # Those that the user named, unlike the shocks of a walk or of weekday effects.
        self.named = [row for row, each in enumerate(members) if each.role in ("parameter", "initial")]
        self.dependent = {
            row: each.prior for row, each in enumerate(members) if isinstance(each.prior, DependentPrior)
        }
        self._own = [each.prior if isinstance(each.prior, Prior) else STANDARD_NORMAL for each in members]
        self._table = np.array([_standardised(prior) for prior in self._own]).reshape(-1, 8)
        for row in flat:
            _, a, b, lower, upper, centre, width, _ = self._table[row]
            width = 1.0 if math.isfinite(min(upper, -lower)) else max(width, abs(centre))
            self._table[row] = FLAT, a, b, lower, upper, centre, width, 0.0

    def __len__(self) -> int:
        return len(self.members)

    def constrain(self, z: Floats) -> tuple[Floats, Floats]:
        """The values, and each one's log-prior density in `z`, measured from its peak."""
        values, log_prior = np.empty((2, len(self), len(z)))
        _constrain(self._table, np.ascontiguousarray(z, dtype=float), values, log_prior)
        named = dict(zip(self.names, values, strict=True)) if self.dependent else {}
        for row, prior in self.dependent.items():
            values[row] = prior.at_score(values[row], named)
        return values, log_prior

    def unconstrain(self, values: Floats) -> Floats:
        named, own = dict(zip(self.names, values, strict=True)), values.copy()
        for row, prior in self.dependent.items():
            own[row] = prior.score_of(values[row], named)
        return self._coordinates(own)

    def at_quantiles(self, probabilities: Floats) -> Floats:
        """The coordinates at which each prior has these cumulative probabilities, given as (batch, unknown)."""
        values = [prior.quantile(column) for prior, column in zip(self._own, probabilities.T, strict=True)]
        return self._coordinates(np.reshape(values, probabilities.T.shape))

    def _coordinates(self, values: Floats) -> Floats:
        columns = [_unbounded(prior, row) for prior, row in zip(self._own, values, strict=True)]
        return np.asarray((np.reshape(columns, values.shape).T - self._table[:, 5]) / self._table[:, 6])


def _unbounded(prior: Prior, values: Floats) -> Floats:
    if math.isinf(prior.lower) and math.isinf(prior.upper):
        return values
    above = np.log(np.maximum(values - prior.lower, 1e-300)) if math.isfinite(prior.lower) else 0.0
    below = np.log(np.maximum(prior.upper - values, 1e-300)) if math.isfinite(prior.upper) else 0.0
    return np.asarray(above - below)


@lru_cache(maxsize=1024)
def _standardised(prior: Prior) -> tuple[float, ...]:
    """Family, its two arguments, the bounds, then the centre, width and peak height on the unbounded scale."""
    shape = (FAMILIES.index(prior.family), prior.a, prior.b, prior.lower, prior.upper)
    low, middle, high = _unbounded(prior, prior.quantile([0.16, 0.5, 0.84]))
    width = min((high - low) / 2, 3.0) if math.isfinite(min(prior.upper, -prior.lower)) else (high - low) / 2
    table, (value, density) = np.array([[*shape, middle, width, 0.0]]), np.empty((2, 1, 1))

    def depth(z: float) -> float:
        _constrain(table, np.array([[z]], dtype=float), value, density)
        return min(-float(density[0, 0]), 1e300)

    peak = minimize_scalar(depth, bracket=(-0.5, 0.5))
    return (*shape, middle + width * peak.x, width, -peak.fun)


@compiled
def _constrain(table: Floats, z: Floats, values: Floats, log_prior: Floats) -> None:
    for row in range(len(table)):
        family, a, b, lower, upper, centre, width, peak = table[row]
        for member in range(len(z)):
            u = centre + width * z[member, row]
            if lower > -np.inf and upper < np.inf:
                odds = math.exp(-abs(u))
                near = (upper - lower) * odds / (1 + odds)
                x = lower + near if u < 0 else upper - near
                rest = 1 - x if u < 0 else 1 - upper + near  # exact where x rounds to 1
                density = -abs(u) - 2 * math.log(1 + odds)
            elif lower > -np.inf:
                x, rest, density = lower + math.exp(u), 0.0, u
            elif upper < np.inf:
                x, rest, density = upper - math.exp(-u), 0.0, -u
            else:
                x, rest, density = u, 0.0, 0.0
            if family == FLAT:
                density = -0.5 * (TETHER * z[member, row]) ** 2
            elif family == NORMAL:
                density -= 0.5 * ((x - a) / b) ** 2
            elif family == LAPLACE:
                density -= abs(x - a) / b
            elif family != UNIFORM:
                log_x = u if lower == 0 and upper == np.inf else math.log(x)
                if family == LOGNORMAL:
                    density -= log_x + 0.5 * ((log_x - a) / b) ** 2
                elif family == LOGUNIFORM:
                    density -= log_x
                elif family == LOGLAPLACE:
                    density -= log_x + abs(log_x - a) / b
                elif family == BETA:
                    density += (a - 1) * log_x + (b - 1) * math.log(rest)
                else:
                    density += (a - 1) * log_x - b * x
            values[row, member] = x
            log_prior[row, member] = density - peak if abs(density) < np.inf else -np.inf
