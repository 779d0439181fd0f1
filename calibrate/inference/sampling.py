"""Independent emcee ensembles, run until they converge or the budget ends.

Sampling goes in rounds. Within a round the proposals are fixed, so its chain is ordinary MCMC. A round that
will not converge soon is used to learn better proposals and then discarded, as the first always is. The one thing
that can change within a round is how often each of a mixture's moves is chosen (see `Ensemble.advance`).

In a few dimensions a mixture can be fitted to the whole posterior. In many, or where that is slow to converge,
walkers follow the posterior's ridge instead (see ridge.py), at more cost for each step.

The constants are set by hand. They bear on how soon it converges, and not on the tests of whether it has.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.inference.cores import Mapper, on_cores
from calibrate.inference.diagnostics import (
    AUTOCORRELATION_TIMES,
    MIN_ESS,
    Convergence,
    diagnose,
    effective_size,
)
from calibrate.inference.ensemble import BATCH, Ensemble
from calibrate.inference.least_squares import Fit
from calibrate.inference.mixture import Mixture
from calibrate.inference.normalised import Normalised
from calibrate.inference.ridge import Ridge
from calibrate.inference.slow_coordinates import MAX_SLOW, slow_coordinates
from calibrate.inference.survey import survey
from calibrate.inference.target import Target

BLOCK = 32  # kept steps between checkpoints
MAX_KEPT = 768  # steps held in memory; beyond this the chain is thinned

# The choice between a mixture and a ridge.
MAX_MIXTURE_DIMENSION = 12
MAX_MIXTURE_DIMENSION_IF_PREFERRED = 48
MANY_SAMPLES = 10_000  # effective, from which a mixture is preferred
SLOW_MIXING = 8.0  # the autocorrelation time from which steps along a ridge repay their cost
MIXTURE_TRIAL_ROUNDS = 2  # before a mixture can be given up

# Walkers on a ridge.
MAX_RIDGE_WALKERS = 128
RIDGE_WARM_UP = 8  # steps; its walkers start from importance-weighted draws
MIN_RIDGE_ROUND = 3 * BLOCK  # steps
MAX_SLOW_IN_ALL = MAX_SLOW + 2  # with those that only the chain shows to be slow

# A round goes on if the length that it needs is at most this many times what it has cost.
FIRST_PATIENCE = 2.5
LATER_PATIENCE = 1.5  # if the goal still recedes after lengthening, a walker is stuck
# Its next check is a little past the length that it needs, within these multiples of the length that it has.
CHECK_MARGIN = 1.05
MIN_LENGTHENING = 1.2
MAX_LENGTHENING = 4


@dataclass(frozen=True)
class Budget:
    """What sampling may use, and how many effective samples it must give."""

    ensembles: int = 2
    walkers: int | None = None  # in each; by default it depends on the dimension
    max_steps: int = 40_000
    max_seconds: float = 600.0
    min_ess: float = MIN_ESS
    threads: int = 1
    batch: int = BATCH  # fresh draws in a step


@dataclass(frozen=True, eq=False)
class State:
    """All that is needed to go on. Each block's random numbers come from the seed and `steps`."""

    ensembles: tuple[Ensemble, ...]
    steps: int = 0  # in all rounds
    round: int = 0  # 0 is the warm-up, to which a new ridge returns
    thin: int = 1  # steps for each that is kept
    next_check: int = BLOCK  # in steps of this round
    checks: int = 0  # that this round has failed

    @property
    def length(self) -> int:
        """The steps in this round."""
        return len(self.ensembles[0].chain) * self.thin

    @property
    def round_began(self) -> int:
        """The steps before this round."""
        return self.steps - self.length

    @property
    def is_warm_up(self) -> bool:
        return self.round == 0

    @property
    def chains(self) -> Floats:
        """This round's chains, as (ensemble, kept step, walker, dimension)."""
        return np.stack([ensemble.chain for ensemble in self.ensembles])


