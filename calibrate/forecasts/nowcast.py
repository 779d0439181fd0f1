"""What the last reports will come to, once they are complete."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from calibrate.common.arrays import Floats, Integers
from calibrate.forecasts.predictions import hub_rows
from calibrate.forecasts.scoring import LEVELS
from calibrate.series.completeness import completed
from calibrate.series.series import Series

DAYS_BACK = 28  # as far as the German nowcast hub scored; see docs/skill.md

# Both set by hand, on German admissions to 9 February 2022. `make tune` does not fit them.
T_SCALE = 0.72  # in sds
T_QUANTILES = T_SCALE * stdtrit(5, LEVELS)  # Student's t with 5 degrees of freedom

MAX_LOG_SD = 1  # Set by hand, so that a count near zero does not get an absurd upper bound.


class _Counts(NamedTuple):
    """Counts that are still being reported."""

    reported: Floats  # so far
    expected: Floats  # in the end
    sd: Floats  # of that, from uncertainty about completeness


def nowcast_rows(series: Series, location: str) -> pd.DataFrame:
    """Return hubverse rows for each recent report, and for the 7 days to it if reports are shorter than that.

    A horizon is a day, and the column `reported` has the figure so far.
    """
    today = series.dates[-1].item()
    all_ages = (series.dates[-1] - series.dates).astype(np.int64)
    is_recent = all_ages <= DAYS_BACK
    ages = all_ages[is_recent]

    expected = completed(series).values
    log_sd = series.completeness.sd if series.completeness else 0.0
    counts = _Counts(np.asarray(series.values, float), expected, expected * log_sd)
    targets = {f"inc {series.name}": _Counts(*(column[is_recent] for column in counts))}
    if (series.days < 7).any():
        # Days are late together, so their sds add as their counts do.
        targets[f"7-day {series.name}"] = _Counts(*(_weekly_sums(series, column, ages) for column in counts))

    tables = []
    for target, recent in targets.items():
        table = hub_rows(target, _quantiles(recent), today, location, step=1, horizons=-ages)
        reported = np.repeat(recent.reported.round(3), len(LEVELS))
        tables.append(table.assign(reported=reported).dropna())
    return pd.concat(tables, ignore_index=True)


def _weekly_sums(series: Series, values: Floats, ages: Integers) -> Floats:
    """Sum values that lie on the series' dates, over the 7 days that end so many days before its last."""
    daily = replace(series, values=values).by_day(series.dates[-1].item(), DAYS_BACK + 7)
    return np.asarray(np.convolve(daily, np.ones(7), "valid")[DAYS_BACK - ages])


def _quantiles(counts: _Counts) -> Floats:
    """Return the quantiles of the final counts, as (count, level), from Student's t on the log scale."""
    # What is still to come also varies by chance, as a Poisson count. T_SCALE is not to narrow that part.
    chance_variance = np.abs(counts.expected - counts.reported) / T_SCALE**2
    log_sd = np.sqrt(counts.sd**2 + chance_variance) / np.maximum(counts.expected, 1)
    factors = np.exp(np.minimum(log_sd, MAX_LOG_SD)[:, None] * T_QUANTILES)
    return np.asarray(np.round(counts.expected[:, None] * factors))
