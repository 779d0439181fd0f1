"""A quick fit and forecast from one past date, as backtests and track records make them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from calibrate.analysis.derived import thinned
from calibrate.common.errors import InputError, require_known
from calibrate.fitting.posterior import Fitted, fit_posterior, one_blas_thread
from calibrate.forecasts import scores, scoring
from calibrate.forecasts.pooling import Record, pooled
from calibrate.forecasts.predictions import Prediction, hub_rows, predict
from calibrate.forecasts.projection import Projection, burnt_out, project
from calibrate.inference.cores import on_cores
from calibrate.pipeline.assembly import CalibrationProblem, assemble
from calibrate.pipeline.data.fingerprint import fingerprint
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import Forecasting, Method, SeriesKey
from calibrate.series.completeness import completed
from calibrate.series.series import Series

FORECAST_DRAWS = 2000
QUICK_FIT = {"starts": 2, "draws": 1000, "guess": {}}


@dataclass(frozen=True)
class Origin:
    """Hubverse rows, with a `model` column: ours, each member of the pool, and the baseline."""

    rows: pd.DataFrame
    observations: dict[str, str]  # the pipeline's name for each target
    converged: bool
    approximation_failed: bool


@dataclass(frozen=True)
class QuickForecast:
    """The model's alone."""

    predictions: list[Prediction]
    converged: bool
    approximation_failed: bool


Known = dict[Any, QuickForecast]  # by all that decides them, for one pipeline
Earlier = list[tuple[CalibrationProblem, QuickForecast]]


def model_forecast(calibration: CalibrationProblem, fitted: Fitted) -> tuple[Projection, list[Prediction]]:
    plan = calibration.forecast
    assert plan
    rng = np.random.default_rng([calibration.pipeline.spec.seed, 3])
    with one_blas_thread(), np.errstate(all="ignore"):
        projection = project(fitted.problem, thinned(fitted.values, FORECAST_DRAWS), plan, rng)
        usual, rate = _burnout(calibration)
        if rate:
            projection = burnt_out(projection, plan.transmission, fitted.problem.observations[0], usual, rate)
        if (solution := projection.baseline.solution).failed.mean() > 0.5:
            raise InputError(f"{calibration.pipeline.origin}: forecast: {solution.why_failed()}.")
        return projection, predict(fitted.problem, projection.baseline, plan.settings, rng)


def _burnout(calibration: CalibrationProblem) -> tuple[float, float]:
    """The first series' reports on a usual day, and the fall in log transmission for each one more."""
    first, window = calibration.problem.observations[0], calibration.window
    if not (calibration.forecast and calibration.forecast.burnout and first.summed):
        return 0.0, 0.0
    days = completed(window.cleaned[first.name]).by_day(window.end, 364)
    year = float(np.nanmean(days) * (364 - np.isfinite(days).argmax()))  # or as much of one as there is
    return year / 364, calibration.forecast.burnout / (year + 50)


def quick(pipeline: Pipeline, method: str = "laplace") -> Pipeline:
    """The pipeline as a backtest fits it."""
    require_known(method, ("laplace", "mcmc"), "method")
    return pipeline.changed(fit=pipeline.spec.fit.model_copy(update={**QUICK_FIT, "method": Method(method)}))


def forecast_from(pipeline: Pipeline, inputs: Inputs, known: Known | None = None) -> Origin:
    """Fit and forecast, and nothing else. It sees no report after `inputs.series`."""
    calibration, known = assemble(for_origins(pipeline), inputs), {} if known is None else known
    own = quick_forecast(calibration, known)
    return origin_of(calibration, own, record_of(earlier_forecasts(calibration, known)))


def for_origins(pipeline: Pipeline) -> Pipeline:
    settings = (pipeline.spec.forecasting or Forecasting()).model_copy(update={"track_record": 0})
    return pipeline.changed(forecast=settings, scenarios={})


def quick_forecast(calibration: CalibrationProblem, known: Known) -> QuickForecast:
    hashes = fingerprint(calibration.pipeline, calibration.window)
    if (key := (hashes["data"], calibration.pipeline.spec.fit.method, _burnout(calibration))) not in known:
        fitted = fit_posterior(calibration)
        failed = bool(fitted.diagnostics().approximation_failed)
        known[key] = QuickForecast(model_forecast(calibration, fitted)[1], not fitted.shortfalls, failed)
    return known[key]


def earlier_forecasts(calibration: CalibrationProblem, known: Known, cores: int = 1) -> Earlier:
    """From each of the last few weeks that has data enough, newest first."""
    assert calibration.forecast
    problems: dict[date, CalibrationProblem] = {}
    for weeks in range(1, calibration.forecast.settings.weeks_of_record + 1):
        day = calibration.window.end - timedelta(weeks=weeks)
        then = for_origins(quick(calibration.pipeline)).changed(end=day)
        with suppress(InputError):
            problem = assemble(then, calibration.inputs.weeks_before(weeks, day))
            problems.setdefault(problem.window.end, problem)
    with on_cores((list(problems.values()), known), min(cores, len(problems))) as mapper:
        made = mapper(_if_it_fits, range(len(problems)))
    return [(problem, each) for problem, each in zip(problems.values(), made, strict=True) if each]


def _if_it_fits(shared: tuple[list[CalibrationProblem], Known], index: int) -> QuickForecast | None:
    try:
        return quick_forecast(shared[0][index], shared[1])
    except InputError:
        return None


def record_of(earlier: Earlier) -> Record:
    return {
        problem.window.end: {each.observation.name: each.weekly for each in made.predictions}
        for problem, made in earlier
    }


def origin_of(calibration: CalibrationProblem, made: QuickForecast, record: Record) -> Origin:
    today, inputs, frames, observations = calibration.window.end, calibration.inputs, [], {}
    for each in (pooled(calibration, prediction, record) for prediction in made.predictions):
        name = observations[each.target] = each.observation.name
        naive = scoring.baseline(truth(calibration.pipeline, name, inputs.series), today, len(each.weekly))
        for model, quantiles in {scores.OURS: each.weekly, **each.members, scores.BASELINE: naive}.items():
            frames.append(hub_rows(each.target, quantiles, today, inputs.location).assign(model=model))
    return Origin(
        pd.concat(frames, ignore_index=True), observations, made.converged, made.approximation_failed
    )


def truth(pipeline: Pipeline, name: str, series: Mapping[SeriesKey, Series]) -> Series:
    """A series as published, in the form in which the pipeline observes it."""
    table, published = pipeline.spec.observe[name], series[SeriesKey.observed(name)]
    if table.flow:
        return published.increments()
    return published.cumulative() if table.running_total else replace(published, verbatim=True)


def scored(pipeline: Pipeline, origins: list[Origin], inputs: Inputs) -> pd.DataFrame:
    names = {target: name for each in origins for target, name in each.observations.items()}
    known = {
        (inputs.location, target): truth(pipeline, name, inputs.series) for target, name in names.items()
    }
    return scores.score(pd.concat([each.rows for each in origins]), known)