@dataclass(frozen=True, eq=False)
class Posterior:
    """One round's chains, and whether they have converged."""

    state: State
    diagnostics: Convergence
    shortfalls: list[str]  # why it has not converged
    target: Normalised  # in whose coordinates the state is

    def draws(self, count: int) -> Floats:
        """Return about `count` evenly spaced draws, as (ensemble, draw, dimension)."""
        chains = self.state.chains[:, self._spaced_steps(count)]
        return self.target.to_original(chains.reshape(len(chains), -1, chains.shape[-1]))

    def effective_size(self, count: int) -> Floats:
        """Return the effective size of those draws alone, by dimension. The whole chain's is in `diagnostics`."""
        return effective_size(self.state.chains, self._spaced_steps(count))

    def _spaced_steps(self, count: int) -> Integers:
        """Return the fewest evenly spaced steps, the last among them, whose walkers make `count` draws."""
        kept, walkers, _ = self.state.ensembles[0].chain.shape
        wanted = math.ceil(count / (len(self.state.ensembles) * walkers))
        return np.unique(np.linspace(kept - 1, 0, wanted).astype(np.int64))


Watcher = Callable[[State, Convergence | None], None]  # takes the state, and the latest diagnostics if any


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
    """Sample the target from around the fit's optima, and return the first round that converges.

    If the budget ends first, the result is the round that came nearest to converging. `may_be_slow` are the columns
    from which a ridge's slow coordinates are chosen. `watch` is called after each block, with a state that can be
    passed as `resume`. The draws do not depend on threads, or on being resumed.
    """
    deadline = time.monotonic() + budget.max_seconds
    target = Normalised.of(target)
    fit = target.carried_over(fit)
    diagnostics: Convergence | None = None
    best: Posterior | None = None

    with on_cores(target, min(budget.threads, budget.ensembles)) as mapper:
        rounds = _Rounds(target, fit, seed, budget, may_be_slow, mapper)
        state = resume or rounds.first()
        while True:
            state = _thinned(rounds.advance(state))
            is_spent = state.steps >= budget.max_steps or time.monotonic() > deadline
            is_due = state.length >= state.next_check
            if is_spent or (is_due and not state.is_warm_up):
                latest = _checked(state, target, budget)
                if not latest.shortfalls:
                    return latest
                best = _nearer_to_converging(best, latest, budget)
                if is_spent:
                    is_same_round = best.state.round_began == state.round_began
                    return latest if is_same_round else best
                diagnostics = latest.diagnostics
                state = rounds.after_failed_check(state, diagnostics)
            elif is_due:
                state = rounds.next_round(state)
            if watch:
                watch(state, diagnostics)


def _checked(state: State, target: Normalised, budget: Budget) -> Posterior:
    """Return the round so far, with its diagnostics."""
    diagnostics = diagnose(state.chains, state.thin)
    shortfalls = diagnostics.shortfalls(budget.min_ess)
    if state.is_warm_up:
        shortfalls.append("warm-up had not ended")
    return Posterior(state, diagnostics, shortfalls, target)


def _nearer_to_converging(best: Posterior | None, latest: Posterior, budget: Budget) -> Posterior:
    """Return the better of two. A warm-up counts only if there is nothing else."""
    if best is None:
        return latest
    if latest.state.is_warm_up:
        return best
    is_nearer = latest.diagnostics.progress(budget.min_ess) >= best.diagnostics.progress(budget.min_ess)
    return latest if is_nearer else best


class _Stream(IntEnum):
    """What random numbers are for. It is part of their seed, so that no two uses get the same ones."""

    START = 0
    ADVANCE = 1
    ADAPT = 2
    RIDGE = 3


