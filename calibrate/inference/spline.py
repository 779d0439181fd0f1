"""Smooth interpolation between scattered points, by cubic radial basis functions with a quadratic trend."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from calibrate.common.arrays import Floats

Spline = Callable[[Floats], Floats]

# Set by hand.
SMOOTHING = 1e-3  # added to the kernel's diagonal, so that points close together cannot make it singular
MAX_JUDGED_POINTS = 200  # a trial of some scales inverts a matrix of this size
SCALE_FACTORS = (3, 3, 1.7)  # by which each scale is tried up and down, in three passes
HARMLESS_SQUARED_ERROR = 0.01  # errors well below this all count alike


def spline(points: Floats, values: Floats) -> Spline:
    """Return a function that passes nearly through these values. It is exact for a quadratic."""
    from scipy.interpolate import RBFInterpolator

    fitted: Spline = RBFInterpolator(points, values, kernel="cubic", degree=2, smoothing=SMOOTHING)
    return fitted


def best_scales(points: Floats, values: Floats) -> Floats:
    """Return what to multiply each coordinate by, for the spline that best predicts each value from the others.

    A density often has a cliff in one direction and is nearly quadratic in the rest. Distances that count
    the cliff's direction most need several times fewer points.
    """
    spread = points.std(axis=0)
    standardised = (points - points.mean(axis=0))[-MAX_JUDGED_POINTS:] / spread
    values = values[-MAX_JUDGED_POINTS:]
    scales = np.ones(points.shape[1])
    least_error = _leave_one_out_error(standardised, values)
    for factor in SCALE_FACTORS:
        for unit_vector in np.eye(len(scales)):
            stretch = factor**unit_vector  # the factor in one coordinate, and 1 in the rest
            for trial in (scales * stretch, scales / stretch):
                error = _leave_one_out_error(standardised * trial / trial.max(), values)
                if error < least_error:
                    scales = trial / trial.max()
                    least_error = error
                    break
    return np.asarray(scales / spread)


def _leave_one_out_error(points: Floats, values: Floats) -> float:
    """Return the mean log squared error in predicting each value from the rest. A few large ones count for little."""
    count = len(points)
    rows, columns = np.triu_indices(points.shape[1])
    trend = np.hstack([np.ones((count, 1)), points, points[:, rows] * points[:, columns]])
    kernel = cdist(points, points) ** 3 + SMOOTHING * np.eye(count)
    # The spline's own equations, with a trace on the diagonal in case the points do not fix the trend.
    system = np.block([[kernel, trend], [trend.T, -1e-12 * np.eye(trend.shape[1])]])
    inverse = np.linalg.inv(system)[:count, :count]
    # Rippa (1999): leaving out a point errs by its coefficient, over its entry on the inverse's diagonal.
    errors = inverse @ values / np.diag(inverse)
    return float(np.log(HARMLESS_SQUARED_ERROR + errors**2).mean())
