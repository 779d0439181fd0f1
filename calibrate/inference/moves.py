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


class MixtureMove(Move):  # type: ignore[misc]
    """Proposals that are reversible for the mixture, so only its misfit to the posterior is ever rejected.

    The share `fresh` are independent draws, which cross between modes. The rest stay in the walker's own
    component and keep part of its position (a Student-t Crank-Nicolson step), which works where the fit is poor.
    """

    def __init__(self, mixture: Mixture, fresh: float, rng: np.random.Generator) -> None:
        self.mixture, self.fresh, self.rng = mixture, fresh, rng

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        mixture, rng = self.mixture, self.rng
        count, dimension = state.coords.shape
        before, shares, distances = mixture.assess(state.coords)
        kind, pick, reach = rng.random((3, count))
        local = kind >= self.fresh
        chances = np.where(local, shares, mixture.weights[:, None])
        components = (chances[:-1].cumsum(axis=0) < pick).sum(axis=0)
        df, centres = mixture.df[components], mixture.centres[components]
        spread = (df + local * distances[components, np.arange(count)]) / rng.chisquare(
            df + local * dimension
        )
        renewed = np.where(local, 0.1 + 0.9 * reach, 1.0)
        proposed = centres + np.sqrt(1 - renewed**2)[:, None] * (state.coords - centres)
        proposed += (renewed * np.sqrt(spread))[:, None] * mixture.offsets(components, rng)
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
