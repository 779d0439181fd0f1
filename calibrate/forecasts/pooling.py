"""The model's forecast pooled with the trend's, each weighted by how it did in recent weeks."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from scipy.special import ndtri

from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.forecasts.predictions import Prediction
from calibrate.forecasts.scoring import LEVELS, MEDIAN, weekly_totals, weighted_interval_score
from calibrate.forecasts.trend import TUNED_WEEKS, Evidence, evidence, trend_quantiles
from calibrate.pipeline.assembly import CalibrationProblem
from calibrate.pipeline.spec import RECORD_WEEKS, SeriesKey
from calibrate.series.completeness import completed
from calibrate.series.series import Series

# These were set by hand, on the European and influenza archives of docs/skill.md. `make tune` does not fit them.
SCORE_POWER = 2.0  # a member with half the other's score gets 2 ** this times its starting odds
PRIOR_SCORE = 0.3  # added to each member's total score, so that one or two weeks decide little
# Divided by the trend's weight, this is the most that the gap between the members' log medians counts for.
MAX_LOG_MEDIAN_GAP = 0.3

# Set by hand, for outbreaks faster than the archives have. `make tune` does not fit them.
SURGE_GROWTH = 0.9  # weekly log growth that the archives hardly have, so that the trend cannot follow it
SURGE_POWER = 6  # how abruptly the model takes over around that growth

NORMAL_QUANTILES = ndtri(LEVELS)

# The model's earlier quantiles, by reference date and observation.
PastQuantiles = Mapping[date, Mapping[str, Floats]]


def pooled(calibration: CalibrationProblem, prediction: Prediction, past: PastQuantiles) -> Prediction:
    """Return the final forecast: pooled with the trend's where there is one, and whole if it is of counts."""
    assert calibration.forecast
    if calibration.forecast.pool:
        prediction = _with_trend(calibration, prediction, past, calibration.forecast.pool)
    if prediction.observation.noise.counts:
        return replace(prediction, weekly=np.round(prediction.weekly), daily=np.round(prediction.daily))
    return prediction


def _with_trend(
    calibration: CalibrationProblem, prediction: Prediction, past: PastQuantiles, starting_weight: float
) -> Prediction:
    """Pool the model's prediction with the trend's. Return it as it is if the series has no trend."""
    name = prediction.observation.name
    trend_evidence = _evidence_for(calibration, name)
    if trend_evidence is None:
        return prediction
    model = prediction.weekly
    trends = trend_quantiles(trend_evidence)[:, : len(model)]
    trend = trends[-1]

    window = calibration.window
    past_models = {day: by_name[name] for day, by_name in past.items() if name in by_name}
    weight = trend_weight(starting_weight, past_models, trends, window.cleaned[name], window.end)
    # This divides the trend's odds by 1 + surge.
    surge = (trend_evidence.sure_growth / SURGE_GROWTH) ** SURGE_POWER
    weight /= 1 + (1 - weight) * surge

    pool = combined(model, trend, weight)
    weekly_factors = _factors_to_pool(prediction.weekly_draws, model, pool)
    return replace(
        prediction,
        daily=prediction.daily * np.repeat(weekly_factors, 7, axis=0),
        weekly=pool,
        members={"model": model, "trend": trend},
        weights={"model": 1 - weight, "trend": weight},
    )


def combined(model: Any, trend: Any, weight: Any, xp: Any = np) -> Any:
    """Return the weighted mean of the members' log quantiles, made wider by their disagreement.

    `weight` is the trend's. `make tune` differentiates this function, with JAX's arrays and `xp`.
    """
    model_logs, trend_logs = xp.log1p(xp.stack([model, trend]))
    model_median = model_logs[..., MEDIAN, None]
    trend_median = trend_logs[..., MEDIAN, None]

    # A fit that one bad observation has led astray can be out a hundredfold, so its pull is limited.
    max_gap = MAX_LOG_MEDIAN_GAP / (weight + 1e-9)
    gap = max_gap * xp.tanh((model_median - trend_median) / max_gap)
    median = trend_median + (1 - weight) * gap

    # A mixture's variance is that within its members plus w (1 - w) gap ** 2, here taken level by level.
    # The 1e-12 keeps the root differentiable at the median.
    within = (1 - weight) * (model_logs - model_median) + weight * (trend_logs - trend_median)
    between_squared = weight * (1 - weight) * (gap * NORMAL_QUANTILES) ** 2
    from_median = np.sign(NORMAL_QUANTILES) * xp.sqrt(within**2 + between_squared + 1e-12)
    return xp.expm1(xp.maximum(median + from_median, 0))


def _evidence_for(calibration: CalibrationProblem, name: Name) -> Evidence | None:
    """Gather the trend's evidence for an observed series. Return None if it is not a count, or too short."""
    assert calibration.forecast
    counts = {
        observation.name: observation.series
        for observation in calibration.problem.observations
        if observation.summed and observation.noise.counts
    }
    if name not in counts:
        return None
    window = calibration.window
    inputs = calibration.inputs

    # Deaths follow the cases of their own group.
    leading = None
    cases = [key for key, series in counts.items() if series.name == "cases" and key.labels == name.labels]
    if cases and counts[name].name == "deaths":
        leading = window.cleaned[cases[0]]

    population = inputs.populations.get(",".join(name.labels)) if name.labels else inputs.population
    others = inputs.histories.get(SeriesKey.observed(name))
    weeks = calibration.forecast.settings.weeks
    return evidence(window.cleaned[name], leading, others, window.end, weeks, population)


def trend_weight(
    starting_weight: float, past_models: Mapping[date, Floats], trends: Floats, series: Series, today: date
) -> float:
    """Return the trend's weight, after scoring both members' forecasts of recent weeks against the series.

    `past_models` are the model's quantiles by reference date, and `trends` the trend's from each week.
    """
    total_scores = np.full(2, PRIOR_SCORE)
    for day, model in past_models.items():
        weeks_ago = round((today - day).days / 7)
        if 0 < weeks_ago <= min(RECORD_WEEKS, len(trends) - 1):
            horizons = np.arange(1, min(weeks_ago, len(model), TUNED_WEEKS) + 1)
            observed = weekly_totals(completed(series), np.datetime64(day) + 7 * horizons)
            members = np.array([model[horizons - 1], trends[-1 - weeks_ago, horizons - 1]])
            # On the log scale, so that the weeks of a peak do not decide alone, and nor do far horizons.
            scores = weighted_interval_score(np.log1p(members), np.log1p(observed.clip(0))) / np.sqrt(
                horizons
            )
            both_are_scored = np.isfinite(scores).all(axis=0)
            total_scores += scores[:, both_are_scored].sum(axis=1)
    weights = np.array([1 - starting_weight, starting_weight]) * total_scores**-SCORE_POWER
    return float(weights[1] / weights.sum())


def _factors_to_pool(draws: Floats, model: Floats, pool: Floats) -> Floats:
    """Return, as (horizon, draw), the factor that takes each draw from the model's quantile to the pool's."""
    ranks = draws.argsort(axis=1).argsort(axis=1)
    levels = (ranks + 0.5) / draws.shape[1]
    ratios = (pool + 1) / (model + 1)
    return np.array([np.interp(level, LEVELS, ratio) for level, ratio in zip(levels, ratios, strict=True)])
