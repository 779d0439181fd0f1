"""Proposals along a ridge, from a short chain on the density that its anchors suggest.

That density costs no solve, and is much nearer the truth than a mixture can be. The short chain is reversible
for it, so one Metropolis-Hastings decision on the true density keeps the result exact (Liu, 2001).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from calibrate.common.arrays import Floats
from calibrate.inference.mixture import Mixture
from calibrate.inference.ridge import Ridge

TRIES = 8
LOCAL_SHARE = 0.12  # of proposals, which free a walker from where the anchors are wrong
TRUST = 3.0  # how far the log-density may be from the mixture's; away from the anchors a guess can be wild


@dataclass(frozen=True, eq=False)
class Guide:
    ridge: Ridge
    mixture: Mixture
    level: float | None  # of the ridge's heights over the mixture's; None while there are too few anchors

    @classmethod
    def along(cls, ridge: Ridge, mixture: Mixture) -> "Guide":
        if not ridge.is_mapped:
            return cls(ridge, mixture, None)
        gaps = ridge.heights - mixture.assess(ridge.anchors[:, ridge.slow])[0]
        return cls(ridge, mixture, float(softmax(ridge.heights / 2) @ gaps))

    def moved(self, slow: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Proposals, and the log of each one's Hastings ratio."""
        count, start = len(slow), (slow, self._weights(slow))

        def offered(held: tuple[Floats, Floats], points: Floats, weights: Floats) -> tuple[Floats, Floats]:
            taken = rng.standard_exponential(count) > held[1] - weights
            return np.where(taken[:, None], points, held[0]), np.where(taken, weights, held[1])

        def nudged(held: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
            near = self.mixture.near(held[0], rng)[0]
            return offered(held, near, self._weights(near))

        # The same steps backwards as forwards, or the whole would not be reversible.
        held = local = nudged(start)
        fresh = self.mixture.draw(TRIES * count, rng)
        for points, weights in zip(
            np.split(fresh, TRIES), np.split(self._weights(fresh), TRIES), strict=True
        ):
            held = offered(held, points, weights)
        held, stays = nudged(held), rng.random(count) < LOCAL_SHARE
        points, weights = np.where(stays[:, None], local[0], held[0]), np.where(stays, local[1], held[1])
        return points, start[1] + self.mixture.assess(slow)[0] - weights - self.mixture.assess(points)[0]

    def _weights(self, slow: Floats) -> Floats:
        """The log of the guide's density over the mixture's."""
        if self.level is None:
            return np.zeros(len(slow))
        gaps = self.ridge.height_at(slow) - self.mixture.assess(slow)[0] - self.level
        return np.asarray(np.clip(gaps, -TRUST, TRUST))
