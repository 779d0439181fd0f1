"""A series' log-likelihood as a sum of squares, so that least squares can maximise it.

Let ℓᵢ be an observation's log-density, ℓ*ᵢ the log-density that a perfect fit would give it, and C a constant
above Σ ℓ*ᵢ. Then

    −2 Σ ℓᵢ + 2C  =  Σ 2 (ℓ*ᵢ − ℓᵢ)  +  2 (C − Σ ℓ*ᵢ).

The root of each of the first terms is a deviance residual. The root of the last is one more residual. It holds
what the noise would cost even if the fit were perfect, which lets least squares fit the noise too.
"""

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.objective.observations import Observation
from calibrate.objective.trajectories import Trajectories

NARROWEST_NOISE = 1e-10  # relative to the data: no plausible continuous noise is narrower


def series_residuals(observation: Observation, trajectories: Trajectories) -> Floats:
    """A deviance residual for each observation and then the noise's, as (residual, batch)."""
    expected = observation.expected(trajectories)
    scales = observation.scales(trajectories)
    perfect = np.repeat(observation.observed[:, None], trajectories.batch, axis=1)
    saturated = observation.noise.log_density(observation.observed, perfect, scales)
    signs = np.sign(perfect - expected)
    # A censored range can be made certain, and a beta-binomial is not likeliest at the observed proportion.
    # For those ℓ* is 0, which no probability exceeds, and the residual has no sign.
    is_beta_binomial = observation.noise.family == "beta_binomial"
    unsigned: list[int] | slice = slice(None) if is_beta_binomial else list(observation.censored)
    saturated[unsigned] = 0
    signs[unsigned] = 1
    deviances = np.maximum(2 * (saturated - observation.log_density(expected, scales)), 0)
    of_noise = 2 * (_density_ceiling(observation) - saturated.sum(axis=0, keepdims=True))
    return np.concatenate([signs * np.sqrt(deviances), np.sqrt(of_noise)])


def _density_ceiling(observation: Observation) -> float:
    """C: more than the log-density that any plausible noise gives a perfect fit."""
    exact = np.delete(observation.observed, list(observation.censored))
    if observation.noise.trials or not len(exact):
        return 1.0
    if observation.noise.counts:
        # Poisson noise is the narrowest, and gives a count y a probability of at most 1 / √(1 + y).
        return 1.0 + float(np.sum(-0.5 * np.log1p(exact)))
    if observation.noise.is_relative:
        sizes = exact
    else:
        sizes = np.full(len(exact), np.abs(observation.observed).mean() or 1.0)
    return float(np.sum(-np.log(NARROWEST_NOISE * sizes)))
