"""emcee moves that propose, solve and accept for all walkers at once. emcee's own loop over walkers in Python."""

from typing import Any

import numpy as np
from emcee.moves import Move

from calibrate.common.arrays import Flags, Floats
from calibrate.inference.guide import Guide
from calibrate.inference.mixture import Mixture
from calibrate.inference.ridge import Ridge
from calibrate.inference.target import Target

FRESH_OFFSETS = 2
MOST_SMALL_STEPS = 40


class BatchMove(Move):  # type: ignore[misc]
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng

    def accept(self, state: Any, proposed: Floats, correction: Any, walkers: slice = slice(None)) -> Flags:
        """The Metropolis-Hastings decision, written into the state."""
        return self.decide(state, proposed, self.target.log_posterior(proposed), correction, walkers)

    def decide(
        self, state: Any, proposed: Floats, heights: Floats, correction: Any, walkers: slice = slice(None)
    ) -> Flags:
        accepted = (
            self.rng.standard_exponential(len(heights)) > state.log_prob[walkers] - heights - correction
        )
        np.copyto(state.coords[walkers], proposed, where=accepted[:, None])
        np.copyto(state.log_prob[walkers], heights, where=accepted)
        return np.asarray(accepted)


class IndependenceMove(BatchMove):
    """Several Metropolis-Hastings updates with fresh draws from the mixture, which cross between modes.

    The draws do not depend on the walkers, so all of them are solved in one batch.
    """

    def __init__(self, target: Target, mixture: Mixture, tries: int, rng: np.random.Generator) -> None:
        super().__init__(target, rng)
        self.mixture, self.tries = mixture, tries
        self.acceptance: list[float] = []

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        count = len(state.coords)
        points = np.vstack([state.coords, self.mixture.draw(self.tries * count, self.rng)])
        heights = np.append(state.log_prob, self.target.log_posterior(points[count:]))
        weights = heights - self.mixture.assess(points)[0]
        offers = np.arange(count, len(points)).reshape(self.tries, count)
        bids = weights[offers] + self.rng.standard_exponential(offers.shape)
        held, accepted = np.arange(count), np.empty(offers.shape, bool)
        for offer, bid, taken in zip(offers, bids, accepted, strict=True):
            np.copyto(held, offer, where=np.greater(bid, weights[held], out=taken))
        state.coords, state.log_prob = points[held], heights[held]
        self.acceptance.append(accepted.mean())
        return state, held >= count


class CrankNicolsonMove(BatchMove):
    """A step that keeps part of the walker's position within its own component of the mixture.

    It is reversible for the mixture, so only the change in misfit counts against it. That frees a walker
    from where the mixture is too thin, and works in dimensions where fresh draws no longer do.
    """

    def __init__(self, target: Target, mixture: Mixture, rng: np.random.Generator) -> None:
        super().__init__(target, rng)
        self.mixture = mixture

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        proposed, before = self.mixture.near(state.coords, self.rng)
        return state, self.accept(state, proposed, before - self.mixture.assess(proposed)[0])


class DifferentialMove(BatchMove):
    """Differential evolution (ter Braak, 2006) over a range of step sizes. It relies on no fitted shape."""

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        count, dimension = state.coords.shape
        halves = slice(0, count // 2), slice(count // 2, count)
        accepted = []
        for moving, guiding in (halves, halves[::-1]):
            walkers, guides = state.coords[moving], state.coords[guiding]
            first = self.rng.integers(len(guides), size=len(walkers))
            second = (first + self.rng.integers(1, len(guides), size=len(walkers))) % len(guides)
            size = 2.38 / np.sqrt(2 * dimension) * np.exp(self.rng.uniform(-2.5, 0.3, (len(walkers), 1)))
            accepted.append(
                self.accept(state, walkers + size * (guides[first] - guides[second]), 0.0, moving)
            )
        return state, np.concatenate(accepted)


class RidgeMove(BatchMove):
    """A step along the ridge with the offsets held, then steps across it with the slow coordinates held.

    It keeps each walker's section and offsets, so it must be the only move of these walkers.
    """

    def __init__(
        self,
        target: Target,
        ridge: Ridge,
        mixture: Mixture,
        walkers: Floats,
        rng: np.random.Generator,
        acceptance: float = 1.0,
    ) -> None:
        """`acceptance` is that of fresh offsets. The less normal a section is, the more small steps it takes."""
        super().__init__(target, rng)
        self.ridge, self.guide = ridge, Guide.along(ridge, mixture)
        self.sections = ridge.sections(target, walkers[:, ridge.slow])
        self.offsets = self.sections.offsets(target, walkers)
        # A step across costs three solves, and one along costs a solve or two for each offset.
        self.small_steps = 1 + int(len(ridge.frame) * (1 - acceptance) ** 2)

    @np.errstate(all="ignore")
    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        accepted, shape = self._along(state), self.offsets.shape
        self._across(state, self.rng.standard_normal((FRESH_OFFSETS, *shape)))
        for _ in range(min(self.small_steps, MOST_SMALL_STEPS)):
            renewed = self.rng.uniform(0.1, 0.9, (shape[0], 1))
            kept = np.sqrt(1 - renewed**2) * self.offsets
            self._across(state, kept + renewed * self.rng.standard_normal((1, *shape)))
        return state, accepted

    def _along(self, state: Any) -> Flags:
        slow, correction = self.guide.moved(state.coords[:, self.ridge.slow], self.rng)
        sections = self.ridge.sections(self.target, slow)
        correction += sections.log_volumes - self.sections.log_volumes
        accepted = self.accept(state, sections.points(self.target, self.offsets), correction)
        self.sections.take(accepted, sections)
        return accepted

    def _across(self, state: Any, offers: Floats) -> None:
        """`offers` are (try, walker, direction), from proposals that are reversible for a standard normal."""
        points = self.sections.points(self.target, offers)
        heights = self.target.log_posterior(points.reshape(-1, points.shape[-1])).reshape(len(offers), -1)
        for offer, proposed, height in zip(offers, points, heights, strict=True):
            accepted = self.decide(state, proposed, height, 0.5 * (offer**2 - self.offsets**2).sum(axis=1))
            self.offsets[accepted] = offer[accepted]
