"""Find a posterior's ridge: which coordinates are slow, and where along them its mass lies.

Most of the mass is often far from the mode. It is found by adaptive importance sampling (Cornuet and others,
2012) of the slow coordinates, with the others integrated out as if normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from calibrate.common.arrays import Floats, Integers
from calibrate.inference.cores import Mapper
from calibrate.inference.least_squares import Optimum, jacobian_at
from calibrate.inference.mixture import Mixture, covering, fit_mixture
from calibrate.inference.ridge import Ridge
from calibrate.inference.target import Target

MOST_SLOW = 10
MOST_CANDIDATES = 40
PROBES = 16
STRAIGHT = 0.05  # the squared second-order change in the residuals, over one sd, that is harmless
WORTHWHILE = 0.85  # holding a coordinate must leave at most this share of the bend
PART, PARTS, MOST_BATCHES = 48, 2, 24
ARRIVED = 6  # effective points for each slow coordinate, from which their density is worth interpolating
ACCURATE = 0.3  # the mean error of the heights that the anchors foretold, once they are enough
MOST_REFINEMENTS = 6
TRIAL_POINTS = 3000


@dataclass(frozen=True, eq=False)
class Survey:
    ridge: Ridge
    mixture: Mixture  # of the slow coordinates
    modes: Floats  # the conditional modes that were visited
    weights: Floats


def survey(
    target: Target, optimum: Optimum, slow: Integers, rng: np.random.Generator, mapper: Mapper
) -> Survey:
    ridge = Ridge.through(optimum, slow)
    root = np.linalg.cholesky(optimum.covariance[np.ix_(slow, slow)])
    proposals = [_student(optimum.z[slow], 0.6 * root)]
    modes, heights = np.empty((0, target.dimension)), np.empty(0)
    refinements = 0
    for _ in range(MOST_BATCHES):
        parts = mapper(ridge.visit, np.split(proposals[-1].draw(PART * PARTS, rng), PARTS))
        found, levels = map(np.concatenate, zip(*parts, strict=True))
        levels, known = np.maximum(levels, -1e100), ridge
        ridge, modes, heights = (
            ridge.anchored(found, levels),
            np.vstack([modes, found]),
            np.append(heights, levels),
        )
        log_weights = heights - logsumexp([each.assess(modes[:, slow])[0] for each in proposals], axis=0)
        if not (ridge.is_mapped and _worth(log_weights) >= ARRIVED * len(slow)):
            proposals.append(_towards(modes[:, slow], log_weights))
            continue
        shares = _tempered(levels - proposals[-1].assess(found[:, slow])[0], len(levels) // 4)
        error = (
            shares @ np.minimum(np.abs(levels - known.height_at(found[:, slow])), 3)
            if known.is_mapped
            else np.inf
        )
        proposals.append(refined(ridge, proposals[-1], rng))
        refinements += 1
        if refinements == MOST_REFINEMENTS or (refinements > 2 and error < ACCURATE):
            break
    return Survey(ridge, proposals[-1], modes, _tempered(log_weights, 8 * len(slow)))


def refined(ridge: Ridge, mixture: Mixture, rng: np.random.Generator) -> Mixture:
    """A mixture for the density that the anchors suggest. Their heights teach far more than their places."""
    wide = replace(mixture, roots=1.15 * mixture.roots, df=np.minimum(mixture.df, 6))
    points = wide.draw(TRIAL_POINTS, rng)
    heights = ridge.height_at(points)
    # Far from the anchors the guess can be wild, so no point may outweigh all of them by much.
    highest = 1 + np.max(ridge.heights - wide.assess(ridge.anchors[:, ridge.slow])[0])
    weights = _tempered(np.minimum(heights - wide.assess(points)[0], highest), TRIAL_POINTS // 20)
    chosen = np.searchsorted(weights.cumsum(), (np.arange(TRIAL_POINTS) + rng.random()) / TRIAL_POINTS)
    chosen = np.minimum(chosen, TRIAL_POINTS - 1)
    # A point goes to one side only, or its repeats would flatter a mixture that fits too closely.
    training, held_out = (
        points[chosen[chosen < 0.75 * TRIAL_POINTS]],
        points[chosen[chosen >= 0.75 * TRIAL_POINTS]],
    )
    distinct = np.unique(chosen)
    return covering(fit_mixture(training, held_out, rng), points[distinct], heights[distinct], rng)


def slow_coordinates(
    target: Target, optimum: Optimum, candidates: Sequence[int], rng: np.random.Generator
) -> Integers:
    """Those that, once held, leave the residuals nearly straight in all the others. They are among `candidates`."""
    covariance, probes = optimum.covariance, optimum.draw(PROBES, rng) - optimum.z
    widest = sorted(candidates or range(target.dimension), key=lambda column: -covariance[column, column])
    # A noise's scale widens every other direction, and the residuals' slopes give it the wrong curvature.
    misjudged = np.diag(np.linalg.inv(covariance)) / (jacobian_at(target, optimum.z) ** 2).sum(axis=0)
    scales = [column for column in widest if misjudged[column] > 1.2][: MOST_SLOW // 2]

    def next_to_hold(held: list[int]) -> list[int]:
        left, moves = covariance, probes
        for column in held:
            slopes = left[column] / left[column, column]
            left, moves = left - np.outer(left[column], slopes), moves - np.outer(moves[:, column], slopes)
        free = [column for column in widest if column not in held][:MOST_CANDIDATES]
        trials = [moves - np.outer(moves[:, column], left[column] / left[column, column]) for column in free]
        if not free:
            return []
        before, *after = _bends(target, optimum.z, np.array([moves, *trials]))
        if before < STRAIGHT or min(after) > WORTHWHILE * before:
            # A walk's many small bends can hide one coordinate's own, which would skew its tail.
            own = _bends(target, optimum.z, (left[free] / np.sqrt(left[free, free])[:, None])[:, None])
            return [free[own.argmax()]] if own.max() > STRAIGHT / 3 else []
        # Of those that do about as well, the widest: its posterior is likeliest to be simple, as its prior is.
        fair = [
            column
            for column, bend in zip(free, after, strict=True)
            if bend <= min(after) ** 0.75 * before**0.25
        ]
        return [max(fair, key=lambda column: left[column, column])]

    most, chosen = min(MOST_SLOW, target.dimension - 1), list[int]()
    while len(scales + chosen) < most and (added := next_to_hold(scales + chosen)):
        chosen += added
    for column in chosen.copy():  # an early choice may have stood in for later ones
        chosen.remove(column)
        chosen += next_to_hold(scales + chosen)
    return np.array(sorted((scales + chosen)[:most] or widest[:1]))


def _bends(target: Target, z: Floats, moves: Floats, step: float = 0.05) -> Floats:
    """For each set of moves, the typical squared second-order change in the residuals."""
    flat = step * moves.reshape(-1, len(z))
    residuals = target.residuals(np.vstack([z + flat, z - flat, z]))
    with np.errstate(all="ignore"):
        second = (residuals[: len(flat)] + residuals[len(flat) : -1] - 2 * residuals[-1]) / (2 * step**2)
        squares = np.nan_to_num((second**2).sum(axis=1), nan=1e30, posinf=1e30)
    return np.asarray(np.exp(np.log(squares + 1e-3).reshape(len(moves), -1).mean(axis=1)))


def _worth(log_weights: Floats) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum())


def _tempered(log_weights: Floats, least: int) -> Floats:
    """Weights flattened until they are worth this many points."""
    powers = 0.8 ** np.arange(100)
    return np.asarray(softmax(log_weights * next((p for p in powers if _worth(p * log_weights) >= least), 0)))


def _towards(points: Floats, log_weights: Floats) -> Mixture:
    """While weights are tempered, the spread about the best points is kept wide, so the proposal can travel."""
    weights = _tempered(log_weights, 4 * points.shape[1] + 8)
    centre = _tempered(log_weights, 3) @ points
    covariance = (points - centre).T * weights @ (points - centre)
    return _student(centre, 1.1 * np.linalg.cholesky(covariance + 1e-12 * np.eye(len(centre))))


def _student(centre: Floats, root: Any) -> Mixture:
    return Mixture(np.ones(1), centre[None], root[None], np.array([8.0]))
