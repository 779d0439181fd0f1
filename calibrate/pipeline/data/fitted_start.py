"""Where the window begins if its start is fitted: at the earliest moment that the prior allows."""

import math

from calibrate.common.clock import Clock, Moment
from calibrate.common.errors import InputError
from calibrate.common.words import DATE
from calibrate.objective.prior_syntax import parse_prior

TOO_EARLY = 1e-4  # the proportion of a prior that is cut off, if it has no lower bound


def earliest_start(text: str, clock: Clock) -> Moment:
    clock.check_prior_of_a_moment(text)
    prior = parse_prior(clock.with_model_times(text, clock.zero))
    check_prior_of_dates(text, prior.family)
    lowest = prior.lower if math.isfinite(prior.lower) else float(prior.quantile(TOO_EARLY))
    return clock.at_or_before(clock.zero, lowest)


def check_prior_of_dates(text: str, family: str) -> None:
    """A date becomes days after the start, so its prior must be one that can be shifted."""
    if DATE.search(text) and family not in ("uniform", "normal"):
        raise InputError(
            f"a date's prior is uniform or normal, not {family}, whose shape depends on its zero."
        )
