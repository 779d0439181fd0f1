"""What the last reports will come to, once they are complete."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from calibrate.forecasts.predictions import hub_rows
from calibrate.forecasts.scoring import LEVELS
from calibrate.series.completeness import completed
from calibrate.series.series import Series

DAYS_BACK = 28
TAILS = 0.72 * stdtrit(5, LEVELS)  # in sds; chosen on German admissions to 9 February 2022


def nowcast_rows(series: Series, location: str) -> pd.DataFrame:
    """Hubverse rows, with what is `reported` so far, for each report and the 7 days to it. A horizon is a day."""
    today, final = series.dates[-1].item(), completed(series).values
    doubt = final * (series.completeness.sd if series.completeness else 0.0)
    ages = (series.dates[-1] - series.dates).astype(np.int64)
    rows, frames = np.flatnonzero(ages <= DAYS_BACK), []
    own = np.array([series.values, final, doubt])
    days = (replace(series, values=each).by_day(today, DAYS_BACK + 7) for each in own)
    weeks = np.array([np.convolve(each, np.ones(7), "valid")[DAYS_BACK - ages[rows]] for each in days])
    targets = {f"inc {series.name}": own[:, rows]} | (
        {f"7-day {series.name}": weeks} if (series.days < 7).any() else {}
    )
    for target, (reported, expected, sd) in targets.items():
        # Days are late together, so their doubts add; chance in what is still to come does not.
        spread = np.sqrt(sd**2 + np.abs(expected - reported) / 0.72**2) / np.maximum(expected, 1)
        quantiles = np.round(expected[:, None] * np.exp(np.minimum(spread, 1)[:, None] * TAILS))
        table = hub_rows(target, quantiles, today, location, step=1, horizons=-ages[rows])
        frames.append(table.assign(reported=np.repeat(reported.round(3), len(LEVELS))).dropna())
    return pd.concat(frames, ignore_index=True)
