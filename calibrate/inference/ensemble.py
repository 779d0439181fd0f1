"""One emcee ensemble, advanced a block of steps at a time."""

from dataclasses import dataclass, replace

import emcee
import numpy as np

from calibrate.arrays import Floats
from calibrate.inference.mixture import Mixture, fit_mixture, patch
from calibrate.inference.moves import CrankNicolsonMove, DifferentialMove, IndependenceMove
from calibrate.inference.target import Target

BATCH = 576  # fresh draws in a step: enough that Python's share of the time is small
TRAINING_POINTS = 8000


class _BatchSampler(emcee.EnsembleSampler):  # type: ignore[misc]
    def compute_log_prob(self, coords: Floats) -> tuple[Floats, None]:
        """emcee's own unpacks the batch walker by walker, at more than the cost of a solve."""
        return self.log_prob_fn.f(coords), None


@dataclass(frozen=True, eq=False)
class Ensemble:
    walkers: Floats  # walker, dimension
    mixture: Mixture
    chain: Floats  # kept step, walker, dimension: all drawn under this mixture
    acceptance: float = 1.0  # of fresh draws in the last block, which sets the next one's mix of moves

    @classmethod
    def start(cls, target: Target, mixture: Mixture, count: int, rng: np.random.Generator) -> "Ensemble":
        """Walkers picked from the mixture's draws by importance, so none starts where the model fails."""
        picked = np.empty((0, target.dimension))
        for shrink in 0.5 ** np.arange(40):
            narrowed = replace(mixture, roots=shrink * mixture.roots)
            points = narrowed.draw(8 * count, rng)
            keys = target.log_posterior(points) - narrowed.assess(points)[0] + rng.gumbel(size=len(points))
            order = np.argsort(-keys)[: np.isfinite(keys).sum()]
            picked = np.vstack([picked, points[order]])[:count]
            if len(picked) == count:
                break
        walkers = rng.permutation(np.resize(picked, (count, target.dimension)))
        return cls(walkers, mixture, np.empty((0, *walkers.shape)))

    def advance(self, target: Target, steps: int, thin: int, rng: np.random.Generator) -> "Ensemble":
        fresh = IndependenceMove(self.mixture, max(1, BATCH // len(self.walkers)), rng)
        shares = (0.65, 0.27, 0.08) if self.acceptance > 0.08 else (0.2, 0.55, 0.25)
        moves = list(
            zip((fresh, CrankNicolsonMove(self.mixture, rng), DifferentialMove(rng)), shares, strict=True)
        )
        sampler = _BatchSampler(*self.walkers.shape, target.log_posterior, moves=moves, vectorize=True)
        # emcee takes a seed only as the state of a legacy generator.
        state = emcee.State(self.walkers, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
        block = np.empty((steps // thin, *self.walkers.shape))
        run = sampler.sample(
            state, iterations=len(block), thin_by=thin, store=False, skip_initial_state_check=True
        )
        for row, reached in enumerate(run):
            block[row] = reached.coords
        acceptance = float(np.mean(fresh.acceptance or self.acceptance))
        return Ensemble(block[-1].copy(), self.mixture, np.concatenate([self.chain, block]), acceptance)

    def adapt(self, target: Target, modes: Mixture, rng: np.random.Generator) -> "Ensemble":
        """Learn a new mixture from the chain, then discard it: what is kept must have one fixed proposal."""
        recent = self.chain[len(self.chain) // 8 :]
        cut = 3 * recent.shape[1] // 4
        training, held_out = (part.reshape(-1, part.shape[-1]) for part in (recent[:, :cut], recent[:, cut:]))
        training, held_out = (
            part[rng.permutation(len(part))[:TRAINING_POINTS]] for part in (training, held_out)
        )
        mixture = fit_mixture(training, held_out, rng)
        # Walkers stick where the mixture is thinnest against the posterior, so those places get a mixture of their own.
        points = np.unique(np.vstack([training, held_out]), axis=0)
        thinnest = points[
            np.argsort(mixture.assess(points)[0] - target.log_posterior(points))[: len(points) // 12]
        ]
        if len(thinnest) > 8 * target.dimension:
            mixture = mixture.plus(patch(thinnest, rng), 0.15)
        if len(modes.weights) > 1:  # a mode that the walkers have left stays within reach
            mixture = mixture.plus(modes, 0.1)
        return replace(self, mixture=mixture, chain=self.chain[:0])
