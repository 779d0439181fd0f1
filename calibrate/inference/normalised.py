"""A target in coordinates in which every prior is standard normal.

On the log or logit scale most priors keep an exponential tail, and so does a parameter that the data hardly
inform. Walkers stick out there, where normal proposals seldom reach. The map is a table of the priors' quantiles
with straight lines between, and the Jacobian is that of the lines, so it is exact.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.special import ndtr, ndtri

from calibrate.common.arrays import Floats, Integers
from calibrate.common.compiled import compiled
from calibrate.inference.least_squares import Fit, Optimum
from calibrate.inference.target import Target

# Set by hand. They decide how nearly normal the priors become, and not whether the posterior is right.
REACH = 5.0  # past this many sds, the last piece goes on
PIECES = 400
MIN_SLOPE = 0.05
MAX_SLOPE = 20
STRAIGHT_WITHIN = 1e-3  # a prior whose slopes differ by less than this is normal already

_KNOTS = np.linspace(-REACH, REACH, PIECES + 1)
_SPACING = 2 * REACH / PIECES
_START, _SLOPE, _LOG_SLOPE = range(3)  # the last axis of `Normalised.pieces`


@dataclass(frozen=True, eq=False)
class Normalised:
    """A `Target` whose points map to the original's, one coordinate at a time, along rising straight pieces."""

    original: Target
    columns: Integers  # those whose priors are not normal already
    pieces: Floats  # column, piece: its start, its slope and the logarithm of that

    @classmethod
    def of(cls, target: Target) -> "Normalised":
        """Tabulate the map that takes each standard normal quantile to the same quantile of each prior."""
        probabilities = np.tile(ndtr(_KNOTS)[:, None], target.dimension)
        quantiles = target.at_prior_quantiles(probabilities).T
        # Quantiles that round to a bound would give a slope of zero, or a jump.
        slopes = np.clip(np.nan_to_num(np.diff(quantiles) / _SPACING, nan=1), MIN_SLOPE, MAX_SLOPE)
        # Join the pieces end to end, and then shift them so that zero maps to the prior's median.
        starts = _SPACING * (slopes.cumsum(axis=1) - slopes)
        middle = PIECES // 2
        starts += (quantiles[:, middle] - starts[:, middle])[:, None]
        columns = np.flatnonzero(np.ptp(slopes, axis=1) > STRAIGHT_WITHIN)
        pieces = np.stack([starts, slopes, np.log(slopes)], axis=-1)
        return cls(target, columns, pieces[columns])

    @property
    def dimension(self) -> int:
        return self.original.dimension

    @property
    def tally(self) -> Counter[str]:
        """The original's count of its solves, which `on_cores` adds to."""
        return cast(Counter[str], getattr(self.original, "tally", Counter()))

    def log_posterior(self, z: Floats) -> Floats:
        points, log_jacobian = self._mapped(z)
        return self.original.log_posterior(points) + log_jacobian

    def residuals(self, z: Floats) -> Floats:
        points, _ = self._mapped(z)
        residuals = self.original.residuals(points)
        residuals[:, self.columns] = z[
            :, self.columns
        ]  # a standard normal prior's residual is its coordinate
        return residuals

    def at_prior_quantiles(self, probabilities: Floats) -> Floats:
        points = self.original.at_prior_quantiles(probabilities)
        points[:, self.columns] = ndtri(probabilities[:, self.columns])
        return points

    def to_original(self, z: Floats) -> Floats:
        """Return points of any shape (..., dimension) in the original's coordinates."""
        points, _ = self._mapped(z.reshape(-1, self.dimension))
        return points.reshape(z.shape)

    def carried_over(self, fit: Fit) -> Fit:
        """Return a fit of the original in these coordinates."""
        return replace(fit, optima=tuple(map(self._carried_over, fit.optima)))

    def _carried_over(self, optimum: Optimum) -> Optimum:
        """Invert the map at the optimum, and carry its density and covariance over by the slopes there."""
        z = optimum.z.copy()
        slopes = np.ones(self.dimension)
        for column, pieces in zip(self.columns, self.pieces, strict=True):
            piece = max(0, int(np.searchsorted(pieces[:, _START], z[column])) - 1)
            slopes[column] = pieces[piece, _SLOPE]
            z[column] = _KNOTS[piece] + (z[column] - pieces[piece, _START]) / slopes[column]
        return replace(
            optimum,
            z=z,
            log_posterior=optimum.log_posterior + np.log(slopes).sum(),
            covariance=optimum.covariance / np.outer(slopes, slopes),
        )

    def _mapped(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the original's points, and the log of the map's Jacobian at each."""
        points = np.array(z, dtype=float, order="C")
        log_jacobian = np.zeros(len(z))
        if len(self.columns):
            _map_in_place(self.columns, self.pieces, points, log_jacobian)
        return points, log_jacobian


@compiled
def _map_in_place(columns: Integers, pieces: Floats, points: Floats, log_jacobian: Floats) -> None:
    for member in range(len(points)):
        for row, column in enumerate(columns):
            past_first_knot = points[member, column] + REACH
            if math.isfinite(past_first_knot):
                piece = int(min(max(past_first_knot / _SPACING, 0), PIECES - 1))
                into_piece = past_first_knot - piece * _SPACING
                points[member, column] = pieces[row, piece, _START] + pieces[row, piece, _SLOPE] * into_piece
                log_jacobian[member] += pieces[row, piece, _LOG_SLOPE]
