"""The ridge sampler: coordinates in which a thin, curved ridge is straight.

The method is this project's own. This is its whole argument, which docs/method.md also gives.

The change of variables
-----------------------
A point z has a few slow coordinates s (slow_coordinates.py). With those held, the many fast ones are nearly normal
under the posterior p. Gauss-Newton steps on the residuals r, from a guess that depends on s alone, give

    m(s)  the conditional mode,
    J(s)  the slopes of r there, with a row for each direction of a fixed frame F of the fast coordinates,
    A(s)  the section's axes W F, where W is the inverse of the Cholesky factor of the curvature J J'.

The point is then written as s and its offsets u, which are nearly standard normal whatever s is:

    z = T(s, u) = m(s) + S(s, u) A(s)

S is u after a shear that straightens the section (sections.py). It can be inverted, and has a Jacobian of 1. T
leaves s as it is, so its Jacobian is block triangular, with the determinant det W(s) det F. F is fixed, so with
V(s) = det W(s), the posterior in the new coordinates is

    p*(s, u) ∝ p(T(s, u)) V(s).

A step
------
1. Along the ridge. With u held, s' comes from a proposal that is reversible for a density g (guide.py).
   With z' = T(s', u), it is accepted with probability

       min(1, p(z') V(s') g(s) / (p(z) V(s) g(s'))).

2. Across the ridge, several times. With s held, u' = √(1 - β²) u + β ε for a standard normal ε: twice with β = 1,
   and then with smaller random β. That is reversible for the standard normal density φ. With z' = T(s, u'), it is
   accepted with probability

       min(1, p(z') φ(u) / (p(z) φ(u'))).

If the sections were exactly normal and g were the marginal density of s, both ratios would be 1.

Why the posterior is invariant
------------------------------
Each update is Metropolis-Hastings for p* on one block of (s, u) with the other held. So each leaves p* invariant,
and so does their sequence. T is one to one, so z = T(s, u) keeps the distribution p.

Nothing here needs m to be the true mode, J J' the true curvature or g the true marginal: errors in them only cost
rejections. It does need T and g to be fixed. So a section must depend on s alone, never on where a walker came
from or on the rest of the batch. And the anchors, which shape both, must not change while draws are kept.

Adaptation
----------
The survey (survey.py) places the first anchors and fits the first mixture. Later ones are learnt from a round's
chain, which is then discarded (sampling.py). Within the round that is kept, s's columns, F, the anchors, the mixture
and the number of steps across are all constant. Given what came before, it is an ordinary Markov chain for p.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.inference.least_squares import Optimum
from calibrate.inference.sections import SHEAR_DIVISORS, Sections, displacement
from calibrate.inference.spline import Spline, best_scales, spline
from calibrate.inference.target import Target

# These are all set by hand. They bear on the sampler's speed, and not on what it converges to.
MIN_CURVATURE = 0.1  # so that no direction of the frame is much over three prior widths long
NUDGE = 0.01  # the step of a forward difference, as a proportion of a conditional sd
MAX_JACOBIANS = 6  # in the search for one mode
STEPS_PER_JACOBIAN = 3  # a step costs one solve, and a Jacobian one for each direction
STEP_SHORTENING = 4  # by which a step that does not help is divided
SETTLED = 0.05  # the mean square change in the residuals below which their Jacobian is taken to be the mode's
MAX_ANCHORS = 700  # fitting a spline costs the cube of their number
NEGLIGIBLE_BELOW = 25  # an anchor so far below the best one's height is dropped
RESIDUALS_AT_ONCE = 120_000  # so that a batch's arrays stay in the processor's cache


class Anchors(NamedTuple):
    """Conditional modes, and the height of the ridge at each."""

    modes: Floats
    heights: Floats


@dataclass(frozen=True, eq=False)
class Ridge:
    """All that fixes the change of variables. A checkpoint stores these fields by name.

    The ridge's height at s is log p(m(s)) + log V(s). Up to a constant, that is the Laplace approximation to the
    log of the marginal density of s (Tierney and Kadane, 1986).
    """

    slow: Integers  # columns
    frame: Floats  # direction, dimension: moves that leave those alone, each one sd long at the centre
    centre: Floats
    tangent: Floats  # slow direction, dimension: one sd along the ridge at the centre
    anchors: Floats  # conditional modes that are known, from which others are guessed
    heights: Floats  # at each anchor

    @classmethod
    def through(cls, optimum: Optimum, slow: Integers) -> "Ridge":
        """Return the straight ridge of the normal approximation at the optimum, with no anchors."""
        covariance = optimum.covariance
        dimension = len(covariance)
        # For a normal with covariance C, the conditional mean is linear in s: it moves by L⁻¹ C[slow, :] for each
        # unit of L⁻¹ s, where L L' = C[slow, slow].
        slow_root = np.linalg.cholesky(covariance[np.ix_(slow, slow)])
        tangent = np.linalg.solve(slow_root, covariance[slow])
        # The conditional precision is the fast block of the whole precision. Its axes are put stiffest first.
        fast = np.setdiff1d(np.arange(dimension), slow)
        curvatures, axes = np.linalg.eigh(np.linalg.inv(covariance)[np.ix_(fast, fast)])
        frame = np.zeros((len(fast), dimension))
        frame[:, fast] = (axes / np.sqrt(np.maximum(curvatures, MIN_CURVATURE))).T[::-1]
        return cls(
            slow=slow,
            frame=frame,
            centre=optimum.z,
            tangent=np.asarray(tangent, float),
            anchors=np.empty((0, dimension)),
            heights=np.empty(0),
        )

    def anchored(self, modes: Floats, heights: Floats) -> "Ridge":
        """Return the ridge with these anchors too. It keeps the newest, but none that is repeated or negligible."""
        anchors = np.vstack([self.anchors, modes])
        heights = np.append(self.heights, heights)
        _, first_seen = np.unique(anchors[:, self.slow], axis=0, return_index=True)
        distinct = np.sort(first_seen)
        high_enough = distinct[heights[distinct] > heights.max() - NEGLIGIBLE_BELOW]
        kept = high_enough[-MAX_ANCHORS:]
        return replace(self, anchors=anchors[kept], heights=heights[kept])

    def visit(self, target: Target, slow: Floats) -> Anchors:
        """Return the conditional mode and the height at each of these slow coordinates."""
        sections = self.sections(target, slow)
        return Anchors(sections.modes, target.log_posterior(sections.modes) + sections.log_volumes)

    @property
    def slow_anchors(self) -> Floats:
        """The anchors' slow coordinates."""
        return self.anchors[:, self.slow]

    @property
    def is_mapped(self) -> bool:
        """Whether there are anchors enough for a spline: over twice as many as its quadratic trend has terms."""
        return len(self.anchors) >= (len(self.slow) + 2) ** 2

    def height_at(self, slow: Floats) -> Floats:
        """Return the heights that the anchors suggest, at the cost of no solve."""
        scales, height_spline = self._height_spline
        return np.asarray(height_spline(slow * scales))

    @np.errstate(all="ignore")
    def sections(self, target: Target, slow: Floats) -> Sections:
        """Return the cross-section at each of these slow coordinates, by Gauss-Newton steps from a guess.

        Where the guess cannot be solved, it stands for the mode, and the frame for the axes.
        """
        directions = len(self.frame)
        modes = self._guess_modes(slow)
        residuals = np.array(target.residuals(modes))
        whiteners = np.tile(np.eye(directions), (len(slow), 1, 1))
        stiff = directions // SHEAR_DIVISORS[0]
        gauges = np.zeros((len(slow), stiff, residuals.shape[1]))

        # Each point stops by a test of its own, so that its section does not depend on the others.
        active = np.flatnonzero(np.isfinite(residuals).all(axis=1))
        for _ in range(MAX_JACOBIANS):
            jacobians = self._jacobians(target, modes[active], residuals[active])
            is_solved = np.isfinite(jacobians.sum(axis=(1, 2)))
            if not is_solved.all():
                active = active[is_solved]
                jacobians = jacobians[is_solved]
            if not len(active):
                break
            whitener = _whitener(jacobians)
            whiteners[active] = whitener
            # The rows of W J are orthonormal, and each is the change in the residuals over one axis.
            # So a change's product with a row is its least-squares distance along that axis.
            gauges[active] = whitener[:, :stiff] @ jacobians
            before = residuals[active]
            modes[active], residuals[active] = self._descend(
                target, modes[active], before, whitener, jacobians
            )
            change = ((residuals[active] - before) ** 2).mean(axis=1)
            active = active[change > SETTLED]

        # W is triangular, so its determinant is the product of its diagonal.
        log_volumes = np.log(np.diagonal(whiteners, axis1=1, axis2=2)).sum(axis=1)
        return Sections(modes, whiteners @ self.frame, log_volumes, residuals, gauges)

    def _jacobians(self, target: Target, z: Floats, residuals: Floats) -> Floats:
        """Return the residuals' slopes along the frame, as (point, direction, residual)."""
        slopes = np.empty((len(z), len(self.frame), residuals.shape[1]))
        points_at_once = max(1, RESIDUALS_AT_ONCE // (len(self.frame) * residuals.shape[1]))
        for first in range(0, len(z), points_at_once):
            part = slice(first, first + points_at_once)
            nudged = (z[part, None] + NUDGE * self.frame).reshape(-1, z.shape[1])
            at_nudged = target.residuals(nudged).reshape(slopes[part].shape)
            np.subtract(at_nudged, residuals[part, None], out=slopes[part])
        slopes /= NUDGE
        return slopes

    def _descend(
        self, target: Target, z: Floats, residuals: Floats, whiteners: Floats, jacobians: Floats
    ) -> tuple[Floats, Floats]:
        """Return the points and their residuals after a few Gauss-Newton steps with the one Jacobian."""
        damping = np.ones((len(z), 1))
        for _ in range(STEPS_PER_JACOBIAN):
            # In the frame, the step is -(J J')⁻¹ J r, which is -W' W J r.
            along_axes = (whiteners @ (jacobians @ residuals[..., None]))[..., 0]
            along_frame = damping * displacement(whiteners, along_axes)
            trials = z - along_frame @ self.frame
            at_trials = target.residuals(trials)
            is_better = ((at_trials**2).sum(axis=1) < (residuals**2).sum(axis=1))[:, None]
            z = np.where(is_better, trials, z)
            residuals = np.where(is_better, at_trials, residuals)
            damping = np.where(is_better, damping, damping / STEP_SHORTENING)
        return z, residuals

    def _guess_modes(self, slow: Floats) -> Floats:
        """Return the points on the tangent at these slow coordinates, bent to pass through the anchors."""
        whitened = self._whitened(slow)
        guesses = self.centre + whitened @ self.tangent
        if self.is_mapped:
            guesses += self._bend_spline(whitened)
        guesses[:, self.slow] = slow  # exactly, since T must leave them as they are
        return np.asarray(guesses)

    def _whitened(self, slow: Floats) -> Floats:
        """Return how many sds along each direction of the tangent these slow coordinates are."""
        from_centre = slow - self.centre[self.slow]
        return np.asarray(np.linalg.solve(self.tangent[:, self.slow].T, from_centre.T).T)

    @cached_property
    def _bend_spline(self) -> Spline:
        """How far the ridge is from its tangent, interpolated between the anchors."""
        whitened = self._whitened(self.slow_anchors)
        return spline(whitened, self.anchors - self.centre - whitened @ self.tangent)

    @cached_property
    def _height_spline(self) -> tuple[Floats, Spline]:
        """The scales by which to multiply the slow coordinates, and the spline of the heights over the result."""
        scales = best_scales(self.slow_anchors, self.heights)
        return scales, spline(self.slow_anchors * scales, self.heights)


def _whitener(jacobians: Floats) -> Floats:
    """Return W, the inverse of the Cholesky factor of J J'.

    It is lower triangular, so stiff directions stay among themselves.
    """
    curvature = jacobians @ jacobians.swapaxes(1, 2)
    # An absolute and a relative trace on the diagonal keep it positive definite in spite of rounding.
    jitter = 1e-6 + 1e-13 * curvature.max(axis=(1, 2), keepdims=True)
    curvature += jitter * np.eye(curvature.shape[1])
    return np.asarray(np.tril(np.linalg.inv(np.linalg.cholesky(curvature))), float)
