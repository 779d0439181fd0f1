"""The normal approximation around the optimum, checked by importance weights and corrected where they allow.

Pareto-smoothed importance sampling (Vehtari and others, 2024) says whether the weights can be trusted. Where they
nearly can, the proposal is moved to their mean and covariance, and tried again.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from calibrate.common.arrays import Floats
from calibrate.inference.least_squares import Fit
from calibrate.inference.mixture import Mixture
from calibrate.inference.normalised import Normalised
from calibrate.inference.target import Target

LARGEST_K = 0.7
ENOUGH = 0.2  # the effective share of the draws asked for
MOST_ROUNDS = 4


@dataclass(frozen=True)
class Check:
    pareto_k: float
    ess: float
    draws: Floats | None  # resampled by their weights; None if those cannot be trusted


def checked_laplace(target: Target, fit: Fit, count: int, rng: np.random.Generator) -> Check:
    normalised = Normalised.of(target)
    optima, size = normalised.carried_over(fit).optima, target.dimension
    around = Mixture.around(optima)
    # Tails heavy enough to bound the weights, but not so heavy that in many dimensions few draws count.
    proposal = Mixture(around.weights, around.centres, around.roots, np.full(len(optima), 6.0 + 2 * size))
    for _ in range(MOST_ROUNDS):
        points = proposal.draw(2 * count, rng)
        weights, pareto_k = _smoothed(normalised.log_posterior(points) - proposal.assess(points)[0])
        ess = float(1 / (weights**2).sum())
        if pareto_k <= LARGEST_K and ess >= ENOUGH * count:
            chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count)
            draws = normalised.to_original(points[np.minimum(chosen, len(points) - 1)])
            return Check(pareto_k, 1 / (1 / ess + 1 / count), draws)
        if ess < size + 2:  # too few to learn from
            break
        proposal = _moved(proposal, points, weights, ess)
    return Check(pareto_k, ess, None)


def _smoothed(log_ratios: Floats) -> tuple[Floats, float]:
    from arviz_stats.base import array_stats

    if not np.isfinite(log_ratios).any():
        return np.full(len(log_ratios), np.inf), np.inf
    log_ratios = np.maximum(log_ratios - log_ratios.max(), -700)
    try:
        with warnings.catch_warnings(action="ignore"):
            log_weights, pareto_k = array_stats.psislw(-log_ratios)
    except ValueError:  # the largest weights are all alike, so they are bounded
        return softmax(log_ratios), 0.0
    return softmax(log_weights), float(np.nan_to_num(pareto_k, nan=np.inf))


def _moved(proposal: Mixture, points: Floats, weights: Floats, ess: float) -> Mixture:
    """Towards the weighted moments, as far as so many effective draws can be believed."""
    size, centre, old = points.shape[1], weights @ points, proposal.roots[0]
    trust = ess / (ess + 3 * size)
    covariance = trust * ((points - centre).T * weights @ (points - centre)) + (1 - trust) * old @ old.T
    root = np.array([np.linalg.cholesky((1 + 1 / size) * covariance)], dtype=float)
    return Mixture(np.ones(1), centre[None], root, proposal.df[:1])
