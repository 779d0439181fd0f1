"""A run's forecast, its scenarios, and how it would have done in recent weeks."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from calibrate.analysis.derived import infections, rt_path
from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.common.records import Interval, Range
from calibrate.estimates.goodness import bands
from calibrate.fitting.posterior import Fitted
from calibrate.forecasts import scores, scoring
from calibrate.forecasts.origins import earlier_forecasts, model_forecast, origin_of, record_of, scored, truth
from calibrate.forecasts.pooling import pooled
from calibrate.forecasts.predictions import Prediction, hub_rows, predict
from calibrate.forecasts.projection import Projection
from calibrate.forecasts.results import Averted, Forecast, Target, Week
from calibrate.ingest.vocabulary import RUNNING_LEVELS
from calibrate.models.expressions import names_in
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.assembly import CalibrationProblem
from calibrate.series.completeness import completed

LIMITS = {"lower": 0.025, "lower_50": 0.25, "median": 0.5, "upper_50": 0.75, "upper": 0.975}


def forecast_results(
    calibration: CalibrationProblem, fitted: Fitted, cores: int = 1
) -> tuple[Forecast, dict[str, pd.DataFrame]]:
    assert calibration.forecast
    projection, predictions = model_forecast(calibration, fitted)
    earlier = earlier_forecasts(calibration, {}, cores)
    record = record_of(earlier)
    predictions = [pooled(calibration, each, record) for each in predictions]
    with np.errstate(all="ignore"):
        unchanged, rng = (
            replace(projection, drifts={}).baseline,
            np.random.default_rng(calibration.pipeline.spec.seed),
        )
        courses = predict(projection.problem, unchanged, calibration.forecast.settings, rng)
    today, region = calibration.window.end, calibration.inputs.location
    daily = ((each.target, np.quantile(each.daily, scoring.LEVELS, axis=1).T) for each in predictions)
    tables = {
        "forecast": pd.concat(hub_rows(each.target, each.weekly, today, region) for each in predictions),
        "forecast_daily": pd.concat(hub_rows(*each, today, region, step=1) for each in daily),
        "reported": _reported(calibration, projection.days),
    }
    tables["scenarios"], scenarios = _scenarios(calibration, projection)
    track_record = []
    if origins := [
        origin_of(*each, record) for each in earlier[: calibration.forecast.settings.track_record]
    ]:
        past = scored(calibration.pipeline, origins, calibration.inputs)
        tables["track_record"] = past[past["model"] == scores.OURS].drop(columns="model")
        track_record = scores.by_horizon(past).drop(columns="location").to_dict("records")
    found = Forecast(
        reference_date=today,
        targets={
            each.target: _target(calibration, each, own)
            for each, own in zip(predictions, courses, strict=True)
        },
        scenarios=scenarios,
        track_record=tuple(track_record),
        assumptions=calibration.forecast.settings.model_dump(exclude={"track_record", "lead"})
        | {
            "transmission": list(calibration.forecast.transmission),
            "pool": calibration.forecast.pool,
            "burnout": calibration.forecast.burnout,
        },
    )
    return found, tables


def _target(calibration: CalibrationProblem, prediction: Prediction, as_fitted: Prediction) -> Target:
    observation, first = prediction.observation, prediction.weekly[0]
    ends = np.datetime64(calibration.window.end) + 7 * np.arange(len(prediction.weekly) + 1)
    last_week = scoring.weekly_totals(
        replace(completed(observation.series), verbatim=not observation.summed), ends[:1]
    )[0]
    later = scoring.weekly_totals(
        truth(calibration.pipeline, observation.name, calibration.inputs.whole), ends
    )
    tie = 0.5 if observation.noise.counts else 0.0  # so the two chances need not add up to 1
    lower, higher = np.interp(
        [last_week - tie, last_week + tie], first, scoring.LEVELS, left=0.005, right=0.995
    )
    weeks = tuple(
        Week(
            horizon=week,
            target_end_date=ends[week].item(),
            reported_later=later[week],
            as_fitted=Range(
                **{key: np.interp(LIMITS[key], scoring.LEVELS, own) for key in Range.model_fields}
            ),
            **{key: np.interp(level, scoring.LEVELS, quantiles) for key, level in LIMITS.items()},
        )
        for week, (quantiles, own) in enumerate(zip(prediction.weekly, as_fitted.weekly, strict=True), 1)
    )
    return Target(
        observation=observation.name,
        last_week=last_week,
        probability_higher=1 - higher,
        probability_lower=lower,
        weeks=weeks,
        weights=prediction.weights,
    )


def _reported(calibration: CalibrationProblem, days: int) -> pd.DataFrame:
    """What was published after the fit's last day, if the data go on."""
    window = calibration.window
    later = window.end + timedelta(1), window.start + timedelta(days)
    return pd.concat(
        truth(calibration.pipeline, name, calibration.inputs.whole)
        .between(*later)
        .to_frame()
        .assign(observation=name)
        for name in window.observed
    )


@np.errstate(all="ignore")
def _scenarios(
    calibration: CalibrationProblem, projection: Projection
) -> tuple[pd.DataFrame, dict[str, Averted]]:
    """Expected daily events under each scenario, and those averted, draw by draw."""
    problem, used = projection.problem, set().union(*map(names_in, calibration.counted.values()))
    if also := tuple(name for name in problem.dynamics.everything if name in used):
        projection = replace(projection, also=also)
    model, dates = (
        problem.dynamics.model,
        problem.dynamics.grid.moments(projection.days).astype("datetime64[s]"),
    )

    def events(solved: Trajectories) -> dict[str, Floats]:
        counted = (
            each for each in problem.observations if each.summed and each.series.name not in RUNNING_LEVELS
        )
        observed = {each.name: replace(each, weekday_shocks=()).by_tick(solved) for each in counted}
        derived = {name: solved.series(each) for name, each in calibration.counted.items()}
        return {"infections": infections(model, solved)} | observed | derived

    def frames(scenario: str, paths: dict[str, Floats]) -> list[pd.DataFrame]:
        return [
            pd.DataFrame({"scenario": scenario, "name": name, "date": dates, **bands(path)})[1:]
            for name, path in paths.items()
        ]

    baseline = events(projection.baseline)
    tables, described = frames("baseline", baseline | {"Rt": rt_path(model, projection.baseline)}), {}
    for scenario in calibration.scenarios:
        solved = projection.solve(scenario)
        if solved.solution.failed.mean() > 0.5:
            place = f"{calibration.pipeline.origin}: scenarios.{scenario.name}"
            raise InputError(f"{place}: {solved.solution.why_failed()}.")
        changed = events(solved)
        tables += frames(scenario.name, changed)
        without = {name: path[scenario.tick + 1 :].sum(axis=0) for name, path in baseline.items()}
        averted = {
            name: without[name] - path[scenario.tick + 1 :].sum(axis=0) for name, path in changed.items()
        }
        described[scenario.name] = Averted(
            label=scenario.label,
            since=calibration.window.start + timedelta(scenario.tick),
            averted={name: Interval.of(draws) for name, draws in averted.items()},
            share_averted={name: Interval.of(draws / without[name]) for name, draws in averted.items()},
        )
    return pd.concat(tables), described
