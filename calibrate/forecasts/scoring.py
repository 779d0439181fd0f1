"""Scores of quantile forecasts, and the naive baseline, as the European COVID-19 Forecast Hub defines them."""

from datetime import date

import numpy as np

from calibrate.common.arrays import Dates, Floats
from calibrate.series.series import Series

LEVELS = np.array([0.01, 0.025, *np.round(np.arange(0.05, 0.96, 0.05), 2), 0.975, 0.99])
MEDIAN = len(LEVELS) // 2
LONGEST_REPORT = 21  # days; a longer one says nothing of any one week


def weighted_interval_score(quantiles: Floats, truth: Floats) -> Floats:
    """Twice the mean pinball loss. The last axis of `quantiles` follows LEVELS."""
    miss = truth[..., None] - quantiles
    return np.asarray(2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=-1))


def covered(quantiles: Floats, truth: Floats, width: float) -> Floats:
    lower = int(np.abs(LEVELS - (1 - width) / 2).argmin())
    return np.asarray((quantiles[..., lower] <= truth) & (truth <= quantiles[..., -1 - lower]), dtype=float)


def bias(quantiles: Floats, truth: Floats) -> Floats:
    """As scoringutils has it: 1 less twice the level of the first quantile from the median that reaches the truth."""
    truth = truth[..., None]
    below = np.where(quantiles <= truth, LEVELS, 0).max(axis=-1)
    above = np.where(quantiles >= truth, LEVELS, 1).min(axis=-1)
    side = np.sign(quantiles[..., MEDIAN] - truth[..., 0])
    return np.asarray(np.where(side == 0, 0, 1 - 2 * np.where(side > 0, below, above)))


def weekly_totals(series: Series, ends: Dates) -> Floats:
    """What was reported in the 7 days up to each date; for a level, its value then. NaN where unknown."""
    if not len(series.dates):
        return np.full(len(ends), np.nan)
    if series.kind == "level" or series.verbatim:
        row = np.minimum(np.searchsorted(series.dates, ends), len(series.dates) - 1)
        return np.where(series.dates[row] == ends, series.values[row], np.nan)
    # A week is known if each of its days is in a report, or is one of a few last zeros that the file gives.
    opening = series.dates[0] - series.days[0]
    last_days, week_ends = ((dates - opening).astype(np.int64) for dates in (series.dates, ends))
    quiet = (series.through - series.dates[-1].item()).days if series.through else 0
    reported, known = np.zeros((2, last_days[-1] + 1 + quiet * (quiet < 7)))
    reported[last_days], known[last_days[-1] + 1 :] = series.values, 1
    for last, length in zip(last_days, series.days, strict=True):
        known[max(last - length + 1, 1) : last + 1] = length <= LONGEST_REPORT
    totals, days = (np.convolve(daily, np.ones(7)) for daily in (reported, known))
    rows = np.clip(week_ends, 0, len(days) - 1)
    return np.where(days[rows] == 7, totals[rows], np.nan)


def baseline(series: Series, reference: date, weeks: int) -> Floats:
    """Last week's total, spread by sums of past weekly differences and their negatives: (horizon, level)."""
    ends = np.arange(
        np.datetime64(reference), series.dates[0] - np.timedelta64(1, "D"), np.timedelta64(-7, "D")
    )[::-1]
    totals = weekly_totals(series, ends)
    known = totals[np.isfinite(totals)]
    if not len(known):
        return np.full((weeks, len(LEVELS)), np.nan)
    changes = np.diff(totals)[np.isfinite(np.diff(totals))]
    steps = np.concatenate([changes, -changes]) if len(changes) else np.zeros(1)
    rng = np.random.default_rng(0)
    sums = rng.choice(steps, (weeks, 5000)).cumsum(axis=0)
    spread = np.quantile(np.hstack([sums, -sums]), LEVELS, axis=1).T
    return np.asarray(np.maximum(known[-1] + spread, 0))
