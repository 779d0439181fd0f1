"""A ridge's cross-sections: the map between points and their offsets. ridge.py has the whole method.

A section bends: a move along a loose direction changes the epidemic's growth at second order, and that adds up to
many sds along the stiff ones. So the directions are cut into blocks, and a point is built from the loosest block to
the stiffest. Starting from the mode, z = m, each block does

    z ← z + Σ u[i] A[i]                  over the block's own directions i
    z ← z - Σ (G[j] · (r(z) - r(m))) A[j]  over all the stiffer directions j

where u are the offsets, A the axes, r the residuals and G the gauges. In the second line, the stiff directions take
back the drift that the looser ones gave the residuals.

So a point's distance along each axis is that axis's offset, less a function of the offsets of looser blocks alone.
Such a shear can be undone block by block, and its Jacobian is triangular with ones on the diagonal, whatever the
function is.
"""

from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from calibrate.common.arrays import Flags, Floats
from calibrate.inference.target import Target

# The stiffest third of the directions takes back the rest's drift, and then the stiffest ninth does. Set by hand:
# each shear costs a solve for every point.
SHEAR_DIVISORS = (3, 9)


@dataclass(frozen=True, eq=False)
class Sections:
    """The ridge's cross-section at each of a batch of slow coordinates. Directions go from stiff to loose."""

    modes: Floats  # point, dimension: m
    axes: Floats  # point, direction, dimension: A, one sd along each
    log_volumes: Floats  # point: log V, the log of the axes' determinant, up to a constant
    residuals: Floats  # point, residual: r(m)
    gauges: Floats  # point, stiff direction, residual: G, how far along it a change in the residuals is

    def points(self, target: Target, offsets: Floats) -> Floats:
        """Return the points at these offsets, which are (..., point, direction)."""
        z = self.modes
        for block in self._blocks:
            z, _ = self._apply_block(target, z, block, offsets)
        return z

    def offsets(self, target: Target, points: Floats) -> Floats:
        """Return the offsets of one point in each section. This is the inverse of `points`."""
        is_fast = self.axes.any(axis=(0, 1))
        from_modes = (points - self.modes)[:, is_fast, None]
        distances = np.linalg.solve(self.axes[..., is_fast].swapaxes(1, 2), from_modes)[..., 0]
        # The loosest block's distances are its offsets. Those give the drift to add back to the stiffer ones.
        offsets = np.asarray(distances, float)
        z = self.modes
        for block in self._blocks:
            z, drift = self._apply_block(target, z, block, offsets)
            offsets[:, : block.start] += drift
        return offsets

    def take(self, chosen: Flags, other: "Sections") -> None:
        """Overwrite the chosen sections with the other's."""
        for field in fields(self):
            getattr(self, field.name)[chosen] = getattr(other, field.name)[chosen]

    @property
    def _blocks(self) -> list[slice]:
        """The blocks of directions, loosest first."""
        directions = self.axes.shape[1]
        cuts = [directions // divisor for divisor in SHEAR_DIVISORS]
        edges = sorted({directions, *cuts, 0}, reverse=True)
        return [slice(start, stop) for stop, start in pairwise(edges)]

    def _apply_block(self, target: Target, z: Floats, block: slice, offsets: Floats) -> tuple[Floats, Floats]:
        """Move by one block's offsets and take back their drift. Return the new points and that drift."""
        z = z + displacement(self.axes[:, block], offsets[..., block])
        drift = self._drift(target, z, block.start)
        return z - displacement(self.axes[:, : block.start], drift), drift

    def _drift(self, target: Target, z: Floats, stiff: int) -> Floats:
        """Return how far along each of the first `stiff` directions the residuals say that `z` is."""
        if stiff == 0:
            return z[..., :0]
        residuals = target.residuals(z.reshape(-1, z.shape[-1])).reshape(*z.shape[:-1], -1)
        change = residuals - self.residuals
        change[~np.isfinite(change)] = 0  # so that the map is defined even where a solve fails
        return np.asarray((self.gauges[:, :stiff] @ change[..., None])[..., 0])


def displacement(axes: Floats, lengths: Floats) -> Floats:
    """Return Σ lengths[i] axes[i] for each point. `axes` are (point, direction, dimension)."""
    return np.asarray((lengths[..., None, :] @ axes)[..., 0, :])
