"""Coordinates in which a thin, curved ridge is straight.

With a few slow coordinates held, the many others are nearly normal. So a point is written as its slow
coordinates, and its standard normal offsets from the conditional mode that they give. That mode and its
curvature come from Gauss-Newton steps. They depend on the slow coordinates alone, so however roughly they are
found, the change of variables is exact and its Jacobian is one determinant.

A cross-section bends too: a move along a loose direction changes the epidemic's growth at second order, and
that adds up to many sds along the stiff ones. So the loose offsets are applied first, and the stiff directions
then take back what they did to the residuals. Such a shear has a Jacobian of 1.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.common.arrays import Flags, Floats, Integers
from calibrate.inference.least_squares import Optimum
from calibrate.inference.spline import best_scales, spline
from calibrate.inference.target import Target

NUDGE = 0.01  # of a conditional sd
MOST_JACOBIANS = 6
STEPS_PER_JACOBIAN = 3
SETTLED = 0.05  # the mean square change in the residuals below which their Jacobian is taken to be the mode's
MOST_ANCHORS = 700
NEGLIGIBLE = 25  # below the best anchor's height
SHEARS = (3, 9)  # the stiffest third of the directions takes back the rest's drift, then the stiffest ninth
_RESIDUALS_AT_ONCE = 120_000  # so that a batch's arrays stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Sections:
    """The ridge's cross-section at each of a batch of slow coordinates. Directions go from stiff to loose."""

    modes: Floats  # point, dimension
    axes: Floats  # point, direction, dimension: one sd along each
    log_volumes: Floats
    residuals: Floats  # point, residual: at the mode
    gauges: Floats  # point, stiff direction, residual: how far along it a change in the residuals is

    def points(self, target: Target, offsets: Floats) -> Floats:
        """`offsets` are (..., point, direction)."""
        z = self.modes
        for block in self._blocks:
            z = z + _along(self.axes[:, block], offsets[..., block])
            z = z - _along(self.axes[:, : block.start], self._drift(target, z, block.start))
        return z

    def offsets(self, target: Target, points: Floats) -> Floats:
        """The inverse of `points`."""
        moved = self.axes.any(axis=(0, 1))
        gaps = (points - self.modes)[:, moved, None]
        offsets = np.asarray(np.linalg.solve(self.axes[..., moved].swapaxes(1, 2), gaps)[..., 0], float)
        z = self.modes
        for block in self._blocks:
            z = z + _along(self.axes[:, block], offsets[:, block])
            drift = self._drift(target, z, block.start)
            z = z - _along(self.axes[:, : block.start], drift)
            offsets[:, : block.start] += drift
        return np.asarray(offsets)

    def take(self, chosen: Flags, other: "Sections") -> None:
        for each in fields(self):
            getattr(self, each.name)[chosen] = getattr(other, each.name)[chosen]

    @property
    def _blocks(self) -> list[slice]:
        size = self.axes.shape[1]
        cuts = sorted({size, *(size // share for share in SHEARS), 0}, reverse=True)
        return list(map(slice, cuts[1:], cuts))

    def _drift(self, target: Target, z: Floats, stiff: int) -> Floats:
        if not stiff:
            return z[..., :0]
        change = target.residuals(z.reshape(-1, z.shape[-1])).reshape(*z.shape[:-1], -1) - self.residuals
        change[~np.isfinite(change)] = 0
        return np.asarray((self.gauges[:, :stiff] @ change[..., None])[..., 0])


def _along(axes: Floats, lengths: Floats) -> Floats:
    return np.asarray((lengths[..., None, :] @ axes)[..., 0, :])


@dataclass(frozen=True, eq=False)
class Ridge:
    slow: Integers  # columns
    frame: Floats  # direction, dimension: moves that leave those alone, each one sd long at the centre
    centre: Floats
    tangent: Floats  # slow direction, dimension: one sd along the ridge at the centre
    anchors: Floats  # conditional modes that are known, from which others are guessed
    heights: Floats  # the log-density of each one's slow coordinates, were its section normal

    @classmethod
    def through(cls, optimum: Optimum, slow: Integers) -> "Ridge":
        covariance = optimum.covariance
        tangent = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(slow, slow)]), covariance[slow])
        fast = np.setdiff1d(np.arange(len(covariance)), slow)
        curvatures, axes = np.linalg.eigh(np.linalg.inv(covariance)[np.ix_(fast, fast)])
        frame = np.zeros((len(fast), len(covariance)))
        frame[:, fast] = (axes / np.sqrt(np.maximum(curvatures, 0.1))).T[::-1]
        return cls(
            slow, frame, optimum.z, np.asarray(tangent, float), np.empty((0, len(covariance))), np.empty(0)
        )

    def anchored(self, modes: Floats, heights: Floats) -> "Ridge":
        """The newest anchors are kept, but none that is negligible."""
        anchors, heights = np.vstack([self.anchors, modes]), np.append(self.heights, heights)
        kept = np.sort(np.unique(anchors[:, self.slow], axis=0, return_index=True)[1])
        kept = kept[heights[kept] > heights.max() - NEGLIGIBLE][-MOST_ANCHORS:]
        return replace(self, anchors=anchors[kept], heights=heights[kept])

    def visit(self, target: Target, slow: Floats) -> tuple[Floats, Floats]:
        """Anchors, and their heights."""
        sections = self.sections(target, slow)
        return sections.modes, target.log_posterior(sections.modes) + sections.log_volumes

    @property
    def is_mapped(self) -> bool:
        return len(self.anchors) >= (len(self.slow) + 2) ** 2

    def height_at(self, slow: Floats) -> Floats:
        """A guess, from the anchors."""
        scales, heights = self._profile
        return np.asarray(heights(slow * scales))

    @np.errstate(all="ignore")
    def sections(self, target: Target, slow: Floats) -> Sections:
        modes, size = self._guess(slow), len(self.frame)
        residuals = np.array(target.residuals(modes))
        roots = np.tile(np.eye(size), (len(slow), 1, 1))
        gauges = np.zeros((len(slow), size // SHEARS[0], residuals.shape[1]))
        moving = np.flatnonzero(np.isfinite(residuals).all(axis=1))
        for _ in range(MOST_JACOBIANS):
            jacobians = self._jacobians(target, modes[moving], residuals[moving])
            solved = np.isfinite(jacobians.sum(axis=(1, 2)))
            if not solved.all():
                moving, jacobians = moving[solved], jacobians[solved]
            if not len(moving):
                break
            roots[moving] = root = _whitener(jacobians)
            gauges[moving] = root[:, : gauges.shape[1]] @ jacobians
            before = residuals[moving]
            modes[moving], residuals[moving] = self._descend(target, modes[moving], before, root, jacobians)
            moving = moving[((residuals[moving] - before) ** 2).mean(axis=1) > SETTLED]
        log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        return Sections(modes, roots @ self.frame, log_volumes, residuals, gauges)

    def _jacobians(self, target: Target, z: Floats, residuals: Floats) -> Floats:
        """The residuals' slopes along the frame, as (point, direction, residual)."""
        slopes = np.empty((len(z), len(self.frame), residuals.shape[1]))
        stride = max(1, _RESIDUALS_AT_ONCE // (len(self.frame) * residuals.shape[1]))
        for part in (slice(first, first + stride) for first in range(0, len(z), stride)):
            nudged = target.residuals((z[part, None] + NUDGE * self.frame).reshape(-1, z.shape[1]))
            np.subtract(nudged.reshape(slopes[part].shape), residuals[part, None], out=slopes[part])
        slopes /= NUDGE
        return slopes

    def _descend(
        self, target: Target, z: Floats, residuals: Floats, roots: Floats, jacobians: Floats
    ) -> tuple[Floats, Floats]:
        """A few Gauss-Newton steps with the one Jacobian. A step that does not help is shortened."""
        shares = np.ones((len(z), 1))
        for _ in range(STEPS_PER_JACOBIAN):
            lengths = (roots @ (jacobians @ residuals[..., None]))[..., 0]
            trials = z - shares * _along(roots, lengths) @ self.frame
            tried = target.residuals(trials)
            better = ((tried**2).sum(axis=1) < (residuals**2).sum(axis=1))[:, None]
            z, residuals = np.where(better, trials, z), np.where(better, tried, residuals)
            shares = np.where(better, shares, shares / 4)
        return z, residuals

    def _guess(self, slow: Floats) -> Floats:
        white = self._whitened(slow)
        guesses = self.centre + white @ self.tangent
        if self.is_mapped:
            guesses += self._bend(white)
        guesses[:, self.slow] = slow
        return np.asarray(guesses)

    def _whitened(self, slow: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.tangent[:, self.slow].T, (slow - self.centre[self.slow]).T).T)

    @cached_property
    def _bend(self) -> Any:
        """How far the ridge is from its tangent, interpolated between the anchors."""
        white = self._whitened(self.anchors[:, self.slow])
        return spline(white, self.anchors - self.centre - white @ self.tangent)

    @cached_property
    def _profile(self) -> tuple[Floats, Any]:
        scales = best_scales(self.anchors[:, self.slow], self.heights)
        return scales, spline(self.anchors[:, self.slow] * scales, self.heights)


def _whitener(jacobians: Floats) -> Floats:
    """The inverse of the Cholesky factor of JJ'. It is lower triangular, so stiff directions stay among themselves."""
    curvature = jacobians @ jacobians.swapaxes(1, 2)
    curvature += (1e-6 + 1e-13 * curvature.max(axis=(1, 2), keepdims=True)) * np.eye(curvature.shape[1])
    return np.asarray(np.tril(np.linalg.inv(np.linalg.cholesky(curvature))), float)
