"""emcee moves that propose and accept for all walkers at once. emcee's own loop over walkers in Python."""

from typing import Any

import numpy as np
from emcee.moves import Move

from calibrate.arrays import Flags, Floats
from calibrate.inference.mixture import Mixture


def _accept(model: Any, state: Any, walkers: slice, proposed: Floats, correction: Any, rng: Any) -> Flags:
    """The Metropolis-Hastings decision, written into the state."""
    heights = model.compute_log_prob_fn(proposed)[0]
    accepted = rng.standard_exponential(len(heights)) > state.log_prob[walkers] - heights - correction
    np.copyto(state.coords[walkers], proposed, where=accepted[:, None])
    np.copyto(state.log_prob[walkers], heights, where=accepted)
    return np.asarray(accepted)


class IndependenceMove(Move):  # type: ignore[misc]
    """Several Metropolis-Hastings updates with fresh draws from the mixture, which cross between modes.

    The draws do not depend on the walkers, so all of them are solved in one batch.
    """

    def __init__(self, mixture: Mixture, tries: int, rng: np.random.Generator) -> None:
        self.mixture, self.tries, self.rng = mixture, tries, rng
        self.acceptance: list[float] = []

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        count = len(state.coords)
        points = np.vstack([state.coords, self.mixture.draw(self.tries * count, self.rng)])
        heights = np.append(state.log_prob, model.compute_log_prob_fn(points[count:])[0])
        weights = heights - self.mixture.assess(points)[0]
        offers = np.arange(count, len(points)).reshape(self.tries, count)
        bids = weights[offers] + self.rng.standard_exponential(offers.shape)
        held, accepted = np.arange(count), np.empty(offers.shape, bool)
        for offer, bid, taken in zip(offers, bids, accepted, strict=True):
            np.copyto(held, offer, where=np.greater(bid, weights[held], out=taken))
        state.coords, state.log_prob = points[held], heights[held]
        self.acceptance.append(accepted.mean())
        return state, held >= count


class CrankNicolsonMove(Move):  # type: ignore[misc]
    """A step that keeps part of the walker's position within its own component of the mixture.

    It is reversible for the mixture, so only the change in misfit counts against it. That frees a walker
    from where the mixture is too thin, and works in dimensions where fresh draws no longer do.
    """

    def __init__(self, mixture: Mixture, rng: np.random.Generator) -> None:
        self.mixture, self.rng = mixture, rng

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        mixture, rng = self.mixture, self.rng
        count, dimension = state.coords.shape
        before, shares, distances = mixture.assess(state.coords)
        components = (shares[:-1].cumsum(axis=0) < rng.random(count)).sum(axis=0)
        df, centres = mixture.df[components], mixture.centres[components]
        spread = (df + distances[components, np.arange(count)]) / rng.chisquare(df + dimension)
        renewed = rng.uniform(0.05, 0.9, count)
        offsets = np.einsum("nij,nj->ni", mixture.roots[components], rng.standard_normal((count, dimension)))
        proposed = centres + np.sqrt(1 - renewed**2)[:, None] * (state.coords - centres)
        proposed += (renewed * np.sqrt(spread))[:, None] * offsets
        return state, _accept(model, state, slice(None), proposed, before - mixture.assess(proposed)[0], rng)


class DifferentialMove(Move):  # type: ignore[misc]
    """Differential evolution (ter Braak, 2006) over a range of step sizes. It relies on no fitted shape."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        count, dimension = state.coords.shape
        halves = slice(0, count // 2), slice(count // 2, count)
        accepted = []
        for moving, guiding in (halves, halves[::-1]):
            walkers, guides = state.coords[moving], state.coords[guiding]
            first = self.rng.integers(len(guides), size=len(walkers))
            second = (first + self.rng.integers(1, len(guides), size=len(walkers))) % len(guides)
            size = 2.38 / np.sqrt(2 * dimension) * np.exp(self.rng.uniform(-2.5, 0.3, (len(walkers), 1)))
            proposed = walkers + size * (guides[first] - guides[second])
            accepted.append(_accept(model, state, moving, proposed, 0.0, self.rng))
        return state, np.concatenate(accepted)
