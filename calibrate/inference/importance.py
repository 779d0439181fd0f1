"""What is done with importance weights. Weights sum to 1; log-weights are known only up to a constant."""

import numpy as np
from scipy.special import softmax

from calibrate.common.arrays import Floats, Integers

TEMPERING_POWERS = 0.8 ** np.arange(100)  # tried in turn. Set by hand: any fine enough ladder would do.


def importance_ess(weights: Floats) -> float:
    """Return how many equally weighted points these are worth: Kish's effective sample size."""
    return float(1 / (weights**2).sum())


def tempered(log_weights: Floats, min_ess: int) -> Floats:
    """Return the weights, raised to the highest power up to 1 at which they are worth `min_ess` points."""
    for power in TEMPERING_POWERS:
        weights: Floats = softmax(power * log_weights)
        if importance_ess(weights) >= min_ess:
            return weights
    return np.asarray(softmax(0 * log_weights))


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Return `count` indices in rising order, each about as often as its weight says.

    This is systematic resampling: evenly spaced quantiles, with one random shift.
    """
    quantiles = (np.arange(count) + rng.random()) / count
    indices = np.searchsorted(weights.cumsum(), quantiles)
    return np.minimum(indices, len(weights) - 1)  # the weights' sum can round to just below 1


def weighted_scatter(points: Floats, weights: Floats, centre: Floats) -> Floats:
    """Return Σ w (x - centre) (x - centre)', which is the covariance if the centre is the weighted mean."""
    deviations = points - centre
    return (deviations.T * weights) @ deviations
