"""Tables that score past forecasts against what was then reported."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calibrate.common.arrays import Floats
from calibrate.forecasts import scoring
from calibrate.series.series import Series

# Values of the `model` column.
OURS = "calibrate"
BASELINE = "baseline"

KEYS = ["location", "target", "reference_date", "horizon", "target_end_date"]  # of one model's forecast
MEAN_COLUMNS = ["wis", "baseline_wis", "median_error", "bias", "coverage_50", "coverage_95"]


def score(rows: pd.DataFrame, truth: Mapping[tuple[str, str], Series]) -> pd.DataFrame:
    """Return a row of scores for each forecast in hubverse `rows`, which also have a `model` column.

    `truth` is by location and target. Weeks not yet reported, or with a negative total, are left out.
    """
    by_level = rows.pivot(index=["model", *KEYS], columns="output_type_id", values="value").dropna()
    forecasts = by_level.index.to_frame(index=False)
    quantiles = by_level.to_numpy(dtype=float)
    observed = _observed(forecasts, truth)
    median = quantiles[:, scoring.MEDIAN]
    lower_95, upper_95 = scoring.central_interval(quantiles, 0.95)
    table = forecasts.assign(
        observed=observed,
        median=median,
        lower_95=lower_95,
        upper_95=upper_95,
        wis=scoring.weighted_interval_score(quantiles, observed),
        median_error=np.abs(median - observed),
        bias=scoring.bias(quantiles, observed),
        coverage_50=scoring.covered(quantiles, observed, 0.5),
        coverage_95=scoring.covered(quantiles, observed, 0.95),
    )
    return table[observed >= 0].reset_index(drop=True)  # NaN fails the comparison too


def _observed(forecasts: pd.DataFrame, truth: Mapping[tuple[str, str], Series]) -> Floats:
    """Return what was reported for each forecast's week, or NaN."""
    observed = np.full(len(forecasts), np.nan)
    for key, group in forecasts.groupby(["location", "target"]):
        ends = group["target_end_date"].to_numpy().astype("datetime64[D]")
        observed[group.index] = scoring.weekly_totals(truth[key], ends)
    return observed


def by_horizon(scores: pd.DataFrame, model: str = OURS) -> pd.DataFrame:
    """Return a model's mean scores by target and horizon. `relative_wis` is against the baseline's."""
    baseline = scores.loc[scores["model"] == BASELINE, [*KEYS, "wis"]].rename(columns={"wis": "baseline_wis"})
    # The merge keeps only the weeks that both forecast.
    paired = scores[scores["model"] == model].merge(baseline, on=KEYS)
    groups = paired.groupby(["location", "target", "horizon"])
    table = groups[MEAN_COLUMNS].mean()
    positive_baseline = table["baseline_wis"].where(table["baseline_wis"] > 0)
    table.insert(0, "forecasts", groups.size())
    table.insert(3, "relative_wis", table["wis"] / positive_baseline)
    return table.reset_index()
