"""Information criteria and PSIS-LOO, from the log-likelihood of each report under each posterior draw."""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logsumexp

from calibrate.common.arrays import Floats


@dataclass(frozen=True)
class Criteria:
    aic: float
    bic: float
    waic: float
    p_loo: float  # the effective number of parameters
    pointwise: Floats  # each report's log predictive density when it is left out
    pareto_k: Floats
    k_limit: float  # above this a report's estimate cannot be trusted

    @property
    def elpd(self) -> float:
        return float(self.pointwise.sum())

    @property
    def unreliable(self) -> int:
        return int((self.pareto_k > self.k_limit).sum())


def standard_error(pointwise: Floats) -> float:
    """Of the sum."""
    return float(np.sqrt(len(pointwise) * pointwise.var()))


def criteria(log_likelihood: Floats, unknowns: int) -> Criteria:
    """`log_likelihood` is by report and draw. AIC and BIC take the best draw for the maximum."""
    reports, draws = log_likelihood.shape
    deviance = -2 * log_likelihood.sum(0).max()
    within = logsumexp(log_likelihood, axis=1) - np.log(draws)
    log_weights, pareto_k = _smoothed(log_likelihood)
    left_out = logsumexp(log_weights + log_likelihood, axis=1)
    return Criteria(
        aic=float(deviance + 2 * unknowns),
        bic=float(deviance + np.log(reports) * unknowns),
        waic=float(-2 * (within - log_likelihood.var(1)).sum()),
        p_loo=float((within - left_out).sum()),
        pointwise=left_out,
        pareto_k=pareto_k,
        k_limit=float(min(1 - 1 / np.log10(draws), 0.7)),
    )


def _smoothed(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Normalised, Pareto-smoothed log weights for leaving each report out, and each one's Pareto k."""
    from arviz_stats.base import array_stats

    log_weights, pareto_k = log_softmax(-log_likelihood, axis=1), np.zeros(len(log_likelihood))
    for report, row in enumerate(log_likelihood):
        # It refuses a tail whose weights are all alike, as where no unknown affects a report. That needs no fit.
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            log_weights[report], pareto_k[report] = array_stats.psislw(row)
    return log_weights, pareto_k
