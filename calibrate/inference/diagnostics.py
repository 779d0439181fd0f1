"""Whether chains have converged. Chains are (ensemble, step, walker, dimension)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from calibrate.common.arrays import Floats, Integers

AUTOCORRELATION_TIMES = 50
LARGEST_RHAT = 1.01
SMALLEST_ESS = 1000


@dataclass(frozen=True)
class Convergence:
    steps: int
    tau: Floats  # the autocorrelation time of each dimension, in steps
    ess: Floats
    rhat: Floats

    def steps_needed(self, smallest_ess: float = SMALLEST_ESS) -> int:
        """For chains that go on mixing as these have."""
        return int(max(AUTOCORRELATION_TIMES * self.tau.max(), self.steps * smallest_ess / self.ess.min()))

    def progress(self, smallest_ess: float = SMALLEST_ESS) -> float:
        """The share of the way to convergence, by the criterion that is furthest off."""
        agreement = (LARGEST_RHAT - 1) / max(self.rhat.max() - 1, 1e-9)
        return float(min(self.steps / self.steps_needed(smallest_ess), agreement))

    def shortfalls(self, smallest_ess: float = SMALLEST_ESS) -> list[str]:
        lengths = self.steps / self.tau.max()
        checks = {
            f"the chains are {lengths:.0f} autocorrelation times long, not {AUTOCORRELATION_TIMES}": (
                lengths >= AUTOCORRELATION_TIMES
            ),
            f"R-hat is {self.rhat.max():.3f}, over {LARGEST_RHAT}": self.rhat.max() <= LARGEST_RHAT,
            f"there are {self.ess.min():,.0f} effective samples, not {smallest_ess:,.0f}": (
                self.ess.min() >= smallest_ess
            ),
        }
        return [fault for fault, passed in checks.items() if not passed]


def diagnose(chains: Floats, thin: int = 1) -> Convergence:
    ensembles, steps, walkers, dimension = chains.shape
    # Distance from the centre forgets more slowly than position if walkers linger in a tail.
    columns = (chains[..., column] for column in range(dimension))
    tau = np.array([max(map(autocorrelation_time, (each, np.abs(each - each.mean())))) for each in columns])
    # A few dozen steps of every walker are plenty for R-hat, whose ranking is slow.
    spaced = chains[:, :: max(1, steps // 32)]
    rhats = [rhat(spaced[..., column].reshape(ensembles, -1)) for column in range(dimension)]
    return Convergence(steps * thin, tau * thin, ensembles * steps * walkers / tau, np.array(rhats))


def autocorrelation_time(chains: Floats) -> float:
    """For one dimension, with Sokal's window."""
    times = 2 * np.cumsum(_autocorrelation(chains)) - 1
    settled = np.arange(len(times)) >= 5 * times
    return max(1.0, float(times[settled.argmax()] if settled.any() else times.max()))


def effective_size(chains: Floats, steps: Integers) -> Floats:
    """For each dimension, how many independent draws all walkers at these steps alone are worth."""
    ensembles, _, walkers, dimension = chains.shape
    lags = np.abs(steps[:, None] - steps)
    sizes = np.empty(dimension)
    for column in range(dimension):
        correlation = _autocorrelation(chains[..., column])
        correlation *= np.minimum.accumulate(correlation) > 0  # past the first zero there is only noise
        sizes[column] = ensembles * walkers * len(steps) ** 2 / correlation[lags].sum()
    return sizes


def _autocorrelation(chains: Floats) -> Floats:
    """By lag, for one dimension.

    Deviations are from the mean of all walkers, not each one's own, so a walker that is stuck, or alone
    in a mode, lengthens the time instead of hiding or making it NaN.
    """
    steps = chains.shape[1]
    length = fft.next_fast_len(2 * steps, real=True)
    spectrum = fft.rfft((chains - chains.mean()).astype(np.float32), length, axis=1)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=(0, 2))
    covariance = np.asarray(fft.irfft(power, length)[:steps], dtype=float)
    return covariance / covariance[0] if covariance[0] > 0 else np.ones(steps)


def rhat(draws: Floats) -> float:
    """Rank-normalised, folded, split R-hat (Vehtari and others, 2021) of (chain, draw) in time order."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])

    def ratio(values: Floats) -> float:
        scores = ndtri((rankdata(values).reshape(values.shape) - 0.375) / (values.size + 0.25))
        within = scores.var(axis=1, ddof=1).mean()
        return (
            float(np.sqrt((half - 1) / half + scores.mean(axis=1).var(ddof=1) / within)) if within else np.inf
        )

    return max(ratio(halves), ratio(np.abs(halves - np.median(halves))))
