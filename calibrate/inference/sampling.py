"""Independent emcee ensembles, run until they converge or the budget ends.

Sampling goes in rounds. Within a round the proposals are fixed, so its chain is ordinary MCMC. A round that
will not converge soon is used to learn better proposals and then discarded, as the first always is.

In a few dimensions a mixture can be fitted to the whole posterior. In many, or where that is slow to converge,
walkers follow the posterior's ridge instead (see ridge.py), at more cost for each step.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.inference.cores import Mapper, on_cores
from calibrate.inference.diagnostics import (
    AUTOCORRELATION_TIMES,
    SMALLEST_ESS,
    Convergence,
    diagnose,
    effective_size,
)
from calibrate.inference.ensemble import BATCH, Ensemble
from calibrate.inference.least_squares import Fit
from calibrate.inference.mixture import Mixture
from calibrate.inference.normalised import Normalised
from calibrate.inference.survey import MOST_SLOW, slow_coordinates, survey
from calibrate.inference.target import Target

BLOCK = 32  # kept steps between checkpoints
MOST_KEPT = 768  # steps held in memory; beyond this the chain is thinned
MOST_FOR_MIXTURE = 12  # dimensions
MOST_IF_PREFERRED = 48
MANY_SAMPLES = 10_000
SLOW_MIXING = 8.0  # the autocorrelation time from which steps along a ridge repay their cost
MOST_ON_RIDGE = 128  # walkers
RIDGE_WARM_UP = 8  # steps; its walkers start from importance-weighted draws


@dataclass(frozen=True)
class Budget:
    ensembles: int = 2
    walkers: int | None = None
    max_steps: int = 40_000
    max_seconds: float = 600.0
    min_ess: float = SMALLEST_ESS
    threads: int = 1
    batch: int = BATCH  # fresh draws in a step


@dataclass(frozen=True, eq=False)
class State:
    """All that is needed to go on. Each block's random numbers come from the seed and `steps`."""

    ensembles: tuple[Ensemble, ...]
    steps: int = 0  # in all rounds
    round: int = 0
    thin: int = 1
    next_check: int = BLOCK  # in steps of this round
    checks: int = 0  # that this round has failed

    @property
    def length(self) -> int:
        return len(self.ensembles[0].chain) * self.thin

    @property
    def round_began(self) -> int:
        return self.steps - self.length

    @property
    def chains(self) -> Floats:
        return np.stack([ensemble.chain for ensemble in self.ensembles])


