"""Profile likelihoods of a pipeline's named parameters."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.common.arrays import Floats
from calibrate.estimates.results import Profile
from calibrate.fitting.posterior import Fitted
from calibrate.inference.profile import profiles
from calibrate.objective.free_parameters import FreeParameters
from calibrate.objective.problem import SMOOTH_TOLERANCE


def profile_likelihoods(fitted: Fitted) -> tuple[dict[str, Profile], pd.DataFrame]:
    """Return each named parameter's maximum and 95% limits, and a table of the deviance along its profile."""
    # It has a tally of its own, so that these solves are not counted among the fit's.
    problem = replace(fitted.problem, tolerance=SMOOTH_TOLERANCE, stops=None, tally=Counter())
    free = problem.free_parameters
    rows = [row for row in free.named if row not in free.dependent]

    estimates: dict[str, Profile] = {}
    tables = []
    for row, profile in zip(rows, profiles(problem, fitted.fit.best, rows), strict=True):
        name = free.names[row]
        # A limit that was never reached is None, which becomes NaN.
        coordinates = np.array([profile.best, profile.lower, profile.upper, *profile.z], dtype=float)
        best, lower, upper, *values = _on_own_scale(free, row, coordinates)
        estimates[name] = Profile(best=best, lower=lower, upper=upper)
        tables.append(pd.DataFrame({"parameter": name, "value": values, "deviance": profile.deviance}))
    return estimates, pd.concat(tables)


def _on_own_scale(free: FreeParameters, row: int, coordinates: Floats) -> Floats:
    """Return the values of one parameter, whose prior depends on no other, at these unbounded coordinates."""
    z = np.zeros((len(coordinates), len(free)))
    z[:, row] = coordinates
    return np.asarray(free.constrain(z)[0][row])
