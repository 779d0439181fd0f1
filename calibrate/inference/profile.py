"""Profile likelihoods: the best fit that lmfit can find with one coordinate held at each of a run of values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.inference.least_squares import Optimum, minimise
from calibrate.inference.target import Target

THRESHOLD = 3.841458820694124  # 95% of a chi-squared with one degree of freedom
FAR_ENOUGH = 7.0  # deviance
REACH = 6.0  # prior widths
MOST_POINTS = 25  # on each side
TETHER = 0.01  # the weight left on a dropped prior, so that flat directions do not run away


@dataclass(frozen=True)
class Profile:
    z: Floats
    deviance: Floats
    lower: float | None  # None where the likelihood never falls far enough
    upper: float | None

    @property
    def best(self) -> float:
        return float(self.z[self.deviance.argmin()])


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
        return float(
            np.nan_to_num((np.delete(self.residuals(z[None])[0], self.dropped) ** 2).sum(), nan=np.inf)
        )


def profiles(target: Target, optimum: Optimum, columns: Sequence[int]) -> list[Profile]:
    """Profile these coordinates with none of their priors. The other coordinates keep theirs."""
    likelihood = _Likelihood(target, list(columns))
    best = minimise(likelihood, minimise(likelihood, optimum.z))
    curves = []
    for column in columns:
        step = 0.5 * np.sqrt(optimum.covariance[column, column])
        points = [*_climb(likelihood, best, column, -step)[::-1], *_climb(likelihood, best, column, step)[1:]]
        curves.append(np.array(points).T)
    lowest = min((deviance.min() for _, deviance in curves), default=0)
    return [_with_interval(z, deviance - lowest) for z, deviance in curves]


def _climb(likelihood: _Likelihood, best: Floats, column: int, step: float) -> list[tuple[float, float]]:
    """Outward from the optimum, in steps that grow where the curve is flat and shrink where it is steep."""
    points, z, heading = [(best[column], likelihood.deviance(best))], best, np.zeros_like(best)
    for _ in range(MOST_POINTS):
        value = z[column] + step
        moved = minimise(likelihood, z + step * heading, held={column: value})
        rise = likelihood.deviance(moved) - points[-1][1]
        if not rise < 3:
            step /= 3
            continue
        points.append((value, points[-1][1] + rise))
        z, heading = moved, (moved - z) / step
        if points[-1][1] - points[0][1] > FAR_ENOUGH or value * np.sign(step) > REACH:
            break
        step = float(np.clip(step * (2 if rise < 0.4 else 1), -1, 1))
    return points


def _with_interval(z: Floats, deviance: Floats) -> Profile:
    """The root of the deviance is nearly straight, so it is what is interpolated."""
    root, limit = np.sqrt(deviance), np.sqrt(THRESHOLD)
    inside = np.flatnonzero(root <= max(limit, root.min()))

    def crossing(last: int, beyond: int) -> float | None:
        if not 0 <= beyond < len(z):
            return None
        return float(np.interp(limit, root[[last, beyond]], z[[last, beyond]]))

    return Profile(z, deviance, crossing(inside[0], inside[0] - 1), crossing(inside[-1], inside[-1] + 1))
