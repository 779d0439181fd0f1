"""Scores of quantile forecasts, and the naive baseline, as the European COVID-19 Forecast Hub defines them.

The last axis of any `quantiles` follows LEVELS.
"""

from datetime import date

import numpy as np

from calibrate.common.arrays import Dates, Floats
from calibrate.series.series import Series

LEVELS = np.array([0.01, 0.025, *np.round(np.arange(0.05, 0.96, 0.05), 2), 0.975, 0.99])  # the hub's 23
MEDIAN = len(LEVELS) // 2  # its place among them

MAX_REPORT_DAYS = 21  # Set by hand: a longer report says nothing of any one week.
BASELINE_DRAWS = 5000  # Set by hand. They have a fixed seed, so a series always has the same baseline.


def weighted_interval_score(quantiles: Floats, truth: Floats) -> Floats:
    """Return the weighted interval score (WIS), which is twice the mean pinball loss."""
    errors = truth[..., None] - quantiles
    pinball_losses = np.maximum(LEVELS * errors, (LEVELS - 1) * errors)
    return np.asarray(2 * pinball_losses.mean(axis=-1))


def central_interval(quantiles: Floats, width: float) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds of the central interval with this probability."""
    place = int(np.abs(LEVELS - (1 - width) / 2).argmin())
    return quantiles[..., place], quantiles[..., -1 - place]


def covered(quantiles: Floats, truth: Floats, width: float) -> Floats:
    """Return 1 where the truth is within the central interval with this probability, and otherwise 0."""
    lower, upper = central_interval(quantiles, width)
    return np.asarray((lower <= truth) & (truth <= upper), dtype=float)


def bias(quantiles: Floats, truth: Floats) -> Floats:
    """Return the bias as scoringutils has it: from -1, if every quantile is too low, to 1.

    It is 1 less twice the level of the first quantile, going out from the median, that reaches the truth.
    """
    level_below = np.where(quantiles <= truth[..., None], LEVELS, 0).max(axis=-1)
    level_above = np.where(quantiles >= truth[..., None], LEVELS, 1).min(axis=-1)
    median_error = quantiles[..., MEDIAN] - truth
    level_reached = np.where(median_error > 0, level_below, level_above)
    return np.asarray(np.where(median_error == 0, 0, 1 - 2 * level_reached))


def weekly_totals(series: Series, ends: Dates) -> Floats:
    """Return what was reported in the 7 days up to each date; for a level, its value then. NaN where unknown."""
    if not len(series.dates):
        return np.full(len(ends), np.nan)
    if series.kind == "level" or series.verbatim:
        return _values_on(series, ends)

    day_zero = series.dates[0] - series.days[0]
    reported, is_known = _by_day_reported(series, day_zero)
    totals = np.convolve(reported, np.ones(7))
    days_known = np.convolve(is_known, np.ones(7))
    # A date outside the series is moved to an end of these arrays, where no week is whole.
    rows = np.clip((ends - day_zero).astype(np.int64), 0, len(totals) - 1)
    return np.where(days_known[rows] == 7, totals[rows], np.nan)


def _values_on(series: Series, dates: Dates) -> Floats:
    """Return the series' value on each date, or NaN if it has none."""
    rows = np.minimum(np.searchsorted(series.dates, dates), len(series.dates) - 1)
    return np.where(series.dates[rows] == dates, series.values[rows], np.nan)


def _by_day_reported(series: Series, day_zero: np.datetime64) -> tuple[Floats, Floats]:
    """Return the count reported on each day from `day_zero`, and 1 for each day that is known.

    A day is known if it is in a report, or is one of less than a week of last zeros that the file gives.
    """
    report_days = (series.dates - day_zero).astype(np.int64)
    last_zeros = (series.through - series.dates[-1].item()).days if series.through else 0
    if last_zeros >= 7:
        last_zeros = 0
    reported = np.zeros(report_days[-1] + 1 + last_zeros)
    reported[report_days] = series.values

    is_known = np.zeros(len(reported))
    is_known[report_days[-1] + 1 :] = 1
    for last, length in zip(report_days, series.days, strict=True):
        first = max(last - length + 1, 1)
        is_known[first : last + 1] = length <= MAX_REPORT_DAYS
    return reported, is_known


def baseline(series: Series, reference: date, weeks: int) -> Floats:
    """Return the naive forecast, as (horizon, level).

    It is last week's total, spread by sums of past weekly differences and their negatives.
    """
    before_first = series.dates[0] - np.timedelta64(1, "D")
    ends = np.arange(np.datetime64(reference), before_first, np.timedelta64(-7, "D"))[::-1]
    totals = weekly_totals(series, ends)
    known_totals = totals[np.isfinite(totals)]
    if not len(known_totals):
        return np.full((weeks, len(LEVELS)), np.nan)

    differences = np.diff(totals)
    differences = differences[np.isfinite(differences)]
    steps = np.concatenate([differences, -differences]) if len(differences) else np.zeros(1)
    walks = np.random.default_rng(0).choice(steps, (weeks, BASELINE_DRAWS)).cumsum(axis=0)
    # With each random walk's mirror image, the median is exactly last week's total.
    spread = np.quantile(np.hstack([walks, -walks]), LEVELS, axis=1).T
    return np.asarray(np.maximum(known_totals[-1] + spread, 0))