@dataclass(frozen=True, eq=False)
class Posterior:
    state: State
    diagnostics: Convergence
    shortfalls: list[str]  # why it has not converged
    target: Normalised  # in whose coordinates the state is

    def draws(self, count: int) -> Floats:
        """About `count` evenly spaced draws, as (ensemble, draw, dimension)."""
        chains = self.state.chains[:, self._steps(count)]
        return self.target.to_original(chains.reshape(len(chains), -1, chains.shape[-1]))

    def effective_size(self, count: int) -> Floats:
        """Of those draws alone, for each dimension. The whole chain's is in `diagnostics`."""
        return effective_size(self.state.chains, self._steps(count))

    def _steps(self, count: int) -> Integers:
        kept, walkers, _ = self.state.ensembles[0].chain.shape
        rows = -(-count // (len(self.state.ensembles) * walkers))
        return np.unique(np.linspace(kept - 1, 0, rows).astype(np.int64))


Watcher = Callable[[State, Convergence | None], None]


def usual_walkers(dimension: int, *, on_ridge: bool) -> int:
    """A step makes a fixed number of fresh draws. In few dimensions most are accepted, so they serve more walkers."""
    if on_ridge:
        return 32 if dimension <= 40 else 16
    return 288 if dimension <= 4 else 192 if dimension <= 8 else max(96, 32 * -(-dimension // 12))


def sample(
    target: Target,
    fit: Fit,
    *,
    seed: int,
    budget: Budget = Budget(),
    may_be_slow: Sequence[int] = (),
    resume: State | None = None,
    watch: Watcher | None = None,
) -> Posterior:
    """`watch` is called after each block. The result does not depend on threads, or on being resumed.

    If the budget ends first, it is the round that came nearest to converging.
    """
    deadline = time.monotonic() + budget.max_seconds
    target = Normalised.of(target)
    fit = target.carried_over(fit)

    def progress(posterior: Posterior) -> float:
        return posterior.diagnostics.progress(budget.min_ess)

    with on_cores(target, min(budget.threads, budget.ensembles)) as mapper:
        rounds = _Rounds(target, fit, seed, budget, may_be_slow, mapper)
        state, diagnostics, best = resume or rounds.first(), None, None
        while True:
            state = _thinned(rounds.advance(state))
            spent = state.steps >= budget.max_steps or time.monotonic() > deadline
            if spent or (state.round and state.length >= state.next_check):
                diagnostics = diagnose(state.chains, state.thin)
                shortfalls = diagnostics.shortfalls(budget.min_ess)
                if not state.round:
                    shortfalls.append("warm-up had not ended")
                latest = Posterior(state, diagnostics, shortfalls, target)
                if not shortfalls:
                    return latest
                if best is None or (state.round and progress(latest) >= progress(best)):
                    best = latest
                if spent:
                    return latest if best.state.round_began == state.round_began else best
                state = rounds.after(state, diagnostics)
            elif state.length >= state.next_check:
                state = rounds.next(state)
            if watch:
                watch(state, diagnostics)


@dataclass(frozen=True)
class _Rounds:
    target: Target
    fit: Fit
    seed: int
    budget: Budget
    may_be_slow: Sequence[int]
    map: Mapper

    @property
    def prefers_mixture(self) -> bool:
        """Only a mixture crosses between modes; and its long warm-up is repaid if many samples are wanted."""
        return bool(self.fit.rivals) or self.budget.min_ess >= MANY_SAMPLES

    def first(self) -> State:
        dimension = self.target.dimension
        if dimension > (MOST_IF_PREFERRED if self.prefers_mixture else MOST_FOR_MIXTURE):
            return self._on_ridge(0)
        modes = Mixture.around(self.fit.optima)
        usual = min(usual_walkers(dimension, on_ridge=False), self.budget.batch)
        count = max(self.budget.walkers or usual, 2 * dimension)
        return State(
            self._each(0, 0, [partial(Ensemble.start, mixture=modes, count=count)] * self.budget.ensembles)
        )

    def advance(self, state: State) -> State:
        kept = min(BLOCK, -(-(state.next_check - state.length) // state.thin))
        steps = state.thin * max(2, min(kept + kept % 2, (self.budget.max_steps - state.steps) // state.thin))
        light = [replace(each, chain=each.chain[:0]) for each in state.ensembles]
        blocks = self._each(
            state.steps,
            1,
            [partial(each.advance, steps=steps, thin=state.thin, batch=self.budget.batch) for each in light],
        )
        moved = tuple(
            replace(block, chain=np.concatenate([each.chain, block.chain]))
            for each, block in zip(state.ensembles, blocks, strict=True)
        )
        return replace(state, ensembles=moved, steps=state.steps + steps)

    def after(self, state: State, diagnostics: Convergence) -> State:
        """What follows a check that failed."""
        ridge, worst, tau = state.ensembles[0].ridge, int(diagnostics.tau.argmax()), diagnostics.tau.max()
        if ridge:
            may_hold = worst in self.may_be_slow and len(ridge.slow) < min(
                MOST_SLOW + 2, self.target.dimension - 1
            )
            if may_hold and tau > max(SLOW_MIXING, 2 * diagnostics.tau[ridge.slow].max()):
                # It is not as normal as it looked at the optimum.
                return self._on_ridge(state.steps, np.sort([*ridge.slow, worst]))
        else:
            patience = 2 if self.prefers_mixture else 1
            if tau > patience * SLOW_MIXING and state.round >= 2 * patience and self.target.dimension > 1:
                return self._on_ridge(state.steps)
        return _lengthened(state, diagnostics, self.budget) or self.next(state)

    def next(self, state: State) -> State:
        modes = Mixture.around(self.fit.optima)
        if state.ensembles[0].ridge and not state.round:  # the survey taught more than so few steps could
            ensembles = tuple(replace(each, chain=each.chain[:0]) for each in state.ensembles)
        else:
            ensembles = self._each(
                state.steps, 2, [partial(each.adapt, modes=modes) for each in state.ensembles]
            )
        length = BLOCK * 2 ** (state.round // 2 + 1)
        if ensembles[0].ridge:
            length = max(length, 3 * BLOCK)
        return State(ensembles, state.steps, state.round + 1, next_check=length)

    def _on_ridge(self, steps: int, slow: Integers | None = None) -> State:
        rng = np.random.default_rng([self.seed, self.budget.ensembles, steps, 3])
        optimum = self.fit.commonest_first().best
        if slow is None:
            slow = slow_coordinates(self.target, optimum, self.may_be_slow, rng)
        found = survey(self.target, optimum, slow, rng, self.map)
        # Chains are 50 autocorrelation times long in any case, and more walkers dilute Python's share of a step.
        enough = int(min(self.budget.min_ess / AUTOCORRELATION_TIMES / self.budget.ensembles, MOST_ON_RIDGE))
        count = self.budget.walkers or max(enough, usual_walkers(self.target.dimension, on_ridge=True))
        ensembles = self._each(
            steps, 3, [partial(Ensemble.on_ridge, found=found, count=count)] * self.budget.ensembles
        )
        return State(ensembles, steps, next_check=RIDGE_WARM_UP)

    def _each(
        self, steps: int, purpose: int, works: Sequence[Callable[..., Ensemble]]
    ) -> tuple[Ensemble, ...]:
        seeded = [
            partial(work, rng=np.random.default_rng([self.seed, index, steps, purpose]))
            for index, work in enumerate(works)
        ]
        return tuple(self.map(_call, seeded))


def _call(target: Target, work: Callable[[Target], Ensemble]) -> Ensemble:
    return work(target)


def _lengthened(state: State, diagnostics: Convergence, budget: Budget) -> State | None:
    """The round with a later check, or None if starting another is likely to be quicker."""
    needed = AUTOCORRELATION_TIMES * diagnostics.tau.max()
    patience = 1.5 if state.checks else 2.5  # if the goal still recedes after lengthening, a walker is stuck
    if needed > patience * max(state.length, state.steps / 3) and state.steps < budget.max_steps / 2:
        return None
    needed = diagnostics.steps_needed(budget.min_ess)
    next_check = int(np.clip(1.05 * needed, 1.2 * state.length, 4 * state.length))
    return replace(state, checks=state.checks + 1, next_check=next_check)


def _thinned(state: State) -> State:
    if len(state.ensembles[0].chain) < MOST_KEPT:
        return state
    halved = tuple(replace(ensemble, chain=ensemble.chain[1::2].copy()) for ensemble in state.ensembles)
    return replace(state, ensembles=halved, thin=2 * state.thin)
