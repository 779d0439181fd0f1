"""What the data say of each free parameter."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from calibrate.analysis.derived import thinned
from calibrate.common.arrays import Floats
from calibrate.common.clock import Clock, Moment
from calibrate.common.names import Name
from calibrate.estimates.results import Dates, Parameter, Tie
from calibrate.fitting.posterior import Fitted
from calibrate.inference import identifiability
from calibrate.inference.identifiability import CENTRAL, IDENTIFIED_BELOW, narrowing
from calibrate.objective.free_parameters import FreeParameter

# With no prior, a parameter is identifiable if its standard error on the unbounded scale is below this.
# Set by hand: on a log scale, the 95% interval then spans a factor of 50.
MAX_STANDARD_ERROR = 1.0
DIFFERENCE_STEP = 1e-5  # near the cube root of the machine's precision, which suits a central difference
DRAWS_FOR_TIES = 1000  # set by hand: plenty for a regression on three partners

# A parameter is pressed against a bound if enough draws lie near it. All three are set by hand.
NEAR_A_BOUND = 0.1  # as a proportion of the width of the posterior's central 90%
MIN_PROPORTION_NEAR = 0.15  # of the draws
MIN_EXCESS_OVER_PRIOR = 1.8  # that proportion, over the prior's probability of being so near

COLUMNS = [
    "least_squares", "standard_error", "mean", "sd", "median", "lower", "upper", "identified", "width_of_prior",
    "at_bound", "ess", "rhat", "prior", "role", "unit", "about",
]  # fmt: skip


def estimate_parameters(fitted: Fitted, ties: Sequence[Tie]) -> dict[Name, Parameter]:
    """Return the estimate of every free parameter, shocks included."""
    free = fitted.problem.free_parameters
    standard_errors = _standard_errors(fitted)
    widths = [_width_of_prior(fitted, row) for row in range(len(free))]
    unidentified = {name for row, name in enumerate(free.names) if _is_unidentified(fitted, row, widths[row])}

    estimates = {}
    for row, parameter in enumerate(free.members):
        draws = fitted.values[row]
        at_optimum = fitted.at_optimum[row, 0]
        maximum = None if fitted.method.uses_priors else at_optimum
        estimate = Parameter.of(
            draws,
            least_squares=at_optimum,
            standard_error=standard_errors[row],
            identified=parameter.name not in unidentified,
            tied_to=_partners(parameter.name, ties, among=unidentified),
            width_of_prior=widths[row],
            at_bound=_bound_reached(parameter, draws, maximum),
            ess=None if fitted.ess is None else fitted.ess[row],
            rhat=fitted.posterior.diagnostics.rhat[row] if fitted.posterior else None,
            prior=parameter.prior.text,
            role=parameter.role.stored,
            unit=parameter.unit,
            about=parameter.about,
        )
        if parameter.since:
            clock = fitted.problem.dynamics.grid.clock
            estimate = estimate.changed(dates=_as_dates(estimate, clock, parameter.since))
        estimates[parameter.name] = estimate
    return estimates


def parameter_table(estimates: Mapping[Name, Parameter]) -> pd.DataFrame:
    """Return the table `parameters`, which has a row for each."""
    rows = [{"parameter": name, **dict(estimate)} for name, estimate in estimates.items()]
    return pd.DataFrame(rows, columns=["parameter", *COLUMNS])


def find_ties(fitted: Fitted) -> tuple[Tie, ...]:
    """Return the products of powers that the data fix, among the positive parameters that users name."""
    free = fitted.problem.free_parameters
    rows = [row for row in free.named if fitted.values[row].min() > 0 and not free.members[row].since]
    # A weighted sum of logarithms is a product of powers, and its sd is the product's relative sd.
    logarithms = np.log(thinned(fitted.values[rows], DRAWS_FOR_TIES))
    ties = []
    for tie in identifiability.ties(logarithms):
        names = [free.names[rows[member]] for member in tie.members]
        ties.append(Tie(exponents=dict(zip(names, tie.weights, strict=True)), relative_sd=tie.sd))
    return tuple(ties)


def _standard_errors(fitted: Fitted) -> Floats:
    """Return the standard errors on the parameters' own scales, by the delta method."""
    free = fitted.problem.free_parameters
    optimum = fitted.fit.best
    steps = DIFFERENCE_STEP * np.eye(len(free))
    above = free.constrain(optimum.z + steps)[0]
    below = free.constrain(optimum.z - steps)[0]
    jacobian = (above - below) / (2 * DIFFERENCE_STEP)
    variances = np.einsum("ij,ij->i", jacobian @ optimum.covariance, jacobian)  # the diagonal of J C Jᵀ
    return np.asarray(np.sqrt(variances))


def _width_of_prior(fitted: Fitted, row: int) -> float:
    """Return the width of a parameter's posterior as a proportion of its prior's, or NaN if it has no prior."""
    free = fitted.problem.free_parameters
    if row in free.flat:
        return np.nan
    prior = free.members[row].prior
    return narrowing(fitted.values[row], prior.quantile(CENTRAL), logarithmic=prior.family == "lognormal")


def _is_unidentified(fitted: Fitted, row: int, width_of_prior: float) -> bool:
    if row in fitted.problem.free_parameters.flat:
        variance = fitted.fit.best.covariance[row, row]
        return not variance < MAX_STANDARD_ERROR**2  # so that NaN counts as too large
    return width_of_prior >= IDENTIFIED_BELOW


def _partners(name: Name, ties: Sequence[Tie], among: Collection[Name]) -> list[Name]:
    """Return those of `among` that are in a tie with this parameter."""
    members = dict.fromkeys(member for tie in ties if name in tie.exponents for member in tie.exponents)
    return [member for member in members if member != name and member in among]


def _as_dates(days: Parameter, clock: Clock, since: Moment) -> Dates:
    """Return the nearest dates to an estimate that is in days after `since`."""
    return Dates(
        median=clock.later(since, round(days.median)),
        lower=clock.later(since, round(days.lower)),
        upper=clock.later(since, round(days.upper)),
    )


def _bound_reached(parameter: FreeParameter, draws: Floats, maximum: float | None) -> float | None:
    """Return a bound against which the data press the posterior: it piles up there, and the prior does not.

    Draws around the `maximum` of a flat likelihood pile up at both ends, so that must be near the bound too.
    """
    prior = parameter.prior
    low, high = np.quantile(draws, CENTRAL)
    # Multiplying by `inward` makes the upper bound a lower one, so one comparison serves for both.
    for bound, inward in ((prior.lower, 1), (prior.upper, -1)):
        if not np.isfinite(bound):
            continue
        edge = bound + inward * NEAR_A_BOUND * (high - low)
        proportion_near = np.mean(inward * draws < inward * edge)
        prior_near = abs(prior.cdf(edge) - prior.cdf(bound))
        piles_up = (
            proportion_near > MIN_PROPORTION_NEAR and proportion_near > MIN_EXCESS_OVER_PRIOR * prior_near
        )
        if piles_up and (maximum is None or inward * maximum < inward * edge):
            return bound
    return None
