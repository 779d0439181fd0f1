"""A run's forecast, its scenarios, and how it would have done in recent weeks."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from calibrate.common.arrays import Floats
from calibrate.common.records import Range
from calibrate.fitting.posterior import Fitted
from calibrate.forecasts import scores
from calibrate.forecasts.origins import (
    EarlierForecast,
    earlier_forecasts,
    model_forecast,
    origin_of,
    past_quantiles,
    scored,
    truth,
)
from calibrate.forecasts.pooling import PastQuantiles, pooled
from calibrate.forecasts.predictions import Prediction, hub_rows, predict
from calibrate.forecasts.projection import Projection
from calibrate.forecasts.results import Forecast, Target, Week
from calibrate.forecasts.scenarios import run_scenarios
from calibrate.forecasts.scoring import LEVELS, weekly_totals
from calibrate.pipeline.assembly import CalibrationProblem
from calibrate.pipeline.problem.questions import ForecastPlan
from calibrate.series.completeness import completed

# The level of the quantile in each of a week's fields.
FIELD_LEVELS = {"lower": 0.025, "lower_50": 0.25, "median": 0.5, "upper_50": 0.75, "upper": 0.975}
# The cumulative probability of a value outside all the quantiles: midway through the 1% that lies there.
BELOW_ALL_QUANTILES = 0.005
ABOVE_ALL_QUANTILES = 0.995


def forecast_results(
    calibration: CalibrationProblem, fitted: Fitted, cores: int = 1
) -> tuple[Forecast, dict[str, pd.DataFrame]]:
    """Forecast from a fit. Return the summary's `forecast`, and the tables that a run stores, by name."""
    plan = calibration.forecast
    assert plan
    projection, model_predictions = model_forecast(calibration, fitted)
    earlier = earlier_forecasts(calibration, {}, cores)
    past = past_quantiles(earlier)
    predictions = [pooled(calibration, prediction, past) for prediction in model_predictions]
    as_fitted = _predictions_as_fitted(projection, plan, calibration.pipeline.spec.seed)

    tables = _hub_tables(calibration, predictions)
    tables["reported"] = _reported_later(calibration, projection.days)
    tables["scenarios"], averted = run_scenarios(calibration, projection)

    track_record: list[dict[str, Any]] = []
    recent = earlier[: plan.settings.track_record]
    if recent:
        tables["track_record"], track_record = _track_record(calibration, recent, past)

    targets = {
        prediction.target: _target(calibration, prediction, unsteered)
        for prediction, unsteered in zip(predictions, as_fitted, strict=True)
    }
    forecast = Forecast(
        reference_date=calibration.window.end,
        targets=targets,
        scenarios=averted,
        track_record=tuple(track_record),
        assumptions=_assumptions(plan),
    )
    return forecast, tables


@np.errstate(all="ignore")
def _predictions_as_fitted(projection: Projection, plan: ForecastPlan, seed: int) -> list[Prediction]:
    """Predict the model's own course, with transmission as on the last day."""
    without_drift = replace(projection, drifts={})
    return predict(projection.problem, without_drift.baseline, plan.settings, np.random.default_rng(seed))


def _hub_tables(calibration: CalibrationProblem, predictions: list[Prediction]) -> dict[str, pd.DataFrame]:
    """Return the weekly and the daily forecast as hubverse rows."""
    today = calibration.window.end
    location = calibration.inputs.location
    weekly = []
    daily = []
    for prediction in predictions:
        daily_quantiles = np.quantile(prediction.daily, LEVELS, axis=1).T
        weekly.append(hub_rows(prediction.target, prediction.weekly, today, location))
        daily.append(hub_rows(prediction.target, daily_quantiles, today, location, step=1))
    return {"forecast": pd.concat(weekly), "forecast_daily": pd.concat(daily)}


def _reported_later(calibration: CalibrationProblem, days: int) -> pd.DataFrame:
    """Return what was published after the fit's last day, up to so many days from its start."""
    window = calibration.window
    first_day = window.end + timedelta(1)
    last_day = window.start + timedelta(days)
    tables = []
    for name in window.observed:
        published = truth(calibration.pipeline, name, calibration.inputs.whole)
        tables.append(published.between(first_day, last_day).to_frame().assign(observation=str(name)))
    return pd.concat(tables)


def _track_record(
    calibration: CalibrationProblem, recent: list[EarlierForecast], past: PastQuantiles
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Score the forecasts of recent weeks. Return a row for each, and their means by target and horizon."""
    origins = [origin_of(earlier.calibration, earlier.forecast, past) for earlier in recent]
    all_scores = scored(calibration.pipeline, origins, calibration.inputs)
    ours = all_scores[all_scores["model"] == scores.OURS].drop(columns="model")
    means = scores.by_horizon(all_scores).drop(columns="location")
    return ours, means.to_dict("records")


def _assumptions(plan: ForecastPlan) -> dict[str, Any]:
    """Return the settings that shape the forecast, with those that were left open worked out."""
    assumptions = plan.settings.model_dump(exclude={"track_record", "lead"})
    assumptions["transmission"] = [str(name) for name in plan.transmission]
    assumptions["pool"] = plan.pool
    assumptions["burnout"] = plan.burnout
    return assumptions


def _target(calibration: CalibrationProblem, prediction: Prediction, as_fitted: Prediction) -> Target:
    """Summarise one series' forecast, and its chances of being higher or lower next week than last."""
    observation = prediction.observation
    today = np.datetime64(calibration.window.end)
    series = replace(completed(observation.series), verbatim=not observation.summed)
    last_week = weekly_totals(series, np.array([today]))[0]
    # A count may equal last week's, so the two chances need not add up to 1.
    tie = 0.5 if observation.noise.counts else 0.0
    next_week = prediction.weekly[0]
    return Target(
        observation=str(observation.name),
        last_week=last_week,
        probability_higher=1 - _probability_below(last_week + tie, next_week),
        probability_lower=_probability_below(last_week - tie, next_week),
        weeks=_weeks(calibration, prediction, as_fitted),
        weights=prediction.weights,
    )


def _probability_below(value: float, quantiles: Floats) -> float:
    return float(np.interp(value, quantiles, LEVELS, left=BELOW_ALL_QUANTILES, right=ABOVE_ALL_QUANTILES))


def _weeks(
    calibration: CalibrationProblem, prediction: Prediction, as_fitted: Prediction
) -> tuple[Week, ...]:
    """Summarise each week of a forecast, beside the model's own course and what was later reported."""
    horizons = np.arange(1, len(prediction.weekly) + 1)
    ends = np.datetime64(calibration.window.end) + 7 * horizons
    published = truth(calibration.pipeline, prediction.observation.name, calibration.inputs.whole)
    reported_later = weekly_totals(published, ends)
    weeks = []
    for row, horizon in enumerate(horizons.tolist()):
        own_course = _fields(as_fitted.weekly[row])
        week = Week(
            horizon=horizon,
            target_end_date=ends[row].item(),
            reported_later=reported_later[row],
            as_fitted=Range(
                median=own_course["median"], lower=own_course["lower"], upper=own_course["upper"]
            ),
            **_fields(prediction.weekly[row]),
        )
        weeks.append(week)
    return tuple(weeks)


def _fields(quantiles: Floats) -> dict[str, float]:
    """Return the median and the bounds of the 50% and 95% intervals, by their names in a `Week`."""
    return {field: float(np.interp(level, LEVELS, quantiles)) for field, level in FIELD_LEVELS.items()}
