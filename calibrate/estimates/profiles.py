"""Profile likelihoods of a pipeline's named parameters."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.estimates.results import Profile
from calibrate.fitting.posterior import Fitted
from calibrate.inference.profile import profiles
from calibrate.objective.problem import SMOOTH_TOLERANCE


def profile_likelihoods(fitted: Fitted) -> tuple[dict[str, Profile], pd.DataFrame]:
    problem = replace(fitted.problem, tolerance=SMOOTH_TOLERANCE, stops=None, tally=Counter())
    columns = [row for row in problem.free_parameters.named if row not in problem.free_parameters.dependent]
    tables, described = [], {}
    for column, profile in zip(columns, profiles(problem, fitted.fit.best, columns), strict=True):
        z = np.zeros((len(profile.z) + 3, problem.dimension))
        z[:, column] = np.array([profile.best, profile.lower, profile.upper, *profile.z], dtype=float)
        best, lower, upper, *values = problem.free_parameters.constrain(z)[0][column]
        name = problem.free_parameters.names[column]
        described[name] = Profile(best=best, lower=lower, upper=upper)
        tables.append(pd.DataFrame({"parameter": name, "value": values, "deviance": profile.deviance}))
    return described, pd.concat(tables)
