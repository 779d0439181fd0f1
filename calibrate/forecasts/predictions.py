"""The observations that the model predicts, with their noise, day by day and week by week."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.common.arrays import Floats, Integers
from calibrate.forecasts.projection import TAIL_DF
from calibrate.forecasts.scoring import LEVELS
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.spec import Forecasting

HUB_TARGETS = {"cases": "inc case", "deaths": "inc death"}
HUB_COLUMNS = [
    "reference_date", "target", "horizon", "location", "target_end_date", "output_type", "output_type_id", "value"
]  # fmt: skip

# Safeguards that were set by hand. `make tune` does not fit them.
MAX_LOG_WEEKLY_ERROR = 2  # since the exponential of Student's t has no mean
RECENT_PERIODS = 10  # the observations whose median length the fitted noise is taken to be for
MIN_SCALE = 1e-12  # of the noise, which cannot be sampled at zero


@dataclass(frozen=True)
class Prediction:
    """The forecast of one observed series."""

    observation: Observation
    target: str  # its name in hubverse rows
    daily: Floats  # day ahead, draw
    weekly: Floats  # horizon, level: the forecast itself
    weekly_draws: Floats  # horizon, draw: the model's
    members: dict[str, Floats] = field(default_factory=dict)  # the quantiles of each member of a pool
    weights: dict[str, float] = field(default_factory=dict)  # of those members


class _Draws(NamedTuple):
    daily: Floats
    weekly: Floats


class _Unreported(NamedTuple):
    """The last days up to today, whose counts are yet to be reported."""

    days: int = 0
    usual_days: int = 0  # how many of them are so in any week, like weekends


def predict(
    problem: Problem, trajectories: Trajectories, settings: Forecasting, rng: np.random.Generator
) -> list[Prediction]:
    """Return the model's own prediction of each series, from trajectories that go on past the data."""
    is_solved = ~trajectories.solution.failed
    predictions = []
    for observation in problem.observations:
        if observation.noise.trials:
            continue  # the sizes of future surveys are not known
        draws = _draw(observation, trajectories, problem.last_tick, settings, rng)
        weekly_draws = draws.weekly[:, is_solved]
        prediction = Prediction(
            observation,
            target=_target_name(observation, problem.observations),
            daily=draws.daily[:, is_solved],
            weekly=np.quantile(weekly_draws, LEVELS, axis=1).T,
            weekly_draws=weekly_draws,
        )
        predictions.append(prediction)
    return predictions


def _target_name(observation: Observation, observations: tuple[Observation, ...]) -> str:
    """Return the hub's name for the first series of cases or deaths, and otherwise the pipeline's own."""
    if not observation.summed:
        return str(observation.name)
    series = observation.series.name
    first_of_series = next(other for other in observations if other.series.name == series)
    if series in HUB_TARGETS and observation is first_of_series and not observation.name.labels:
        return HUB_TARGETS[series]
    return f"inc {observation.name}"


def _draw(
    observation: Observation,
    trajectories: Trajectories,
    today: int,
    settings: Forecasting,
    rng: np.random.Generator,
) -> _Draws:
    """Draw the observations after the tick `today`, with the fitted noise and an error common to each week."""
    expected = np.nan_to_num(observation.by_tick(trajectories))
    ahead = expected[today + 1 :] * _weekly_error_factors(settings, trajectories.batch, rng)
    noise = replace(observation.noise, outliers=0.0)  # the weekly error stands for them, and is less wild

    unreported = _unreported(observation, today)
    first_tick = today + 1 - unreported.days
    scales = observation.scales(trajectories, slice(first_tick, None))
    # A scale is not positive where a solve failed, or where an sd follows a level to zero.
    scales = np.where(scales > 0, scales, MIN_SCALE)

    if not observation.summed:
        levels = noise.sample(ahead, scales, rng)
        return _Draws(daily=levels, weekly=levels[6::7])

    scales = _scales_of_one_day(observation, scales)
    daily = np.maximum(noise.sample(ahead, scales[-len(ahead) :], rng), 0)
    late = noise.sample(expected[first_tick : today + 1], scales[: unreported.days], rng)
    return _Draws(daily, _as_reported_weekly(late, daily, unreported, settings.weeks))


def _weekly_error_factors(settings: Forecasting, draws: int, rng: np.random.Generator) -> Floats:
    """Draw a factor for each day ahead, which is the same throughout a week."""
    errors = settings.report_noise * rng.standard_t(TAIL_DF, (settings.weeks, draws))
    factors = np.exp(np.clip(errors, -MAX_LOG_WEEKLY_ERROR, MAX_LOG_WEEKLY_ERROR))
    return np.repeat(factors, 7, axis=0)


def _scales_of_one_day(observation: Observation, scales: Floats) -> Floats:
    """Convert scales fitted to observations of several days, so that independent days add up to that noise."""
    noise = observation.noise
    if noise.family == "poisson":
        return scales
    if noise.counts:
        power = -1.0  # negative binomial sizes add
    elif noise.is_relative:
        power = 0.5  # one day is relatively noisier than a sum of days
    else:
        power = -0.5  # variances add
    period = float(np.median(observation.lengths[-RECENT_PERIODS:]))
    return np.asarray(scales * period**power)


def _as_reported_weekly(late: Floats, daily: Floats, unreported: _Unreported, weeks: int) -> Floats:
    """Return what is reported in each week ahead.

    The first week gains the `late` days, and each week passes its usual unreported days on to the next.
    """
    running_totals = np.cumsum(np.maximum(np.concatenate([late, daily]), 0), axis=0)
    end_of_first_week = unreported.days - unreported.usual_days + 6
    at_week_ends = running_totals[end_of_first_week::7][:weeks]
    return np.diff(at_week_ends, axis=0, prepend=0)


def _unreported(observation: Observation, today: int) -> _Unreported:
    """Count the last days whose counts are still to come, if that is less than a week."""
    if not observation.summed or not observation.series.through:
        return _Unreported()
    reported = observation.last_ticks
    days = today - int(reported[-1])
    a_week_ago = today - 7
    reported_by_then = reported[reported <= a_week_ago]
    if days >= 7 or not len(reported_by_then):
        return _Unreported()
    days_then = a_week_ago - int(reported_by_then[-1])
    return _Unreported(days, usual_days=min(days, days_then))


def hub_rows(
    target: str,
    quantiles: Floats,
    reference: date,
    location: str,
    step: int = 7,
    horizons: Integers | None = None,
) -> pd.DataFrame:
    """Return quantiles of (horizon, level) as hubverse rows. A horizon is `step` days, by default from 1."""
    if horizons is None:
        horizons = np.arange(1, len(quantiles) + 1)
    row_horizons = np.repeat(horizons, len(LEVELS))
    end_dates = np.datetime64(reference) + step * row_horizons
    return pd.DataFrame(
        {
            "reference_date": np.datetime64(reference, "s"),
            "target": target,
            "horizon": row_horizons,
            "location": location,
            "target_end_date": end_dates.astype("datetime64[s]"),
            "output_type": "quantile",
            "output_type_id": np.tile(LEVELS, len(quantiles)),
            "value": quantiles.ravel(),
        }
    )
