"""One emcee ensemble, advanced a block of steps at a time."""

from dataclasses import dataclass, replace

import emcee
import numpy as np
from scipy.special import softmax

from calibrate.common.arrays import Floats
from calibrate.inference.mixture import Mixture, covering, fit_mixture
from calibrate.inference.moves import CrankNicolsonMove, DifferentialMove, IndependenceMove, RidgeMove
from calibrate.inference.ridge import Ridge
from calibrate.inference.survey import Survey, refined
from calibrate.inference.target import Target

BATCH = 576  # fresh draws in a step: enough that Python's share of the time is small
TRAINING_POINTS = 8000
NEW_ANCHORS = 96
TRIAL_OFFSETS = 12


@dataclass(frozen=True, eq=False)
class Ensemble:
    walkers: Floats  # walker, dimension
    mixture: Mixture
    chain: Floats  # kept step, walker, dimension: all drawn under this mixture
    acceptance: float = 1.0  # of fresh draws, which sets the mix of moves
    ridge: Ridge | None = None  # with one, the mixture is of its slow coordinates alone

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

    @classmethod
    def on_ridge(cls, target: Target, found: Survey, count: int, rng: np.random.Generator) -> "Ensemble":
        modes = rng.choice(found.modes, count, p=found.weights)
        sections = found.ridge.sections(target, modes[:, found.ridge.slow])
        offsets = rng.standard_normal((TRIAL_OFFSETS, *sections.axes.shape[:2]))
        points = sections.points(target, offsets)
        heights = target.log_posterior(points.reshape(-1, target.dimension)).reshape(TRIAL_OFFSETS, count)
        weights = softmax(np.maximum(heights + 0.5 * (offsets**2).sum(axis=2), -1e100), axis=0)
        picked = weights.argmax(axis=0), np.arange(count)
        walkers = np.where(np.isfinite(heights[picked])[:, None], points[picked], modes)
        acceptance = TRIAL_OFFSETS * np.minimum(weights, np.roll(weights, 1, axis=0)).mean()
        return cls(walkers, found.mixture, np.empty((0, *walkers.shape)), float(acceptance), found.ridge)

    def advance(
        self, target: Target, steps: int, thin: int, rng: np.random.Generator, batch: int = BATCH
    ) -> "Ensemble":
        fresh = IndependenceMove(target, self.mixture, max(1, batch // len(self.walkers)), rng)
        moves: list[tuple[emcee.moves.Move, float]]
        if self.ridge:
            moves = [(RidgeMove(target, self.ridge, self.mixture, self.walkers, rng, self.acceptance), 1.0)]
        else:
            kinds = fresh, CrankNicolsonMove(target, self.mixture, rng), DifferentialMove(target, rng)
            shares = (0.65, 0.27, 0.08) if self.acceptance > 0.08 else (0.2, 0.55, 0.25)
            moves = list(zip(kinds, shares, strict=True))
        sampler = emcee.EnsembleSampler(
            *self.walkers.shape, target.log_posterior, moves=moves, vectorize=True
        )
        # emcee takes a seed only as the state of a legacy generator.
        seed = np.random.RandomState(rng.integers(2**32)).get_state()
        state = emcee.State(self.walkers, log_prob=target.log_posterior(self.walkers), random_state=seed)
        block = np.empty((steps // thin, *self.walkers.shape))
        run = sampler.sample(
            state, iterations=len(block), thin_by=thin, store=False, skip_initial_state_check=True
        )
        for row, reached in enumerate(run):
            block[row] = reached.coords
        acceptance = float(np.mean(fresh.acceptance or self.acceptance))
        chain = np.concatenate([self.chain, block])
        return replace(self, walkers=block[-1].copy(), chain=chain, acceptance=acceptance)

    def adapt(self, target: Target, modes: Mixture, rng: np.random.Generator) -> "Ensemble":
        """Learn a new mixture from the chain, then discard it: what is kept must have one fixed proposal."""
        recent = self.chain[len(self.chain) // 8 :]
        cut = 3 * recent.shape[1] // 4
        training, held_out = (part.reshape(-1, part.shape[-1]) for part in (recent[:, :cut], recent[:, cut:]))
        training, held_out = (
            part[rng.permutation(len(part))[:TRAINING_POINTS]] for part in (training, held_out)
        )
        if self.ridge:
            return self._adapted_on(self.ridge, target, training, held_out, rng)
        points = np.unique(np.vstack([training, held_out]), axis=0)
        mixture = covering(fit_mixture(training, held_out, rng), points, target.log_posterior(points), rng)
        if len(modes.weights) > 1:  # a mode that the walkers have left stays within reach
            mixture = mixture.plus(modes, 0.1)
        return replace(self, mixture=mixture, chain=self.chain[:0])

    def _adapted_on(
        self, ridge: Ridge, target: Target, training: Floats, held_out: Floats, rng: np.random.Generator
    ) -> "Ensemble":
        """The places where walkers stayed longest become anchors."""
        places, stays = np.unique(
            self.chain[..., ridge.slow].reshape(-1, len(ridge.slow)), axis=0, return_counts=True
        )
        ridge = ridge.anchored(*ridge.visit(target, places[np.argsort(-stays, kind="stable")[:NEW_ANCHORS]]))
        # Only the chain knows where sections are far from normal, and so hold more or less than they seem to.
        mixture = fit_mixture(training[:, ridge.slow], held_out[:, ridge.slow], rng)
        if ridge.is_mapped:
            mixture = refined(ridge, self.mixture, rng).plus(mixture, 0.3)
        return replace(self, mixture=mixture, chain=self.chain[:0], ridge=ridge)
