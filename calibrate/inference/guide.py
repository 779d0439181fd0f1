"""Proposals along a ridge, from a short chain on the density that its anchors suggest.

With q the mixture of the slow coordinates s, and h the spline through the anchors' heights, that density is

    g(s) = q(s) exp w(s),  where the log-weight w(s) is h(s) - log q(s) - level, clipped to ±MAX_LOG_WEIGHT.

It costs no solve, and is much nearer the truth than a mixture can be. Each update of the short chain proposes in a
way that is reversible for q, and accepts with probability min(1, exp(w(s') - w(s))), so it is reversible for g. The
updates read the same backwards as forwards, so the whole chain is reversible for g too. Its Hastings ratio is
therefore g(s) / g(s'), and one Metropolis-Hastings decision on the true density keeps the result exact. This is
the surrogate transition method of Liu (2001), "Monte Carlo Strategies in Scientific Computing".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from calibrate.common.arrays import Flags, Floats
from calibrate.inference.mixture import Mixture
from calibrate.inference.ridge import Ridge

# Set by hand. They bear on the sampler's speed, and not on what it converges to.
FRESH_TRIES = 8  # independent draws in the short chain
LOCAL_PROPORTION = (
    0.12  # of proposals that are one small step, which frees a walker where the anchors are wrong
)
MAX_LOG_WEIGHT = 3.0  # how far log g may be from log q; away from the anchors the spline can be wild


class _Weighted(NamedTuple):
    """Slow coordinates for each walker, with w at each."""

    slow: Floats
    log_weights: Floats

    def replaced(self, chosen: Flags, other: "_Weighted") -> "_Weighted":
        """Return these, with the other's in place for the chosen walkers."""
        return _Weighted(
            np.where(chosen[:, None], other.slow, self.slow),
            np.where(chosen, other.log_weights, self.log_weights),
        )


@dataclass(frozen=True, eq=False)
class Guide:
    """The density g, and the short chain on it."""

    ridge: Ridge
    mixture: Mixture
    level: float | None  # of the ridge's heights over the mixture's; None while there are too few anchors

    @classmethod
    def along(cls, ridge: Ridge, mixture: Mixture) -> "Guide":
        """Return the guide whose log-weights are near zero at the high anchors, so that clipping seldom acts."""
        if not ridge.is_mapped:
            return cls(ridge, mixture, None)
        gaps = ridge.heights - mixture.log_density(ridge.slow_anchors)
        return cls(ridge, mixture, float(softmax(ridge.heights / 2) @ gaps))

    def propose(self, slow: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return new slow coordinates for each walker, and the log of each one's Hastings ratio."""
        start = _Weighted(slow, self._log_weights(slow))
        # A small step, fresh draws, and a small step: the same backwards as forwards.
        near = self._small_step(start, rng)
        far = self._small_step(self._fresh_steps(near, rng), rng)
        # Each is reversible for g, and so is a choice between them that does not look at the walker.
        end = far.replaced(rng.random(len(slow)) < LOCAL_PROPORTION, near)
        log_g_at_start = start.log_weights + self.mixture.log_density(slow)
        return end.slow, log_g_at_start - end.log_weights - self.mixture.log_density(end.slow)

    def _small_step(self, current: _Weighted, rng: np.random.Generator) -> _Weighted:
        offer, _ = self.mixture.crank_nicolson_step(current.slow, rng)
        return _update(current, _Weighted(offer, self._log_weights(offer)), rng)

    def _fresh_steps(self, current: _Weighted, rng: np.random.Generator) -> _Weighted:
        draws = self.mixture.draw(FRESH_TRIES * len(current.slow), rng)
        offers = np.split(draws, FRESH_TRIES)
        offers_log_weights = np.split(self._log_weights(draws), FRESH_TRIES)
        for offer, log_weights in zip(offers, offers_log_weights, strict=True):
            current = _update(current, _Weighted(offer, log_weights), rng)
        return current

    def _log_weights(self, slow: Floats) -> Floats:
        """Return w, the log of the guide's density over the mixture's."""
        if self.level is None:
            return np.zeros(len(slow))
        gaps = self.ridge.height_at(slow) - self.mixture.log_density(slow) - self.level
        return np.asarray(np.clip(gaps, -MAX_LOG_WEIGHT, MAX_LOG_WEIGHT))


def _update(current: _Weighted, offer: _Weighted, rng: np.random.Generator) -> _Weighted:
    """Make the Metropolis-Hastings decision for g, on an offer that is reversible for the mixture."""
    accepted = rng.standard_exponential(len(current.slow)) > current.log_weights - offer.log_weights
    return current.replaced(accepted, offer)
