"""A target's derivatives by central differences, with the points solved in batches."""

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.inference.target import Residuals, Target

JACOBIAN_STEP = 1e-5  # near the cube root of a float's precision, as suits a central difference

# Set by hand.
HESSIAN_STEP = 0.02  # standard errors: long enough that the solver's error does not swamp a second difference
MAX_CROSSED = 24  # directions whose mixed derivatives with every other are worked out
POINTS_AT_ONCE = 512  # roughly; it bounds a batch's memory


def jacobian_at(target: Residuals, z: Floats) -> Floats:
    """Return the residuals' slopes as (residual, coordinate), with zero wherever a solve fails."""
    nudges = JACOBIAN_STEP * np.eye(len(z))
    above, below = np.split(target.residuals(np.vstack([z + nudges, z - nudges])), 2)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((above - below).T / (2 * JACOBIAN_STEP), nan=0, posinf=0, neginf=0)


def gradient_and_hessian(target: Target, z: Floats, frame: Floats) -> tuple[Floats, Floats]:
    """Return the log-posterior's derivatives along the frame's columns, in which J'J must be the identity.

    All pairs would cost solves as the square of the dimension. So two directions are crossed only if one is
    among those whose own curvature is furthest from 1. The other entries are left at zero, as in J'J.
    """
    at_centre = float(target.log_posterior(z[None])[0])

    def changes_along(directions: Floats) -> Floats:
        """Return the log-posterior's change over a step forwards and a step backwards, as (2, direction)."""
        points = np.vstack([z + HESSIAN_STEP * directions, z - HESSIAN_STEP * directions])
        batches = np.array_split(points, max(1, len(points) // POINTS_AT_ONCE))
        log_posteriors: Floats = np.concatenate([target.log_posterior(batch) for batch in batches])
        return log_posteriors.reshape(2, -1) - at_centre

    with np.errstate(invalid="ignore"):
        above, below = changes_along(frame.T)
        gradient = (above - below) / (2 * HESSIAN_STEP)
        diagonal = (above + below) / HESSIAN_STEP**2
        hessian = np.diag(diagonal)

        least_expected = np.argsort(-np.abs(diagonal + 1), kind="stable")[:MAX_CROSSED]
        pairs = np.array(np.triu_indices(len(z), 1))
        rows, columns = pairs[:, np.isin(pairs, least_expected).any(axis=0)]
        if len(rows):
            # The second derivative along the sum of directions i and j is H[i, i] + 2 H[i, j] + H[j, j].
            along_sum = changes_along(frame.T[rows] + frame.T[columns]).sum(axis=0) / HESSIAN_STEP**2
            mixed = (along_sum - diagonal[rows] - diagonal[columns]) / 2
            hessian[rows, columns] = mixed
            hessian[columns, rows] = mixed
    return gradient, hessian
