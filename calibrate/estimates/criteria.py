"""Information criteria and PSIS-LOO, from the log-likelihood of each observation under each posterior draw.

WAIC and PSIS-LOO follow Vehtari, Gelman and Gabry (2017), "Practical Bayesian model evaluation using
leave-one-out cross-validation and WAIC".
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logsumexp

from calibrate.common.arrays import Floats
from calibrate.inference.laplace import MAX_PARETO_K


@dataclass(frozen=True)
class Criteria:
    """How well one model is expected to predict new observations."""

    aic: float
    bic: float
    waic: float
    p_loo: float  # the effective number of parameters
    pointwise: Floats  # each observation's log predictive density when it is left out
    pareto_k: Floats
    k_limit: float  # above this, an observation's estimate cannot be trusted

    @property
    def elpd(self) -> float:
        """The expected log predictive density."""
        return float(self.pointwise.sum())

    @property
    def unreliable(self) -> int:
        """The number of observations whose estimates cannot be trusted."""
        return int((self.pareto_k > self.k_limit).sum())


def standard_error(pointwise: Floats) -> float:
    """Return the standard error of the sum of these terms."""
    return float(np.sqrt(len(pointwise) * pointwise.var()))


def criteria(log_likelihood: Floats, dimension: int) -> Criteria:
    """Return the criteria of a model that has `dimension` free parameters.

    `log_likelihood` is (observation, draw). AIC and BIC take the best draw for the maximum.
    """
    observations, draws = log_likelihood.shape
    deviance = -2 * log_likelihood.sum(axis=0).max()
    # An observation's predictive density is its mean likelihood over the draws. Weighting the draws by the
    # inverse of that likelihood gives the posterior that leaves it out.
    in_sample = logsumexp(log_likelihood, axis=1) - np.log(draws)
    log_weights, pareto_k = _leave_one_out_weights(log_likelihood)
    left_out = logsumexp(log_weights + log_likelihood, axis=1)
    waic_penalty = log_likelihood.var(axis=1)
    return Criteria(
        aic=float(deviance + 2 * dimension),
        bic=float(deviance + np.log(observations) * dimension),
        waic=float(-2 * (in_sample - waic_penalty).sum()),
        p_loo=float((in_sample - left_out).sum()),
        pointwise=left_out,
        pareto_k=pareto_k,
        # Fewer draws tolerate a lighter tail (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).
        k_limit=float(min(1 - 1 / np.log10(draws), MAX_PARETO_K)),
    )


def _leave_one_out_weights(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Return the normalised, Pareto-smoothed log weights that leave out each observation, and each Pareto k."""
    from arviz_stats.base import array_stats

    log_weights = log_softmax(-log_likelihood, axis=1)
    pareto_k = np.zeros(len(log_likelihood))
    for row, by_draw in enumerate(log_likelihood):
        # psislw refuses a tail whose weights are all alike, as where no free parameter affects an
        # observation. Those weights need no smoothing.
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            log_weights[row], pareto_k[row] = array_stats.psislw(by_draw)
    return log_weights, pareto_k
