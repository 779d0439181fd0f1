"""The normal approximation around the optimum, checked by importance weights and corrected where they allow.

Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024) fits a generalised Pareto
distribution to the largest weights. Its shape, k, says whether the weights can be trusted. Where they nearly can,
the proposal is moved to their mean and covariance, and tried again.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from calibrate.common.arrays import Floats
from calibrate.inference.importance import importance_ess, resample, weighted_scatter
from calibrate.inference.least_squares import Fit
from calibrate.inference.mixture import Mixture
from calibrate.inference.normalised import Normalised
from calibrate.inference.target import Target

MAX_PARETO_K = 0.7  # above this, Vehtari and others find that no practical number of draws is enough

# Set by hand.
MIN_ESS_PROPORTION = 0.2  # of the draws asked for
PROPOSALS_PER_DRAW = 2
MAX_ROUNDS = 4
OLD_SCALE_WEIGHT = 3  # the effective draws, for each dimension, that a proposal's old scale counts as

MIN_LOG_RATIO = -700  # about the least whose exponential does not underflow


@dataclass(frozen=True)
class Check:
    """The verdict on a Laplace approximation."""

    pareto_k: float
    ess: float
    draws: Floats | None  # resampled by their weights; None if those cannot be trusted


def checked_laplace(target: Target, fit: Fit, count: int, rng: np.random.Generator) -> Check:
    """Check the approximation around the fit's optima, and return `count` corrected draws if it passes."""
    normalised = Normalised.of(target)
    optima = normalised.carried_over(fit).optima
    # Tails heavy enough to bound the weights, but not so heavy that in many dimensions few draws count.
    df = 6.0 + 2 * target.dimension
    proposal = replace(Mixture.around(optima), df=np.full(len(optima), df))
    for _ in range(MAX_ROUNDS):
        points = proposal.draw(PROPOSALS_PER_DRAW * count, rng)
        weights, pareto_k = _pareto_smoothed(normalised.log_posterior(points) - proposal.log_density(points))
        ess = importance_ess(weights)
        if pareto_k <= MAX_PARETO_K and ess >= MIN_ESS_PROPORTION * count:
            draws = normalised.to_original(points[resample(weights, count, rng)])
            # The variance that resampling brings adds to that of the weights.
            return Check(pareto_k, 1 / (1 / ess + 1 / count), draws)
        if ess < target.dimension + 2:  # too few to learn a covariance from
            break
        proposal = _moment_matched(proposal, points, weights, ess)
    return Check(pareto_k, ess, None)


def _pareto_smoothed(log_ratios: Floats) -> tuple[Floats, float]:
    """Return the smoothed weights and Pareto k. If no point is possible both are infinite, so the ESS is zero."""
    from arviz_stats.base import array_stats

    if not np.isfinite(log_ratios).any():
        return np.full(len(log_ratios), np.inf), np.inf
    log_ratios = np.maximum(log_ratios - log_ratios.max(), MIN_LOG_RATIO)
    try:
        with warnings.catch_warnings(action="ignore"):
            log_weights, pareto_k = array_stats.psislw(-log_ratios)  # it negates what it is given
    except ValueError:  # the largest weights are all alike, so they are bounded
        return softmax(log_ratios), 0.0
    return softmax(log_weights), float(np.nan_to_num(pareto_k, nan=np.inf))


def _moment_matched(proposal: Mixture, points: Floats, weights: Floats, ess: float) -> Mixture:
    """Return a proposal at the weighted mean, with the weighted covariance as far as `ess` draws can be believed."""
    dimension = points.shape[1]
    centre = weights @ points
    old_root = proposal.roots[0]
    trust = ess / (ess + OLD_SCALE_WEIGHT * dimension)
    covariance = trust * weighted_scatter(points, weights, centre) + (1 - trust) * old_root @ old_root.T
    # A proposal that is a little too wide costs less than one that is too narrow.
    root = np.linalg.cholesky((1 + 1 / dimension) * covariance)
    return Mixture.single(centre, root, proposal.df[0])
