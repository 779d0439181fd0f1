"""Smooth interpolation between scattered points."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from calibrate.common.arrays import Floats

SMOOTHING = 1e-3
JUDGED_ON = 200  # points; a trial of some scales inverts a matrix of this size


def spline(points: Floats, values: Floats) -> Any:
    from scipy.interpolate import RBFInterpolator

    return RBFInterpolator(points, values, kernel="cubic", degree=2, smoothing=SMOOTHING)


def best_scales(points: Floats, values: Floats) -> Floats:
    """What to multiply each coordinate by, for the spline that best predicts each value from the others.

    A density often has a cliff in one direction and is nearly quadratic in the rest. Distances that count
    the cliff's direction most need several times fewer points.
    """
    spread = points.std(axis=0)
    points, values = (points - points.mean(axis=0))[-JUDGED_ON:] / spread, values[-JUDGED_ON:]
    scales = np.ones(points.shape[1])
    least = _error(points, values)
    for factor in (3, 3, 1.7):
        for column in np.eye(len(scales)):
            for trial in (scales * factor**column, scales / factor**column):
                if (error := _error(points * trial / trial.max(), values)) < least:
                    scales, least = trial / trial.max(), error
                    break
    return np.asarray(scales / spread)


def _error(points: Floats, values: Floats) -> float:
    """The typical leave-one-out error, by Rippa's (1999) formula. A few large ones count for little."""
    count, (rows, columns) = len(points), np.triu_indices(points.shape[1])
    trend = np.hstack([np.ones((count, 1)), points, points[:, rows] * points[:, columns]])
    kernel = cdist(points, points) ** 3 + SMOOTHING * np.eye(count)
    system = np.block([[kernel, trend], [trend.T, -1e-12 * np.eye(trend.shape[1])]])
    inverse = np.linalg.inv(system)[:count, :count]
    return float(np.log(0.01 + (inverse @ values / np.diag(inverse)) ** 2).mean())
