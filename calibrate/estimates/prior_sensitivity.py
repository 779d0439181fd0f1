"""How much of R0 is the priors' doing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.estimates.reproduction import ReproductionNumbers
from calibrate.estimates.results import R0, Parameter
from calibrate.fitting.posterior import Fitted
from calibrate.inference.identifiability import CENTRAL, explained, narrowing, reweighted

# Each prior is loosened and tightened by raising it to these powers, which divide a normal prior's variance.
# Set by hand, near enough to 1 that the draws can be reweighted and need not be sampled again.
POWERS = (0.7, 1.4)
MAX_LOG_PRIOR = 1e3  # in size; a density that is zero or infinite at a bound would make the weights NaN


def with_prior_sensitivity(
    numbers: ReproductionNumbers, prior_r0: Floats, fitted: Fitted, parameters: Mapping[Name, Parameter]
) -> tuple[R0, pd.DataFrame | None]:
    """Return R0 with the measures of the priors' influence on it, and a table of how it moves with each.

    There is nothing to measure, and no table, unless priors were used and R0 is positive and uncertain.
    """
    r0 = numbers.r0
    draws = numbers.r0_draws
    prior_draws = prior_r0[prior_r0 > 0]
    if not fitted.method.uses_priors or not (draws > 0).all() or r0.is_exact or not len(prior_draws):
        return r0, None

    table = _power_scaling_table(draws, fitted)
    largest_shifts = table["R0_shift_in_sd"].abs().groupby(table["prior"], sort=False).max()
    measured = r0.changed(
        width_of_prior=narrowing(draws, np.quantile(prior_draws, CENTRAL), logarithmic=True),
        variance_from_unidentified=_variance_from_unidentified(draws, fitted, parameters),
        prior_shifts=largest_shifts.to_dict(),
    )
    return measured, table


def _power_scaling_table(r0_draws: Floats, fitted: Fitted) -> pd.DataFrame:
    """Return the effect on R0 of raising each named parameter's prior to each power."""
    free = fitted.problem.free_parameters
    effects = []
    for row in free.named:
        if row in free.dependent:
            continue
        log_prior = free.members[row].prior.log_density(fitted.values[row], {})
        log_prior = np.clip(log_prior, -MAX_LOG_PRIOR, MAX_LOG_PRIOR)
        for power in POWERS:
            effects.append((free.names[row], power, *reweighted(r0_draws, log_prior, power)))
    return pd.DataFrame(
        effects, columns=["prior", "power", "R0_shift_in_sd", "R0_sd_ratio", "effective_share"]
    )


def _variance_from_unidentified(
    r0_draws: Floats, fitted: Fitted, parameters: Mapping[Name, Parameter]
) -> float:
    """Return the proportion of the variance of log R0 that the parameters that are not identifiable explain."""
    free = fitted.problem.free_parameters
    rows = [row for row in free.named if not parameters[free.names[row]].identified]
    if not rows:
        return 0.0
    return explained(np.log(r0_draws), fitted.draws.T[rows]).r_squared
