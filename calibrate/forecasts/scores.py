"""Score past forecasts against what was then reported."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calibrate.forecasts import scoring
from calibrate.series.series import Series

OURS, BASELINE = "calibrate", "baseline"
KEYS = ["location", "target", "reference_date", "horizon", "target_end_date"]


def score(rows: pd.DataFrame, truth: Mapping[tuple[str, str], Series]) -> pd.DataFrame:
    """A row for each forecast in hubverse `rows`, which also have a `model` column.

    `truth` is by location and target. Weeks not yet reported, or with a negative total, are left out.
    """
    wide = rows.pivot(index=["model", *KEYS], columns="output_type_id", values="value").dropna()
    table, quantiles = wide.index.to_frame(index=False), wide.to_numpy(dtype=float)
    observed = np.full(len(table), np.nan)
    for key, group in table.groupby(["location", "target"]):
        ends = group["target_end_date"].to_numpy().astype("datetime64[D]")
        observed[group.index] = scoring.weekly_totals(truth[key], ends)
    return table.assign(
        observed=observed,
        median=quantiles[:, scoring.MEDIAN],
        lower_95=quantiles[:, 1],
        upper_95=quantiles[:, -2],
        wis=scoring.weighted_interval_score(quantiles, observed),
        median_error=np.abs(quantiles[:, scoring.MEDIAN] - observed),
        bias=scoring.bias(quantiles, observed),
        coverage_50=scoring.covered(quantiles, observed, 0.5),
        coverage_95=scoring.covered(quantiles, observed, 0.95),
    )[observed >= 0].reset_index(drop=True)


def by_horizon(scores: pd.DataFrame, model: str = OURS) -> pd.DataFrame:
    """Mean scores by target and horizon. `relative_wis` is against the baseline on the same weeks."""
    baseline = scores.loc[scores["model"] == BASELINE, [*KEYS, "wis"]].rename(columns={"wis": "baseline_wis"})
    groups = (
        scores[scores["model"] == model].merge(baseline, on=KEYS).groupby(["location", "target", "horizon"])
    )
    table = groups[["wis", "baseline_wis", "median_error", "bias", "coverage_50", "coverage_95"]].mean()
    table.insert(0, "forecasts", groups.size())
    table.insert(3, "relative_wis", table["wis"] / table["baseline_wis"].where(table["baseline_wis"] > 0))
    return table.reset_index()
