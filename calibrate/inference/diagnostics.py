"""Whether chains have converged. Chains are (ensemble, step, walker, dimension).

R-hat is that of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and
localization". The autocorrelation time is that of Sokal (1997), "Monte Carlo methods in statistical mechanics".
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from calibrate.common.arrays import Floats, Integers

AUTOCORRELATION_TIMES = 50  # the length of chain from which emcee trusts an estimate of that time
MAX_RHAT = 1.01  # as Vehtari and others recommend
MIN_ESS = 1000  # set by hand: the Monte Carlo error of a mean is then about 3% of the posterior's sd
SOKAL_WINDOW = 5  # autocorrelations are summed over this many autocorrelation times, as in emcee
RHAT_STEPS = 32  # set by hand: a few dozen steps of every walker are plenty for R-hat, whose ranking is slow


@dataclass(frozen=True)
class Convergence:
    """The diagnostics of some chains. Each array has a value for each dimension."""

    steps: int
    tau: Floats  # the integrated autocorrelation time, in steps
    ess: Floats  # the effective sample size
    rhat: Floats

    def steps_needed(self, smallest_ess: float = MIN_ESS) -> int:
        """Return the length at which the chains will be long enough, if they go on mixing as they have."""
        for_tau = AUTOCORRELATION_TIMES * self.tau.max()
        for_ess = self.steps * smallest_ess / self.ess.min()
        return int(max(for_tau, for_ess))

    def progress(self, smallest_ess: float = MIN_ESS) -> float:
        """Return the proportion of the way to convergence, by the criterion that is furthest off."""
        by_length = self.steps / self.steps_needed(smallest_ess)
        by_rhat = (MAX_RHAT - 1) / max(self.rhat.max() - 1, 1e-9)
        return float(min(by_length, by_rhat))

    def shortfalls(self, smallest_ess: float = MIN_ESS) -> list[str]:
        """Describe each criterion of convergence that the chains fail."""
        lengths = self.steps / self.tau.max()
        faults = []
        # Each test is written so that NaN fails it.
        if not lengths >= AUTOCORRELATION_TIMES:
            faults.append(
                f"the chains are {lengths:.0f} autocorrelation times long, not {AUTOCORRELATION_TIMES}"
            )
        if not self.rhat.max() <= MAX_RHAT:
            faults.append(f"R-hat is {self.rhat.max():.3f}, over {MAX_RHAT}")
        if not self.ess.min() >= smallest_ess:
            faults.append(f"there are {self.ess.min():,.0f} effective samples, not {smallest_ess:,.0f}")
        return faults


def diagnose(chains: Floats, thin: int = 1) -> Convergence:
    """Return the diagnostics of chains that hold one step in every `thin`."""
    ensembles, steps, walkers, dimension = chains.shape
    tau = np.array([_slowest_time(chains[..., column]) for column in range(dimension)])
    # The walkers of one ensemble are not independent, so R-hat takes each whole ensemble for a chain.
    spaced = chains[:, :: max(1, steps // RHAT_STEPS)]
    rhats = [rhat(spaced[..., column].reshape(ensembles, -1)) for column in range(dimension)]
    return Convergence(
        steps=steps * thin, tau=tau * thin, ess=ensembles * steps * walkers / tau, rhat=np.array(rhats)
    )


def _slowest_time(chains: Floats) -> float:
    """Return the longer of the autocorrelation times of one dimension and of its distance from the mean."""
    # Distance from the centre forgets more slowly than position if walkers linger in a tail.
    distances = np.abs(chains - chains.mean())
    return max(autocorrelation_time(chains), autocorrelation_time(distances))


def autocorrelation_time(chains: Floats) -> float:
    """Return the integrated autocorrelation time of one dimension, which is at least 1."""
    # τ(M) = 1 + 2 (ρ[1] + ... + ρ[M]). Later lags add only noise, so Sokal takes the first M ≥ 5 τ(M).
    times = 2 * np.cumsum(_autocorrelation(chains)) - 1
    is_wide_enough = np.arange(len(times)) >= SOKAL_WINDOW * times
    time = times[is_wide_enough.argmax()] if is_wide_enough.any() else times.max()
    return max(1.0, float(time))


def effective_size(chains: Floats, steps: Integers) -> Floats:
    """Return, for each dimension, how many independent draws all walkers at these steps alone are worth."""
    ensembles, _, walkers, dimension = chains.shape
    lags = np.abs(steps[:, None] - steps)
    sizes = np.empty(dimension)
    for column in range(dimension):
        correlation = _autocorrelation(chains[..., column])
        correlation *= np.minimum.accumulate(correlation) > 0  # past the first zero there is only noise
        # The mean of n draws has the variance of n² / Σ ρ[|i - j|] independent ones.
        sizes[column] = ensembles * walkers * len(steps) ** 2 / correlation[lags].sum()
    return sizes


def _autocorrelation(chains: Floats) -> Floats:
    """Return the autocorrelation of one dimension at each lag.

    Deviations are from the mean of all walkers, not each one's own, so a walker that is stuck, or alone
    in a mode, lengthens the time instead of hiding or making it NaN.
    """
    steps = chains.shape[1]
    # The autocovariance is the inverse transform of the power spectrum. Padding stops it from wrapping round.
    length = fft.next_fast_len(2 * steps, real=True)
    spectrum = fft.rfft((chains - chains.mean()).astype(np.float32), length, axis=1)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=(0, 2))
    covariance = np.asarray(fft.irfft(power, length)[:steps], dtype=float)
    return covariance / covariance[0] if covariance[0] > 0 else np.ones(steps)


def rhat(draws: Floats) -> float:
    """Return the rank-normalised, folded, split R-hat of draws that are (chain, draw), in time order."""
    # Splitting shows a chain that drifts. Folding about the median shows chains that differ in spread.
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    folded = np.abs(halves - np.median(halves))
    return max(_rank_normalised_rhat(halves), _rank_normalised_rhat(folded))


def _rank_normalised_rhat(draws: Floats) -> float:
    """Return the root of the ratio of the pooled variance to that within chains, for the ranks' normal scores."""
    length = draws.shape[1]
    ranks = rankdata(draws).reshape(draws.shape)
    scores = ndtri((ranks - 0.375) / (draws.size + 0.25))  # Blom's (1958) offsets
    within = scores.var(axis=1, ddof=1).mean()
    if within == 0:
        return np.inf
    between = scores.mean(axis=1).var(ddof=1)
    return float(np.sqrt((length - 1) / length + between / within))
