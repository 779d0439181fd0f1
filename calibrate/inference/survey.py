"""Find where along a posterior's ridge its mass lies.

Most of the mass is often far from the mode. It is found by adaptive multiple importance sampling (Cornuet, Marin,
Mira and Robert, 2012) of the slow coordinates, with the others integrated out as if normal. Each batch of draws
becomes anchors of the ridge. The proposal first travels towards the mass, and is then refined on the spline through
the anchors' heights.

The constants are set by hand. They bear on the sampler's speed, and not on what it converges to.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from calibrate.common.arrays import Floats, Integers
from calibrate.inference.cores import Mapper
from calibrate.inference.importance import importance_ess, resample, tempered, weighted_scatter
from calibrate.inference.least_squares import Optimum
from calibrate.inference.mixture import Mixture
from calibrate.inference.mixture_fitting import fit_mixture, patched
from calibrate.inference.ridge import Anchors, Ridge
from calibrate.inference.target import Target

BATCH_POINTS = 96
BATCH_PARTS = 2  # that cores can share. It is fixed, so that results do not depend on the cores.
MAX_BATCHES = 24
LOWEST_HEIGHT = -1e100  # stands for minus infinity, which could not be tempered

# Travelling.
FIRST_WIDTH = 0.6  # as a proportion of the normal approximation's
TRAVEL_DF = 8.0
TRAVEL_WIDENING = 1.1
CENTRE_ESS = 3  # the proposal is centred on about this many of the best points
ARRIVED_ESS = 6  # for each slow coordinate, from which their density is worth interpolating

# Refining.
MIN_REFINEMENTS = 3
MAX_REFINEMENTS = 6
ACCURATE = 0.3  # the mean error of the heights that the anchors predicted, once they are enough
MAX_COUNTED_ERROR = 3  # so that one wild prediction does not decide that mean
TRIAL_POINTS = 3000  # at which the spline is read
TRIAL_WIDENING = 1.15
TRIAL_MAX_DF = 6
TRIAL_ESS = TRIAL_POINTS // 20
TRAINING_PROPORTION = 0.75

START_ESS = 8  # for each slow coordinate: how many modes the walkers' starts are in effect spread over


@dataclass(frozen=True, eq=False)
class Survey:
    """A ridge with its anchors, and what walkers need to start on it."""

    ridge: Ridge
    mixture: Mixture  # of the slow coordinates
    modes: Floats  # the conditional modes that were visited
    weights: Floats  # their tempered importance weights


def survey(
    target: Target, optimum: Optimum, slow: Integers, rng: np.random.Generator, mapper: Mapper
) -> Survey:
    """Explore the ridge through the optimum, until its anchors predict the heights of new points well."""
    ridge = Ridge.through(optimum, slow)
    root = np.linalg.cholesky(optimum.covariance[np.ix_(slow, slow)])
    proposals = [Mixture.single(optimum.z[slow], FIRST_WIDTH * root, TRAVEL_DF)]
    modes = np.empty((0, target.dimension))
    heights = np.empty(0)
    refinements = 0
    for _ in range(MAX_BATCHES):
        proposal = proposals[-1]
        batch = _visit_batch(ridge, proposal, rng, mapper)
        ridge_before = ridge
        ridge = ridge.anchored(batch.modes, batch.heights)
        modes = np.vstack([modes, batch.modes])
        heights = np.append(heights, batch.heights)
        # Every point is weighed as a draw from the even mixture of all the proposals so far.
        log_weights = heights - logsumexp([past.log_density(modes[:, slow]) for past in proposals], axis=0)

        has_arrived = ridge.is_mapped and importance_ess(softmax(log_weights)) >= ARRIVED_ESS * len(slow)
        if not has_arrived:
            proposals.append(_towards_the_mass(modes[:, slow], log_weights))
            continue
        error = _prediction_error(ridge_before, batch, proposal)
        proposals.append(refined(ridge, proposal, rng))
        refinements += 1
        if refinements == MAX_REFINEMENTS or (refinements >= MIN_REFINEMENTS and error < ACCURATE):
            break
    return Survey(ridge, proposals[-1], modes, tempered(log_weights, START_ESS * len(slow)))


def _visit_batch(ridge: Ridge, proposal: Mixture, rng: np.random.Generator, mapper: Mapper) -> Anchors:
    """Return the ridge's modes and heights at a batch of draws from the proposal."""
    draws = proposal.draw(BATCH_POINTS, rng)
    parts: list[Anchors] = mapper(ridge.visit, np.split(draws, BATCH_PARTS))
    modes = np.concatenate([part.modes for part in parts])
    heights = np.concatenate([part.heights for part in parts])
    return Anchors(modes, np.maximum(heights, LOWEST_HEIGHT))


def _towards_the_mass(points: Floats, log_weights: Floats) -> Mixture:
    """Return a proposal centred on the best few points. Its spread is that of many more, so that it can travel."""
    dimension = points.shape[1]
    centre = tempered(log_weights, CENTRE_ESS) @ points
    weights = tempered(log_weights, min_ess=4 * dimension + 8)  # enough for a covariance
    covariance = weighted_scatter(points, weights, centre)
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(dimension))
    return Mixture.single(centre, TRAVEL_WIDENING * root, TRAVEL_DF)


def _prediction_error(ridge: Ridge, batch: Anchors, proposal: Mixture) -> float:
    """Return the mean error with which the ridge predicts the heights of a new batch, weighted towards the mass."""
    if not ridge.is_mapped:
        return np.inf
    slow = batch.modes[:, ridge.slow]
    weights = tempered(batch.heights - proposal.log_density(slow), min_ess=len(slow) // 4)
    errors = np.abs(batch.heights - ridge.height_at(slow))
    return float(weights @ np.minimum(errors, MAX_COUNTED_ERROR))


def refined(ridge: Ridge, mixture: Mixture, rng: np.random.Generator) -> Mixture:
    """Return a mixture for the density that the anchors suggest. Their heights teach far more than their places.

    It is fitted to importance-resampled draws from the old mixture, which cost no solve.
    """
    wide = replace(mixture, roots=TRIAL_WIDENING * mixture.roots, df=np.minimum(mixture.df, TRIAL_MAX_DF))
    points = wide.draw(TRIAL_POINTS, rng)
    heights = ridge.height_at(points)
    # Far from the anchors the spline can be wild, so no point may outweigh all of them by much.
    max_log_weight = 1 + np.max(ridge.heights - wide.log_density(ridge.slow_anchors))
    log_weights = np.minimum(heights - wide.log_density(points), max_log_weight)
    chosen = resample(tempered(log_weights, TRIAL_ESS), TRIAL_POINTS, rng)
    # A point goes to one side only, or its repeats would flatter a mixture that fits too closely.
    is_training = chosen < TRAINING_PROPORTION * TRIAL_POINTS
    fitted = fit_mixture(points[chosen[is_training]], points[chosen[~is_training]], rng)
    distinct = np.unique(chosen)
    return patched(fitted, points[distinct], heights[distinct], rng)
