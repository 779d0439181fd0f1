"""emcee moves that propose, solve and accept for all walkers at once. emcee's own loop over walkers in Python.

Each is made of Metropolis-Hastings updates, so each leaves the posterior p invariant. A proposal z' from z is
accepted with probability

    min(1, p(z') / p(z) × H),  where the Hastings ratio H is Q(z' → z) / Q(z → z') for a proposal density Q.

If Q is reversible for some density q, so that q(z) Q(z → z') = q(z') Q(z' → z), then H = q(z) / q(z').

Minus the log of a uniform number is a standard exponential. So the test is that one of those exceeds minus the log
of the ratio.
"""

from typing import Any

import numpy as np
from emcee.moves import Move

from calibrate.common.arrays import Flags, Floats
from calibrate.inference.guide import Guide
from calibrate.inference.mixture import Mixture
from calibrate.inference.ridge import Ridge
from calibrate.inference.target import Target

# A random walk on a normal target in d dimensions mixes fastest with steps of 2.38 / √d sds (Gelman, Roberts and
# Gilks, 1996). The difference of two walkers has twice the target's variance, so ter Braak (2006) has 2.38 / √(2d).
OPTIMAL_SCALING = 2.38
LOG_STEP_RANGE = (-2.5, 0.3)  # about that step. Set by hand: mostly shorter, as a curved posterior needs.

# The steps across a ridge that follow each step along it. Set by hand.
FRESH_OFFSETS = 2
MAX_SMALL_STEPS = 40
OFFSET_RENEWAL_RANGE = (0.1, 0.9)  # of β in a small step, where 0 would stay put and 1 draw afresh

ALL_WALKERS = slice(None)


class BatchMove(Move):  # type: ignore[misc]
    """A move with its own generator. emcee calls `propose`, which returns the state and which walkers moved."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target = target
        self.rng = rng

    def accept(
        self, state: Any, proposed: Floats, log_hastings: Floats | float, walkers: slice = ALL_WALKERS
    ) -> Flags:
        """Solve the proposals, and decide on them."""
        return self.decide(state, proposed, self.target.log_posterior(proposed), log_hastings, walkers)

    def decide(
        self,
        state: Any,
        proposed: Floats,
        log_posterior: Floats,
        log_hastings: Floats | float,
        walkers: slice = ALL_WALKERS,
    ) -> Flags:
        """Write into emcee's state the proposals that pass the Metropolis-Hastings test, and return which did."""
        minus_log_ratio = state.log_prob[walkers] - log_posterior - log_hastings
        accepted = self.rng.standard_exponential(len(log_posterior)) > minus_log_ratio
        np.copyto(state.coords[walkers], proposed, where=accepted[:, None])
        np.copyto(state.log_prob[walkers], log_posterior, where=accepted)
        return np.asarray(accepted)


class IndependenceMove(BatchMove):
    """Several updates in turn with fresh draws from the mixture q, which cross between modes (Tierney, 1994).

    H = q(z) / q(z'), so the test compares the importance weights p / q of the draw and the walker. The draws do
    not depend on the walkers, so all of them are solved in one batch.
    """

    def __init__(self, target: Target, mixture: Mixture, tries: int, rng: np.random.Generator) -> None:
        super().__init__(target, rng)
        self.mixture = mixture
        self.tries = tries
        self.acceptance: list[float] = []  # the proportion of draws accepted, in each step so far

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        count = len(state.coords)
        # The walkers and then the draws are rows of one table, so that an update moves only a row's number.
        points = np.vstack([state.coords, self.mixture.draw(self.tries * count, self.rng)])
        log_posterior = np.append(state.log_prob, self.target.log_posterior(points[count:]))
        log_weights = log_posterior - self.mixture.log_density(points)
        current = np.arange(count)
        offers = np.arange(count, len(points)).reshape(self.tries, count)

        bids = log_weights[offers] + self.rng.standard_exponential(offers.shape)
        accepted = np.empty(offers.shape, bool)
        for offer, bid, is_accepted in zip(offers, bids, accepted, strict=True):
            np.greater(bid, log_weights[current], out=is_accepted)
            np.copyto(current, offer, where=is_accepted)

        state.coords = points[current]
        state.log_prob = log_posterior[current]
        self.acceptance.append(accepted.mean())
        return state, current >= count


