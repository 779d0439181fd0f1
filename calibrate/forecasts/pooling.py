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
from calibrate.forecasts.trend import Evidence, evidence, trend_quantiles
from calibrate.pipeline.assembly import CalibrationProblem
from calibrate.pipeline.spec import RECORD_WEEKS, SeriesKey
from calibrate.series.completeness import completed
from calibrate.series.series import Series

# Chosen on the European and influenza archives.
SHARPNESS = 2.0  # a member with half the other's score gets 2 ** this times its starting weight
BENEFIT_OF_DOUBT = 0.3  # added to each total score, so that one or two weeks decide little
LEASH = 0.3  # over the trend's weight: the largest gap between the members' log medians that counts
SURGE = 0.9  # weekly log growth that the archives hardly have, so that the trend cannot follow it
_NORMAL_SCORES = ndtri(LEVELS)

Record = Mapping[
    date, Mapping[str, Floats]
]  # the model's earlier quantiles, by reference date and observation


def pooled(calibration: CalibrationProblem, prediction: Prediction, record: Record) -> Prediction:
    assert calibration.forecast
    observation, today, model = prediction.observation, calibration.window.end, prediction.weekly
    if calibration.forecast.pool and (found := evidence_for(calibration, observation.name)):
        trends = trend_quantiles(found)[:, : len(model)]
        past = {day: each[observation.name] for day, each in record.items() if observation.name in each}
        weight = _weight(
            calibration.forecast.pool, past, trends, calibration.window.cleaned[observation.name], today
        )
        weight /= 1 + (1 - weight) * (found.growth / SURGE) ** 6  # which divides its odds by 1 + that power
        quantiles = combined(model, trends[-1], weight)
        prediction = replace(
            prediction,
            daily=prediction.daily
            * np.repeat(_rescaling(prediction.weekly_draws, model, quantiles), 7, axis=0),
            weekly=quantiles,
            members={"model": model, "trend": trends[-1]},
            weights={"model": 1 - weight, "trend": weight},
        )
    if observation.noise.counts:
        return replace(prediction, weekly=np.round(prediction.weekly), daily=np.round(prediction.daily))
    return prediction


def combined(model: Any, trend: Any, weight: Any, xp: Any = np) -> Any:
    """The mean of their log quantiles, made wider by their disagreement. benchmarks/tune_trend.py differentiates it.

    A fit that one bad report has led astray can be out a hundredfold, so its pull is limited.
    """
    logs = xp.log1p(xp.stack([model, trend]))
    medians, leash = logs[..., MEDIAN, None], LEASH / (weight + 1e-9)
    gap = leash * xp.tanh((medians[0] - medians[1]) / leash)
    reach = (1 - weight) * (logs[0] - medians[0]) + weight * (logs[1] - medians[1])
    reach = np.sign(_NORMAL_SCORES) * xp.sqrt(
        reach**2 + weight * (1 - weight) * (gap * _NORMAL_SCORES) ** 2 + 1e-12
    )
    return xp.expm1(xp.maximum(medians[1] + (1 - weight) * gap + reach, 0))


def evidence_for(calibration: CalibrationProblem, name: str) -> Evidence | None:
    """None for a series that is not a count."""
    assert calibration.forecast
    counts = {
        each.name: each.series
        for each in calibration.problem.observations
        if each.summed and each.noise.counts
    }
    if name not in counts:
        return None
    window, inputs, labels = calibration.window, calibration.inputs, Name(name).labels
    cases = [key for key, each in counts.items() if each.name == "cases" and Name(key).labels == labels]
    leading = window.cleaned[cases[0]] if cases and counts[name].name == "deaths" else None
    population = inputs.populations.get(",".join(labels)) if labels else inputs.population
    others = inputs.histories.get(SeriesKey.observed(name))
    return evidence(
        window.cleaned[name], leading, others, window.end, calibration.forecast.settings.weeks, population
    )


def _weight(start: float, past: Mapping[date, Floats], trends: Floats, series: Series, today: date) -> float:
    """The trend's. Scores are on the log scale, so that the weeks of a peak do not decide alone."""
    totals = np.full(2, BENEFIT_OF_DOUBT)
    for day, model in past.items():
        if 0 < (back := round((today - day).days / 7)) <= min(RECORD_WEEKS, len(trends) - 1):
            horizons = np.arange(1, min(back, len(model), 4) + 1)
            seen = weekly_totals(completed(series), np.datetime64(day) + 7 * horizons)
            both = np.log1p([model[horizons - 1], trends[-1 - back, horizons - 1]])
            scores = weighted_interval_score(both, np.log1p(seen.clip(0))) / np.sqrt(horizons)
            totals += scores[:, np.isfinite(scores).all(axis=0)].sum(axis=1)
    weights = np.array([1 - start, start]) * totals**-SHARPNESS
    return float(weights[1] / weights.sum())


def _rescaling(weekly: Floats, own: Floats, pool: Floats) -> Floats:
    """The factor that takes each draw's week from the model's quantile to the pool's."""
    ranks = (weekly.argsort(axis=1).argsort(axis=1) + 0.5) / weekly.shape[1]
    return np.array(
        [np.interp(rank, LEVELS, ratio) for rank, ratio in zip(ranks, (pool + 1) / (own + 1), strict=True)]
    )
