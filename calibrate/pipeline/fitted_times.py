"""Dates in a pipeline's priors and expressions, which are days after the window's start, as `t` is."""

import math
from datetime import date, timedelta

from calibrate.common.clock import Moment
from calibrate.common.errors import InputError
from calibrate.common.words import DATE
from calibrate.objective.priors import parse_prior
from calibrate.pipeline.values import as_day

START = "start"  # the unknown, where the start is fitted
TOO_EARLY = 1e-4  # the share of a prior that is cut off, if it has no lower bound


def in_days(text: str, start: Moment) -> str:
    """The text with a number for each date. With no dates in the data they stay, and the parser refuses them."""
    if not isinstance(start, date):
        return text
    try:
        return DATE.sub(lambda found: f"({(as_day(found[0]) - start).days})", text)
    except ValueError as error:
        raise InputError(str(error)) from None


def check_family(family: str) -> None:
    if family not in ("uniform", "normal"):
        raise InputError(
            f"a date's prior is uniform or normal, not {family}, whose shape depends on its zero."
        )


def earliest(text: str, *, is_dated: bool) -> Moment:
    """Where the window of a fitted start begins."""
    first = DATE.search(text)
    if is_dated and not first:
        raise InputError('needs dates in its prior. Write it like "uniform(2014-03-01, 2014-05-20)".')
    zero = date(2000, 1, 1)
    prior = parse_prior(in_days(text, zero) if is_dated else text)
    lowest = prior.lower if math.isfinite(prior.lower) else float(prior.quantile(TOO_EARLY))
    if not is_dated:
        return lowest
    check_family(prior.family)
    if abs(lowest) > 365_000:
        raise InputError("reaches outside the years 1000 to 3000. Narrow it.")
    return zero + timedelta(math.floor(lowest))
