"""A quick fit and forecast from one past date, its origin, as backtests and track records make them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.analysis.derived import thinned
from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, require_known
from calibrate.common.names import Name
from calibrate.fitting.posterior import Fitted, fit_posterior, one_blas_thread
from calibrate.forecasts import scores, scoring
from calibrate.forecasts.burnout import Burnout, burnout_of, burnt_out
from calibrate.forecasts.pooling import PastQuantiles, pooled
from calibrate.forecasts.predictions import Prediction, hub_rows, predict
from calibrate.forecasts.projection import Projection, mostly_failed, project
from calibrate.inference.cores import on_cores
from calibrate.pipeline.assembly import CalibrationProblem, assemble
from calibrate.pipeline.data.fingerprint import fingerprint
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import Forecasting, Method, SeriesKey
from calibrate.series.series import Series

# Both set by hand, to trade accuracy for time. docs/skill.md compares the quick fit with the full one.
FORECAST_DRAWS = 2000
QUICK_FIT = {"starts": 2, "draws": 1000, "guess": {}}

FORECAST_STREAM = 3  # joined to the seed, so that a forecast's random numbers are not the fit's


@dataclass(frozen=True)
class Origin:
    """The forecasts that were made from one date."""

    rows: (
        pd.DataFrame
    )  # hubverse rows, with a `model` column: ours, each member of the pool, and the baseline
    observations: dict[str, Name]  # the pipeline's name for each target
    converged: bool
    approximation_failed: bool


@dataclass(frozen=True)
class QuickForecast:
    """The model's own forecast from a quick fit, before any pooling."""

    predictions: list[Prediction]
    converged: bool
    approximation_failed: bool


class EarlierForecast(NamedTuple):
    """The problem as it stood in an earlier week, and the model's forecast from it."""

    calibration: CalibrationProblem
    forecast: QuickForecast


class _CacheKey(NamedTuple):
    """All that decides a quick forecast, for one pipeline."""

    data_hash: str
    method: Method
    burnout: Burnout | None


# A cache of one pipeline's forecasts. Each origin of a backtest needs those of the origins before it.
ForecastCache = dict[_CacheKey, QuickForecast]


def model_forecast(calibration: CalibrationProblem, fitted: Fitted) -> tuple[Projection, list[Prediction]]:
    """Carry a fit forward. Return its futures, and the model's own prediction of each series."""
    plan = calibration.forecast
    assert plan
    rng = np.random.default_rng([calibration.pipeline.spec.seed, FORECAST_STREAM])
    with one_blas_thread(), np.errstate(all="ignore"):
        projection = project(fitted.problem, thinned(fitted.values, FORECAST_DRAWS), plan, rng)
        burnout = burnout_of(calibration)
        if burnout:
            projection = burnt_out(projection, plan.transmission, burnout)
        baseline = projection.baseline
        if mostly_failed(baseline):
            raise InputError(f"{calibration.pipeline.origin}: forecast: {baseline.solution.why_failed()}.")
        return projection, predict(fitted.problem, baseline, plan.settings, rng)


def quick(pipeline: Pipeline, method: str = "laplace") -> Pipeline:
    """Return the pipeline as a backtest fits it."""
    require_known(method, (Method.LAPLACE.value, Method.MCMC.value), "method")
    fit = pipeline.spec.fit.model_copy(update={**QUICK_FIT, "method": Method(method)})
    return pipeline.changed(fit=fit)


def for_origins(pipeline: Pipeline) -> Pipeline:
    """Return the pipeline with a forecast, but with no track record or scenarios."""
    settings = pipeline.spec.forecasting or Forecasting()
    return pipeline.changed(forecast=settings.model_copy(update={"track_record": 0}), scenarios={})


def forecast_from(pipeline: Pipeline, inputs: Inputs, known: ForecastCache | None = None) -> Origin:
    """Fit and forecast, and nothing else. It sees no observation after `inputs.series`."""
    if known is None:
        known = {}
    calibration = assemble(for_origins(pipeline), inputs)
    forecast = _quick_forecast(calibration, known)
    earlier = earlier_forecasts(calibration, known)
    return origin_of(calibration, forecast, past_quantiles(earlier))


