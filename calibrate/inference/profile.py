"""Profile likelihoods: the best fit that lmfit can find with one coordinate held at each of a run of values.

By Wilks's theorem, a 95% confidence interval is where the deviance, -2 log-likelihood, is within 3.84 of its least.
A profile that never rises so far shows that the coordinate is not identifiable (Raue and others, 2009).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.inference.least_squares import Optimum, minimise
from calibrate.inference.target import Target

THRESHOLD = 3.841458820694124  # 95% of a chi-squared with one degree of freedom

# How far a profile goes on each side. Set by hand.
FAR_ENOUGH = 7.0  # the rise in deviance, safely past the threshold
REACH = 6.0  # prior widths
MAX_TRIES = 25

# Its steps. Set by hand, to put several points below the threshold.
FIRST_STEP = 0.5  # standard errors
MAX_STEP = 1  # prior widths
STEEP_RISE = 3  # a step that raises the deviance so much is tried again, a third as long
FLAT_RISE = 0.4  # after one that raises it less, the next is twice as long

TETHER = 0.01  # the weight left on a dropped prior, so that flat directions do not run away. Set by hand.


@dataclass(frozen=True)
class Profile:
    """One coordinate's profile, with the limits of its 95% confidence interval."""

    z: Floats
    deviance: Floats  # above the least on any of the profiles
    lower: float | None  # None where the likelihood never falls far enough
    upper: float | None

    @property
    def best(self) -> float:
        """The value with the highest likelihood."""
        return float(self.z[self.deviance.argmin()])


class _Point(NamedTuple):
    value: float
    deviance: float


@dataclass(frozen=True)
class _Likelihood:
    """The target without the priors of some coordinates."""

    target: Target
    dropped: list[int]

    @property
    def dimension(self) -> int:
        return self.target.dimension

    def residuals(self, z: Floats) -> Floats:
        residuals = self.target.residuals(z)
        residuals[:, self.dropped] = TETHER * z[:, self.dropped]
        return residuals

    def deviance(self, z: Floats) -> float:
        """Return one point's sum of squares without the tethers, or infinity if it cannot be solved."""
        residuals = np.delete(self.residuals(z[None])[0], self.dropped)
        return float(np.nan_to_num((residuals**2).sum(), nan=np.inf))


def profiles(target: Target, optimum: Optimum, columns: Sequence[int]) -> list[Profile]:
    """Profile these coordinates with none of their priors. The other coordinates keep theirs."""
    likelihood = _Likelihood(target, list(columns))
    # A second run goes on from wherever the first stopped short.
    best = minimise(likelihood, minimise(likelihood, optimum.z))
    curves = []
    for column in columns:
        step = FIRST_STEP * np.sqrt(optimum.covariance[column, column])
        below = _trace(likelihood, best, column, -step)
        above = _trace(likelihood, best, column, step)
        curves.append(np.array([*reversed(below), *above[1:]]).T)  # both begin at the optimum
    least = min((deviance.min() for _, deviance in curves), default=0)
    return [_with_interval(z, deviance - least) for z, deviance in curves]


def _trace(likelihood: _Likelihood, best: Floats, column: int, step: float) -> list[_Point]:
    """Go outward from the optimum, in steps that grow where the curve is flat and shrink where it is steep."""
    points = [_Point(best[column], likelihood.deviance(best))]
    z = best
    heading = np.zeros_like(best)  # how all coordinates last moved with this one: it predicts the next fit
    for _ in range(MAX_TRIES):
        value = z[column] + step
        refitted = minimise(likelihood, z + step * heading, held={column: value})
        rise = likelihood.deviance(refitted) - points[-1].deviance
        if not rise < STEEP_RISE:
            step /= 3
            continue
        points.append(_Point(value, points[-1].deviance + rise))
        heading = (refitted - z) / step
        z = refitted
        if points[-1].deviance - points[0].deviance > FAR_ENOUGH or value * np.sign(step) > REACH:
            break
        if rise < FLAT_RISE:
            step *= 2
        step = float(np.clip(step, -MAX_STEP, MAX_STEP))
    return points


def _with_interval(z: Floats, deviance: Floats) -> Profile:
    """Return the profile with its outermost crossings of the threshold."""
    # The root of the deviance is nearly straight, so it is what is interpolated.
    root = np.sqrt(deviance)
    limit = np.sqrt(THRESHOLD)
    inside = np.flatnonzero(root <= max(limit, root.min()))

    def crossing(last: int, beyond: int) -> float | None:
        if not 0 <= beyond < len(z):
            return None
        return float(np.interp(limit, root[[last, beyond]], z[[last, beyond]]))

    lower = crossing(inside[0], inside[0] - 1)
    upper = crossing(inside[-1], inside[-1] + 1)
    return Profile(z, deviance, lower, upper)
