"""A target in coordinates in which every prior is standard normal.

On the log or logit scale most priors keep an exponential tail, and so does an unknown that the data hardly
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

REACH, PIECES = 5.0, 400  # past this many sds, the last piece goes on
_KNOTS = np.linspace(-REACH, REACH, PIECES + 1)
_SPACING = 2 * REACH / PIECES


@dataclass(frozen=True, eq=False)
class Normalised:
    original: Target
    columns: Integers  # those whose priors are not normal already
    pieces: Floats  # column, piece: its start, its slope and the logarithm of that

    @classmethod
    def of(cls, target: Target) -> "Normalised":
        quantiles = target.at_prior_quantiles(np.tile(ndtr(_KNOTS)[:, None], target.dimension)).T
        # Quantiles that round to a bound would give a slope of zero, or a jump.
        slopes = np.clip(np.nan_to_num(np.diff(quantiles) / _SPACING, nan=1), 0.05, 20)
        starts = _SPACING * (slopes.cumsum(axis=1) - slopes)
        starts += (quantiles[:, PIECES // 2] - starts[:, PIECES // 2])[:, None]
        columns = np.flatnonzero(np.ptp(slopes, axis=1) > 1e-3)
        return cls(target, columns, np.stack([starts, slopes, np.log(slopes)], axis=-1)[columns])

    @property
    def dimension(self) -> int:
        return self.original.dimension

    @property
    def tally(self) -> Counter[str]:
        return cast(Counter[str], getattr(self.original, "tally", Counter()))

    def log_posterior(self, z: Floats) -> Floats:
        points, log_jacobian = self._mapped(z)
        return self.original.log_posterior(points) + log_jacobian

    def residuals(self, z: Floats) -> Floats:
        residuals = self.original.residuals(self._mapped(z)[0])
        residuals[:, self.columns] = z[:, self.columns]
        return residuals

    def at_prior_quantiles(self, probabilities: Floats) -> Floats:
        points = self.original.at_prior_quantiles(probabilities)
        points[:, self.columns] = ndtri(probabilities[:, self.columns])
        return points

    def to_original(self, z: Floats) -> Floats:
        return self._mapped(z.reshape(-1, self.dimension))[0].reshape(z.shape)

    def carried_over(self, fit: Fit) -> Fit:
        return replace(fit, optima=tuple(map(self._carried_over, fit.optima)))

    def _carried_over(self, optimum: Optimum) -> Optimum:
        z, slopes = optimum.z.copy(), np.ones(self.dimension)
        for column, pieces in zip(self.columns, self.pieces, strict=True):
            piece = max(0, int(np.searchsorted(pieces[:, 0], z[column])) - 1)
            start, slopes[column], _ = pieces[piece]
            z[column] = _KNOTS[piece] + (z[column] - start) / slopes[column]
        height = optimum.log_posterior + np.log(slopes).sum()
        return replace(
            optimum, z=z, log_posterior=height, covariance=optimum.covariance / np.outer(slopes, slopes)
        )

    def _mapped(self, z: Floats) -> tuple[Floats, Floats]:
        points, log_jacobian = np.array(z, dtype=float, order="C"), np.zeros(len(z))
        if len(self.columns):
            _map(self.columns, self.pieces, points, log_jacobian)
        return points, log_jacobian


@compiled
def _map(columns: Integers, pieces: Floats, points: Floats, log_jacobian: Floats) -> None:
    for member in range(len(points)):
        for row, column in enumerate(columns):
            reached = points[member, column] + REACH
            if math.isfinite(reached):
                piece = int(min(max(reached / _SPACING, 0), PIECES - 1))
                points[member, column] = pieces[row, piece, 0] + pieces[row, piece, 1] * (
                    reached - piece * _SPACING
                )
                log_jacobian[member] += pieces[row, piece, 2]