def _quick_forecast(calibration: CalibrationProblem, known: ForecastCache) -> QuickForecast:
    """Fit the model and forecast from it, unless the cache has that forecast already."""
    pipeline = calibration.pipeline
    data_hash = fingerprint(pipeline, calibration.window)["data"]
    key = _CacheKey(data_hash, pipeline.spec.fit.method, burnout_of(calibration))
    if key not in known:
        fitted = fit_posterior(calibration)
        approximation_failed = bool(fitted.diagnostics().approximation_failed)
        _, predictions = model_forecast(calibration, fitted)
        known[key] = QuickForecast(
            predictions, converged=not fitted.shortfalls, approximation_failed=approximation_failed
        )
    return known[key]


def earlier_forecasts(
    calibration: CalibrationProblem, known: ForecastCache, cores: int = 1
) -> list[EarlierForecast]:
    """Forecast again from each of the last few weeks that has data enough, newest first."""
    problems = _earlier_problems(calibration)
    with on_cores((problems, known), min(cores, len(problems))) as mapper:
        forecasts = mapper(_forecast_if_it_fits, range(len(problems)))
    pairs = zip(problems, forecasts, strict=True)
    return [EarlierForecast(problem, forecast) for problem, forecast in pairs if forecast]


def _earlier_problems(calibration: CalibrationProblem) -> list[CalibrationProblem]:
    """Return the problem as it stood in each of the last few weeks. Weeks whose data end alike count once."""
    assert calibration.forecast
    by_end: dict[date, CalibrationProblem] = {}
    for weeks in range(1, calibration.forecast.settings.weeks_of_record + 1):
        day = calibration.window.end - timedelta(weeks=weeks)
        pipeline = for_origins(quick(calibration.pipeline)).changed(end=day)
        with suppress(InputError):  # as when there were too few data by then
            problem = assemble(pipeline, calibration.inputs.weeks_before(weeks, day))
            by_end.setdefault(problem.window.end, problem)
    return list(by_end.values())


def _forecast_if_it_fits(
    shared: tuple[list[CalibrationProblem], ForecastCache], index: int
) -> QuickForecast | None:
    problems, known = shared
    try:
        return _quick_forecast(problems[index], known)
    except InputError:
        return None


def past_quantiles(earlier: list[EarlierForecast]) -> PastQuantiles:
    """Return the weekly quantiles of these forecasts, by reference date and observation."""
    by_date: dict[date, dict[str, Floats]] = {}
    for calibration, forecast in earlier:
        by_date[calibration.window.end] = {
            prediction.observation.name: prediction.weekly for prediction in forecast.predictions
        }
    return by_date


def origin_of(calibration: CalibrationProblem, forecast: QuickForecast, past: PastQuantiles) -> Origin:
    """Pool the model's forecast, and lay it out beside the pool's members and the naive baseline."""
    today = calibration.window.end
    inputs = calibration.inputs
    tables = []
    observations = {}
    for model_prediction in forecast.predictions:
        prediction = pooled(calibration, model_prediction, past)
        name = prediction.observation.name
        observations[prediction.target] = name
        published = truth(calibration.pipeline, name, inputs.series)
        baseline = scoring.baseline(published, today, len(prediction.weekly))
        forecasters = {scores.OURS: prediction.weekly, **prediction.members, scores.BASELINE: baseline}
        for model, quantiles in forecasters.items():
            tables.append(hub_rows(prediction.target, quantiles, today, inputs.location).assign(model=model))
    rows = pd.concat(tables, ignore_index=True)
    return Origin(rows, observations, forecast.converged, forecast.approximation_failed)


def truth(pipeline: Pipeline, name: str, series: Mapping[SeriesKey, Series]) -> Series:
    """Return a series as published, in the form in which the pipeline observes it.

    The name may be text from a stored summary.
    """
    observed = Name(name)
    table = pipeline.spec.observe[observed]
    published = series[SeriesKey.observed(observed)]
    if table.flow:
        return published.increments()
    if table.running_total:
        return published.cumulative()
    return replace(published, verbatim=True)


def scored(pipeline: Pipeline, origins: list[Origin], inputs: Inputs) -> pd.DataFrame:
    """Score every forecast from these origins against the series in `inputs`."""
    names: dict[str, Name] = {}
    for origin in origins:
        names |= origin.observations
    truths = {
        (inputs.location, target): truth(pipeline, name, inputs.series) for target, name in names.items()
    }
    return scores.score(pd.concat([origin.rows for origin in origins]), truths)
