"""One emcee ensemble, advanced a block of steps at a time. The constants are set by hand."""

from dataclasses import dataclass, replace

import emcee
import numpy as np
from scipy.special import softmax

from calibrate.common.arrays import Floats
from calibrate.inference.mixture import Mixture
from calibrate.inference.mixture_fitting import fit_mixture, patched
from calibrate.inference.moves import CrankNicolsonMove, DifferentialMove, IndependenceMove, RidgeMove
from calibrate.inference.ridge import Ridge
from calibrate.inference.survey import LOWEST_HEIGHT, Survey, refined
from calibrate.inference.target import Target

BATCH = 576  # fresh draws in a step: enough that Python's part of the time is small

# Starting.
DRAWS_PER_WALKER = 8  # from a mixture, among which the walkers are picked
NARROWINGS = 0.5 ** np.arange(40)  # of that mixture, tried in turn while too few of its draws can be solved
TRIAL_OFFSETS = 12  # on a ridge, among which each walker's are picked

# The probabilities of the independence, Crank-Nicolson and differential moves.
USUAL_MOVE_WEIGHTS = (0.65, 0.27, 0.08)
LOCAL_MOVE_WEIGHTS = (0.2, 0.55, 0.25)
POOR_ACCEPTANCE = 0.08  # of fresh draws, at or below which the local weights are used

# Adapting.
BURN_IN_DIVISOR = 8  # the first eighth of a chain is not learnt from
TRAINING_PROPORTION = 0.75  # of the walkers; the rest are held out
MAX_TRAINING_POINTS = 8000
MODES_WEIGHT = 0.1  # of the optima's own components, in a mixture learnt from the chain
NEW_ANCHORS = 96
CHAIN_WEIGHT = 0.3  # on a ridge: of the mixture learnt from the chain, beside that learnt from the anchors