class CrankNicolsonMove(BatchMove):
    """A step that keeps part of the walker's position within its own component of the mixture q.

    It is reversible for the mixture, so H = q(z) / q(z'), and only the change in p / q counts against it. That frees
    a walker from where the mixture is too thin, and works in dimensions where fresh draws no longer do.
    """

    def __init__(self, target: Target, mixture: Mixture, rng: np.random.Generator) -> None:
        super().__init__(target, rng)
        self.mixture = mixture

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        proposed, log_density_before = self.mixture.crank_nicolson_step(state.coords, self.rng)
        log_hastings = log_density_before - self.mixture.log_density(proposed)
        return state, self.accept(state, proposed, log_hastings)


class DifferentialMove(BatchMove):
    """Differential evolution (ter Braak, 2006) over a range of step sizes. It relies on no fitted shape.

    It proposes z' = z + γ (a - b), for two walkers a and b of the other half of the ensemble, which stands still
    meanwhile. The pair is as likely to be drawn in either order, so H = 1.
    """

    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        count = len(state.coords)
        first_half = slice(0, count // 2)
        second_half = slice(count // 2, count)
        first_accepted = self._move_half(state, moving=first_half, still=second_half)
        second_accepted = self._move_half(state, moving=second_half, still=first_half)
        return state, np.concatenate([first_accepted, second_accepted])

    def _move_half(self, state: Any, moving: slice, still: slice) -> Flags:
        walkers = state.coords[moving]
        others = state.coords[still]
        count, dimension = walkers.shape
        a = self.rng.integers(len(others), size=count)
        b = (a + self.rng.integers(1, len(others), size=count)) % len(others)  # any but a
        multiples = np.exp(self.rng.uniform(*LOG_STEP_RANGE, (count, 1)))
        gamma = OPTIMAL_SCALING / np.sqrt(2 * dimension) * multiples
        return self.accept(state, walkers + gamma * (others[a] - others[b]), 0.0, moving)


class RidgeMove(BatchMove):
    """A step along the ridge with the offsets u held, then steps across it with the slow coordinates s held.

    ridge.py has the equations, and the argument that it leaves the posterior invariant. It keeps each walker's
    section and offsets, so it must be the only move of these walkers.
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
        self.ridge = ridge
        self.guide = Guide.along(ridge, mixture)
        self.sections = ridge.sections(target, walkers[:, ridge.slow])
        self.offsets = self.sections.offsets(target, walkers)
        # A step across costs three solves, and one along costs a solve or two for each offset.
        self.small_steps = min(1 + int(len(ridge.frame) * (1 - acceptance) ** 2), MAX_SMALL_STEPS)

    @np.errstate(all="ignore")
    def propose(self, model: Any, state: Any) -> tuple[Any, Flags]:
        accepted = self._step_along(state)
        count, directions = self.offsets.shape
        self._step_across(state, self.rng.standard_normal((FRESH_OFFSETS, count, directions)))
        for _ in range(self.small_steps):
            # A Crank-Nicolson step: u' = √(1 - β²) u + β ε.
            renewal = self.rng.uniform(*OFFSET_RENEWAL_RANGE, (count, 1))
            shrunk = np.sqrt(1 - renewal**2) * self.offsets
            self._step_across(state, shrunk + renewal * self.rng.standard_normal((1, count, directions)))
        return state, accepted

    def _step_along(self, state: Any) -> Flags:
        """Offer each walker new slow coordinates, at the same offsets in their section."""
        slow, log_hastings = self.guide.propose(state.coords[:, self.ridge.slow], self.rng)
        sections = self.ridge.sections(self.target, slow)
        # The density of (s, u) is p(z) V(s), so the ratio gains the Jacobians' V(s') / V(s).
        log_hastings += sections.log_volumes - self.sections.log_volumes
        accepted = self.accept(state, sections.points(self.target, self.offsets), log_hastings)
        self.sections.take(accepted, sections)
        return accepted

    def _step_across(self, state: Any, offers: Floats) -> None:
        """Offer each walker new offsets, one try after another.

        `offers` are (try, walker, direction), from proposals that are reversible for a standard normal.
        """
        points = self.sections.points(self.target, offers)
        log_posteriors = self.target.log_posterior(points.reshape(-1, points.shape[-1])).reshape(
            len(offers), -1
        )
        for offer, proposed, log_posterior in zip(offers, points, log_posteriors, strict=True):
            # H = φ(u) / φ(u'), for the standard normal density φ. The section is the same, so V cancels.
            log_hastings = 0.5 * (offer**2 - self.offsets**2).sum(axis=1)
            accepted = self.decide(state, proposed, log_posterior, log_hastings)
            self.offsets[accepted] = offer[accepted]
