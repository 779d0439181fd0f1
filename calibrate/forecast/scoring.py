"""Scores of quantile forecasts, and the naive baseline, as the European COVID-19 Forecast Hub defines them."""

from datetime import date

import numpy as np

from calibrate.arrays import Dates, Floats
from calibrate.ingest import Series

LEVELS = np.array([0.01, 0.025, *np.round(np.arange(0.05, 0.96, 0.05), 2), 0.975, 0.99])
MEDIAN = len(LEVELS) // 2


def weighted_interval_score(quantiles: Floats, truth: Floats) -> Floats:
    """Twice the mean pinball loss. The last axis of `quantiles` follows LEVELS."""
    miss = truth[..., None] - quantiles
    return np.asarray(2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=-1))


def covered(quantiles: Floats, truth: Floats, width: float) -> Floats:
    lower = int(np.abs(LEVELS - (1 - width) / 2).argmin())
    return np.asarray((quantiles[..., lower] <= truth) & (truth <= quantiles[..., -1 - lower]), dtype=float)


def bias(quantiles: Floats, truth: Floats) -> Floats:
    """From -1, when every quantile is below the truth, to 1, when every one is above it."""
    return np.asarray(np.sign(quantiles - truth[..., None]).mean(axis=-1))


def weekly_totals(series: Series, ends: Dates) -> Floats:
    """What was reported in the 7 days up to each date; for a level, its value then. NaN where unknown."""
    if not len(series.dates):
        return np.full(len(ends), np.nan)
    if series.kind == "level" or series.verbatim:
        row = np.minimum(np.searchsorted(series.dates, ends), len(series.dates) - 1)
        return np.where(series.dates[row] == ends, series.values[row], np.nan)
    first, after = (np.searchsorted(series.dates, edge, side="right") for edge in (ends - 7, ends))
    running = np.append(0, np.cumsum(series.values))
    # A week is known if every day of it is in some report, or is a zero that the file still gives.
    reach = np.datetime64(series.through) if series.through else series.dates[-1]
    reach = reach if reach - series.dates[-1] < 7 else series.dates[-1]
    silent = np.append(0, np.diff(series.dates).astype(np.int64) - series.days[1:])
    missing = np.append(0, np.cumsum(silent))
    straddles = (after < len(silent)) & (silent[np.minimum(after, len(silent) - 1)] > 0)
    straddles &= series.dates[np.maximum(after - 1, 0)] < ends
    known = (
        (ends <= reach) & (ends - 7 >= series.dates[0] - series.days[0]) & (missing[after] == missing[first])
    )
    return np.where(known & ~straddles, running[after] - running[first], np.nan)


def baseline(series: Series, reference: date, weeks: int) -> Floats:
    """Last week's total, spread by sums of past weekly differences and their negatives: (horizon, level)."""
    ends = np.arange(np.datetime64(reference), series.dates[0] - 1, -7)[::-1]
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