WeightedMoves = list[tuple[emcee.moves.Move, float]]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Walkers, their proposals, and their chain in this round."""

    walkers: Floats  # walker, dimension
    mixture: Mixture
    chain: Floats  # kept step, walker, dimension: all drawn under this mixture
    # Of fresh draws, which sets the mix of moves. It is that of the last block, or on a ridge a fixed estimate.
    acceptance: float = 1.0
    ridge: Ridge | None = None  # with one, the mixture is of its slow coordinates alone

    @classmethod
    def start(cls, target: Target, mixture: Mixture, count: int, rng: np.random.Generator) -> "Ensemble":
        """Pick walkers from the mixture's draws by importance, so that none starts where the model fails."""
        picked = np.empty((0, target.dimension))
        for narrowing in NARROWINGS:
            narrowed = replace(mixture, roots=narrowing * mixture.roots)
            points = narrowed.draw(DRAWS_PER_WALKER * count, rng)
            log_weights = target.log_posterior(points) - narrowed.log_density(points)
            # The largest log-weights after Gumbel noise is added are a weighted sample without replacement.
            keys = log_weights + rng.gumbel(size=len(points))
            solvable = np.argsort(-keys)[: np.isfinite(keys).sum()]
            picked = np.vstack([picked, points[solvable]])[:count]
            if len(picked) == count:
                break
        walkers = rng.permutation(np.resize(picked, (count, target.dimension)))  # repeated, if still too few
        return cls(walkers, mixture, np.empty((0, *walkers.shape)))

    @classmethod
    def on_ridge(cls, target: Target, survey: Survey, count: int, rng: np.random.Generator) -> "Ensemble":
        """Start each walker in the section of a mode that the survey visited, at the best of a few offsets."""
        modes = rng.choice(survey.modes, count, p=survey.weights)
        sections = survey.ridge.sections(target, modes[:, survey.ridge.slow])
        offsets = rng.standard_normal((TRIAL_OFFSETS, count, len(survey.ridge.frame)))
        points = sections.points(target, offsets)
        log_posterior = target.log_posterior(points.reshape(-1, target.dimension)).reshape(
            TRIAL_OFFSETS, count
        )
        # An offset's importance weight is the posterior's density over the standard normal's.
        log_weights = log_posterior + 0.5 * (offsets**2).sum(axis=2)
        weights = softmax(np.maximum(log_weights, LOWEST_HEIGHT), axis=0)

        best = (weights.argmax(axis=0), np.arange(count))
        is_solved = np.isfinite(log_posterior[best])
        walkers = np.where(is_solved[:, None], points[best], modes)
        # Fresh draws are accepted at the rate E[min(w, w')] / E[w], for the weights of two independent ones.
        acceptance = TRIAL_OFFSETS * np.minimum(weights, np.roll(weights, 1, axis=0)).mean()
        return cls(walkers, survey.mixture, np.empty((0, *walkers.shape)), float(acceptance), survey.ridge)

    def without_chain(self) -> "Ensemble":
        """Return the ensemble as it stands, with its chain discarded."""
        return replace(self, chain=self.chain[:0])

    def advance(
        self, target: Target, steps: int, thin: int, rng: np.random.Generator, batch: int = BATCH
    ) -> "Ensemble":
        """Take this many steps, and add one in every `thin` to the chain."""
        acceptance = self.acceptance
        if self.ridge:
            move = RidgeMove(target, self.ridge, self.mixture, self.walkers, rng, acceptance)
            block = self._run(target, [(move, 1.0)], steps, thin, rng)
        else:
            fresh = IndependenceMove(target, self.mixture, max(1, batch // len(self.walkers)), rng)
            moves = (fresh, CrankNicolsonMove(target, self.mixture, rng), DifferentialMove(target, rng))
            # This looks back at the last block, so it is the one choice that can adapt within a round.
            weights = USUAL_MOVE_WEIGHTS if acceptance > POOR_ACCEPTANCE else LOCAL_MOVE_WEIGHTS
            block = self._run(target, list(zip(moves, weights, strict=True)), steps, thin, rng)
            if fresh.acceptance:
                acceptance = float(np.mean(fresh.acceptance))
        chain = np.concatenate([self.chain, block])
        return replace(self, walkers=block[-1].copy(), chain=chain, acceptance=acceptance)

    def _run(
        self, target: Target, moves: WeightedMoves, steps: int, thin: int, rng: np.random.Generator
    ) -> Floats:
        """Run emcee from the walkers, and return the kept steps as (step, walker, dimension)."""
        count, dimension = self.walkers.shape
        sampler = emcee.EnsembleSampler(count, dimension, target.log_posterior, moves=moves, vectorize=True)
        # emcee takes a seed only as the state of a legacy generator.
        seed = np.random.RandomState(rng.integers(2**32)).get_state()
        start = emcee.State(self.walkers, log_prob=target.log_posterior(self.walkers), random_state=seed)
        block = np.empty((steps // thin, count, dimension))
        states = sampler.sample(
            start, iterations=len(block), thin_by=thin, store=False, skip_initial_state_check=True
        )
        for row, state in enumerate(states):
            block[row] = state.coords
        return block

    def adapt(self, target: Target, modes: Mixture, rng: np.random.Generator) -> "Ensemble":
        """Learn new proposals from the chain, then discard it: what is kept must have one fixed proposal."""
        # The split is by walker, since one walker's steps are too alike to test each other.
        recent = self.chain[len(self.chain) // BURN_IN_DIVISOR :]
        cut = int(TRAINING_PROPORTION * len(self.walkers))
        training = _some_points(recent[:, :cut], rng)
        held_out = _some_points(recent[:, cut:], rng)
        if self.ridge:
            return self._adapted_on(self.ridge, target, training, held_out, rng)

        points = np.unique(np.vstack([training, held_out]), axis=0)
        mixture = fit_mixture(training, held_out, rng)
        mixture = patched(mixture, points, target.log_posterior(points), rng)
        if len(modes.weights) > 1:  # a mode that the walkers have left stays within reach
            mixture = mixture.plus(modes, MODES_WEIGHT)
        return replace(self.without_chain(), mixture=mixture)

    def _adapted_on(
        self, ridge: Ridge, target: Target, training: Floats, held_out: Floats, rng: np.random.Generator
    ) -> "Ensemble":
        """Anchor the ridge where walkers stayed longest, and learn a new mixture of its slow coordinates."""
        visited = self.chain[..., ridge.slow].reshape(-1, len(ridge.slow))
        places, stays = np.unique(visited, axis=0, return_counts=True)
        stickiest = places[np.argsort(-stays, kind="stable")[:NEW_ANCHORS]]
        anchors = ridge.visit(target, stickiest)
        ridge = ridge.anchored(anchors.modes, anchors.heights)
        # Only the chain knows where sections are far from normal, and so hold more or less than they seem to.
        mixture = fit_mixture(training[:, ridge.slow], held_out[:, ridge.slow], rng)
        if ridge.is_mapped:
            mixture = refined(ridge, self.mixture, rng).plus(mixture, CHAIN_WEIGHT)
        return replace(self.without_chain(), mixture=mixture, ridge=ridge)


def _some_points(chain: Floats, rng: np.random.Generator) -> Floats:
    """Return up to MAX_TRAINING_POINTS of a chain's points, at random."""
    points = chain.reshape(-1, chain.shape[-1])
    return points[rng.permutation(len(points))[:MAX_TRAINING_POINTS]]
