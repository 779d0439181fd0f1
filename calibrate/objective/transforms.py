"""The unbounded coordinate z in which a parameter x is fitted and sampled.

First x is taken to the whole line:

    u = log(x − lower) − log(upper − x),   with each term left out if its bound is infinite.

Then u = centre + width · z, so that every prior peaks at z = 0 with a width near 1. A density in z includes
the Jacobian |dx/du|; the constant factor `width` is dropped with the normalising constant.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from calibrate.common.arrays import Floats
from calibrate.common.compiled import compiled, inlined
from calibrate.objective.priors import FAMILIES, ONE_SD_QUANTILES, Prior

# Compiled code knows a family by its place in FAMILIES.
NORMAL, LOGNORMAL, UNIFORM, BETA, GAMMA, EXPONENTIAL, LOGUNIFORM, LAPLACE, LOGLAPLACE = range(len(FAMILIES))
FLAT = -1

# A dropped prior leaves a normal one of sd 1 / TETHER in z. Set by hand: too weak to move an estimate,
# but it keeps a direction that the data leave open from running away.
TETHER = 1e-3
WIDEST_LOG_SCALE = 3.0  # set by hand, so that one step in z multiplies a bounded value by at most 20
ABOVE_ZERO = 1e-300  # for the logarithm of a value that is on its bound


class Transform(NamedTuple):
    """A prior and its coordinate, as a row of the table that `constrain_batch` reads."""

    family: int
    a: float
    b: float
    lower: float
    upper: float
    centre: float
    width: float
    peak: float  # the log-density at z = 0

    @staticmethod
    @lru_cache(maxsize=1024)
    def of(prior: Prior) -> "Transform":
        low, middle, high = unbounded(prior, prior.quantile(ONE_SD_QUANTILES))
        width = (high - low) / 2
        if _is_bounded(prior.lower, prior.upper):
            width = min(width, WIDEST_LOG_SCALE)
        family = FAMILIES.index(prior.family)
        at_median = Transform(family, prior.a, prior.b, prior.lower, prior.upper, middle, width, 0.0)
        mode = minimize_scalar(at_median._depth, bracket=(-0.5, 0.5))
        return at_median._replace(centre=middle + width * mode.x, peak=-mode.fun)

    def without_prior(self) -> "Transform":
        """With the same bounds and centre. The width is one unit of log x, or else the size of x."""
        width = 1.0 if _is_bounded(self.lower, self.upper) else max(self.width, abs(self.centre))
        return self._replace(family=FLAT, width=width, peak=0.0)

    def _depth(self, z: float) -> float:
        """Minus the log-density, kept finite for the search."""
        value, log_density = np.empty((2, 1, 1))
        constrain_batch(np.array([self], dtype=float), np.array([[z]], dtype=float), value, log_density)
        return min(-float(log_density[0, 0]), 1e300)


def _is_bounded(lower: float, upper: float) -> bool:
    return math.isfinite(lower) or math.isfinite(upper)


def unbounded(prior: Prior, values: Floats) -> Floats:
    """u, for these values of x."""
    if not _is_bounded(prior.lower, prior.upper):
        return values
    u = np.zeros(np.shape(values))
    if math.isfinite(prior.lower):
        u += np.log(np.maximum(values - prior.lower, ABOVE_ZERO))
    if math.isfinite(prior.upper):
        u -= np.log(np.maximum(prior.upper - values, ABOVE_ZERO))
    return u


@compiled
def constrain_batch(table: Floats, z: Floats, values: Floats, log_prior: Floats) -> None:
    """Fill `values` and `log_prior`, both (parameter, batch). Each row of `table` is a `Transform`."""
    for row in range(len(table)):
        family, a, b, lower, upper, centre, width, peak = table[row]
        for member in range(len(z)):
            u = centre + width * z[member, row]
            x, one_less_x, log_jacobian = _bounded(u, lower, upper)
            if family == FLAT:
                density = -0.5 * (TETHER * z[member, row]) ** 2
            elif family == NORMAL:
                density = log_jacobian - 0.5 * ((x - a) / b) ** 2
            elif family == LAPLACE:
                density = log_jacobian - abs(x - a) / b
            elif family == UNIFORM:
                density = log_jacobian
            else:
                log_x = u if lower == 0 and upper == np.inf else math.log(x)
                density = _of_a_positive_value(family, a, b, x, log_x, one_less_x, log_jacobian)
            values[row, member] = x
            log_prior[row, member] = density - peak if abs(density) < np.inf else -np.inf


@inlined
def _bounded(u: float, lower: float, upper: float) -> tuple[float, float, float]:
    """x; 1 − x, where there are two bounds; and log |dx/du|, less a constant."""
    if lower > -np.inf and upper < np.inf:
        # The logistic function, measured from the nearer bound so that no digits are lost there.
        odds = math.exp(-abs(u))
        from_bound = (upper - lower) * odds / (1 + odds)
        log_jacobian = -abs(u) - 2 * math.log(1 + odds)
        if u < 0:
            x = lower + from_bound
            return x, 1 - x, log_jacobian
        return upper - from_bound, 1 - upper + from_bound, log_jacobian  # exact where x rounds to 1
    if lower > -np.inf:
        return lower + math.exp(u), 0.0, u
    if upper < np.inf:
        return upper - math.exp(-u), 0.0, -u
    return u, 0.0, 0.0


@inlined
def _of_a_positive_value(
    family: float, a: float, b: float, x: float, log_x: float, one_less_x: float, log_jacobian: float
) -> float:
    """The log-density in u, less a constant, for the families that live above zero."""
    if family == LOGNORMAL:
        return log_jacobian - (log_x + 0.5 * ((log_x - a) / b) ** 2)
    if family == LOGUNIFORM:
        return log_jacobian - log_x
    if family == LOGLAPLACE:
        return log_jacobian - (log_x + abs(log_x - a) / b)
    if family == BETA:
        return log_jacobian + ((a - 1) * log_x + (b - 1) * math.log(one_less_x))
    return log_jacobian + ((a - 1) * log_x - b * x)  # a gamma, or an exponential