@dataclass(frozen=True)
class _Rounds:
    """The moves from one state of the sampler to the next."""

    target: Target
    fit: Fit
    seed: int
    budget: Budget
    may_be_slow: Sequence[int]
    mapper: Mapper

    @property
    def prefers_mixture(self) -> bool:
        """Only a mixture crosses between modes; and its long warm-up is repaid if many samples are wanted."""
        return bool(self.fit.rivals) or self.budget.min_ess >= MANY_SAMPLES

    def first(self) -> State:
        """Begin the warm-up: with a mixture around the optima, or in many dimensions on the ridge."""
        dimension = self.target.dimension
        limit = MAX_MIXTURE_DIMENSION_IF_PREFERRED if self.prefers_mixture else MAX_MIXTURE_DIMENSION
        if dimension > limit:
            return self._start_on_ridge(steps=0)
        mixture = Mixture.around(self.fit.optima)
        start = partial(Ensemble.start, mixture=mixture, count=_mixture_walkers(dimension, self.budget))
        return State(self._run_each([start] * self.budget.ensembles, 0, _Stream.START))

    def advance(self, state: State) -> State:
        """Add a block of steps to every ensemble's chain."""
        steps = _block_steps(state, self.budget)
        # The chains stay behind, so that they are not copied to another process and back.
        tasks = [
            partial(ensemble.without_chain().advance, steps=steps, thin=state.thin, batch=self.budget.batch)
            for ensemble in state.ensembles
        ]
        advanced = self._run_each(tasks, state.steps, _Stream.ADVANCE)
        ensembles = tuple(
            replace(after, chain=np.concatenate([before.chain, after.chain]))
            for before, after in zip(state.ensembles, advanced, strict=True)
        )
        return replace(state, ensembles=ensembles, steps=state.steps + steps)

    def after_failed_check(self, state: State, diagnostics: Convergence) -> State:
        """Move to a new ridge, go on with this round, or begin another, whichever should converge soonest."""
        ridge = state.ensembles[0].ridge
        if ridge is None:
            if self._is_mixture_too_slow(state, diagnostics):
                return self._start_on_ridge(state.steps)
        elif self._should_hold_slowest(ridge, diagnostics):
            slowest = int(diagnostics.tau.argmax())
            return self._start_on_ridge(state.steps, slow=np.sort([*ridge.slow, slowest]))
        return _lengthened(state, diagnostics, self.budget) or self.next_round(state)

    def next_round(self, state: State) -> State:
        """Learn new proposals from this round's chains, and discard those."""
        is_on_ridge = state.ensembles[0].ridge is not None
        if is_on_ridge and state.is_warm_up:  # the survey taught more than so few steps could
            ensembles = tuple(ensemble.without_chain() for ensemble in state.ensembles)
        else:
            modes = Mixture.around(self.fit.optima)
            tasks = [partial(ensemble.adapt, modes=modes) for ensemble in state.ensembles]
            ensembles = self._run_each(tasks, state.steps, _Stream.ADAPT)
        length = BLOCK * 2 ** (state.round // 2 + 1)  # it doubles with every other round
        if is_on_ridge:
            length = max(length, MIN_RIDGE_ROUND)
        return State(ensembles, state.steps, state.round + 1, next_check=length)

    def _is_mixture_too_slow(self, state: State, diagnostics: Convergence) -> bool:
        """Return whether a mixture has had a fair trial, and a ridge would do better."""
        patience = 2 if self.prefers_mixture else 1
        is_slow = diagnostics.tau.max() > patience * SLOW_MIXING
        has_had_trial = state.round >= patience * MIXTURE_TRIAL_ROUNDS
        return bool(is_slow and has_had_trial and self.target.dimension > 1)

    def _should_hold_slowest(self, ridge: Ridge, diagnostics: Convergence) -> bool:
        """Return whether the coordinate that mixes worst should be slow too.

        If it lags far behind the slow ones, it is not as normal as it looked at the optimum.
        """
        tau = diagnostics.tau
        has_room = len(ridge.slow) < min(MAX_SLOW_IN_ALL, self.target.dimension - 1)
        lags = tau.max() > max(SLOW_MIXING, 2 * tau[ridge.slow].max())
        return bool(int(tau.argmax()) in self.may_be_slow and has_room and lags)

    def _start_on_ridge(self, steps: int, slow: Integers | None = None) -> State:
        """Survey the ridge, and begin a warm-up with new walkers on it."""
        # The ensembles share one survey, which is seeded as if it were one more of them.
        rng = self._generator(self.budget.ensembles, steps, _Stream.RIDGE)
        optimum = self.fit.commonest_first().best
        if slow is None:
            slow = slow_coordinates(self.target, optimum, self.may_be_slow, rng)
        surveyed = survey(self.target, optimum, slow, rng, self.mapper)
        count = _ridge_walkers(self.target.dimension, self.budget)
        start = partial(Ensemble.on_ridge, survey=surveyed, count=count)
        ensembles = self._run_each([start] * self.budget.ensembles, steps, _Stream.RIDGE)
        return State(ensembles, steps, next_check=RIDGE_WARM_UP)

    def _run_each(
        self, tasks: Sequence[Callable[..., Ensemble]], steps: int, stream: _Stream
    ) -> tuple[Ensemble, ...]:
        """Run a task for each ensemble, on any core. A task takes the target, and a generator as `rng`."""
        seeded = [
            partial(task, rng=self._generator(index, steps, stream)) for index, task in enumerate(tasks)
        ]
        return tuple(self.mapper(_call, seeded))

    def _generator(self, ensemble: int, steps: int, stream: _Stream) -> np.random.Generator:
        return np.random.default_rng([self.seed, ensemble, steps, stream.value])


def _call(target: Target, task: Callable[[Target], Ensemble]) -> Ensemble:
    """Run a task. Unlike a lambda, this can be sent to another process."""
    return task(target)


def _mixture_walkers(dimension: int, budget: Budget) -> int:
    """Return the size of an ensemble that uses a mixture."""
    # A step makes a fixed number of fresh draws. In few dimensions most are accepted, so they serve more walkers.
    if dimension <= 4:
        usual = 288
    elif dimension <= 8:
        usual = 192
    else:
        usual = max(96, 32 * math.ceil(dimension / 12))
    count = budget.walkers or min(usual, budget.batch)
    return max(count, 2 * dimension)  # each half guides the other's differential moves


def _ridge_walkers(dimension: int, budget: Budget) -> int:
    """Return the size of an ensemble on a ridge."""
    usual = 32 if dimension <= 40 else 16
    # Chains are 50 autocorrelation times long in any case, and more walkers dilute Python's part of a step.
    enough = int(min(budget.min_ess / AUTOCORRELATION_TIMES / budget.ensembles, MAX_RIDGE_WALKERS))
    return budget.walkers or max(enough, usual)


def _block_steps(state: State, budget: Budget) -> int:
    """Return the steps in the next block, which ends at the next check or the budget's end if those are near."""
    kept = min(BLOCK, math.ceil((state.next_check - state.length) / state.thin))
    kept += kept % 2  # an even number, so that thinning keeps the last step
    affordable = (budget.max_steps - state.steps) // state.thin
    return state.thin * max(2, min(kept, affordable))


def _lengthened(state: State, diagnostics: Convergence, budget: Budget) -> State | None:
    """Return the round with a later check, or None if starting another is likely to be quicker."""
    patience = LATER_PATIENCE if state.checks else FIRST_PATIENCE
    cost = max(state.length, state.steps / 3)  # the more rounds have gone before, the less another will help
    is_far_off = AUTOCORRELATION_TIMES * diagnostics.tau.max() > patience * cost
    has_time_for_another = state.steps < budget.max_steps / 2
    if is_far_off and has_time_for_another:
        return None
    goal = CHECK_MARGIN * diagnostics.steps_needed(budget.min_ess)
    next_check = int(np.clip(goal, MIN_LENGTHENING * state.length, MAX_LENGTHENING * state.length))
    return replace(state, checks=state.checks + 1, next_check=next_check)


def _thinned(state: State) -> State:
    """Drop every other kept step, if the chains have grown too long to hold."""
    if len(state.ensembles[0].chain) < MAX_KEPT:
        return state
    halved = tuple(replace(ensemble, chain=ensemble.chain[1::2].copy()) for ensemble in state.ensembles)
    return replace(state, ensembles=halved, thin=2 * state.thin)
