"""Reports as they may come, day by day and week by week."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pandas as pd

from calibrate.common.arrays import Floats, Integers
from calibrate.forecasts.projection import TAIL_DF
from calibrate.forecasts.scoring import LEVELS
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.spec import Forecasting

TARGETS = {"cases": "inc case", "deaths": "inc death"}
HUB_COLUMNS = [
    "reference_date", "target", "horizon", "location", "target_end_date", "output_type", "output_type_id", "value"
]  # fmt: skip


@dataclass(frozen=True)
class Prediction:
    observation: Observation
    target: str
    daily: Floats  # day ahead, draw
    weekly: Floats  # horizon, level: the forecast itself
    weekly_draws: Floats  # horizon, draw: the model's
    members: dict[str, Floats] = field(default_factory=dict)  # the quantiles of each member of a pool
    weights: dict[str, float] = field(default_factory=dict)


def target_name(observation: Observation, others: tuple[Observation, ...]) -> str:
    """The hub's name for the first series of cases or deaths; otherwise the pipeline's own."""
    series = observation.series.name
    is_first = next(each for each in others if each.series.name == series) is observation
    if not observation.summed:
        return observation.name
    return (
        TARGETS[series]
        if series in TARGETS and is_first and not observation.name.labels
        else f"inc {observation.name}"
    )


def predict(
    problem: Problem, trajectories: Trajectories, settings: Forecasting, rng: np.random.Generator
) -> list[Prediction]:
    """The model's alone. The trajectories go on past the problem's last day."""
    solved, predictions = ~trajectories.solution.failed, []
    for observation in (each for each in problem.observations if not each.noise.trials):
        daily, weekly = (
            part[:, solved] for part in _reports(observation, trajectories, problem.last_tick, settings, rng)
        )
        target = target_name(observation, problem.observations)
        predictions.append(
            Prediction(observation, target, daily, np.quantile(weekly, LEVELS, axis=1).T, weekly)
        )
    return predictions


def _reports(
    observation: Observation,
    trajectories: Trajectories,
    today: int,
    settings: Forecasting,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Daily and weekly reports after `today`, with the fitted noise and an error common to each week."""
    expected = np.nan_to_num(observation.by_tick(trajectories))
    waiting, usual = _unreported_days(observation, today) if observation.summed else (0, 0)
    scales = observation.scales(trajectories, slice(today + 1 - waiting, None))
    scales = np.where(scales > 0, scales, 1e-12)  # as where a solve failed, or an sd follows a level to zero
    noise = replace(observation.noise, outliers=0.0)  # the weekly error stands for them, and is less wild
    errors = settings.report_noise * rng.standard_t(TAIL_DF, (settings.weeks, trajectories.batch))
    ahead = expected[today + 1 :] * np.repeat(np.exp(np.clip(errors, -2, 2)), 7, axis=0)
    if not observation.summed:
        daily = noise.sample(ahead, scales, rng)
        return daily, daily[6::7]
    # The noise was fitted to reports of this many days, so a day's has to be larger, or its sd smaller.
    period = float(np.median(observation.lengths[-10:]))
    if noise.family != "poisson":
        scales = scales * period ** (-1 if noise.counts else 0.5 if noise.is_relative else -0.5)
    daily = np.maximum(noise.sample(ahead, scales[-len(ahead) :], rng), 0)
    late = noise.sample(expected[today + 1 - waiting : today + 1], scales[:waiting], rng)
    stream = np.concatenate([late, daily])
    running = np.cumsum(np.maximum(stream, 0), axis=0)[waiting - usual + 6 :: 7][: settings.weeks]
    return daily, np.diff(running, axis=0, prepend=0)


def _unreported_days(observation: Observation, today: int) -> tuple[int, int]:
    """Days up to today that are yet to be reported, and how many of them are so in any week, like weekends."""
    reported = observation.last_ticks
    waiting = today - int(reported[-1])
    if not observation.series.through or waiting > 6 or not (reported <= today - 7).any():
        return 0, 0
    return waiting, min(waiting, today - 7 - int(reported[reported <= today - 7][-1]))


def hub_rows(
    target: str,
    quantiles: Floats,
    reference: date,
    location: str,
    step: int = 7,
    horizons: Integers | None = None,
) -> pd.DataFrame:
    """Quantiles of (horizon, level) as hubverse rows. A horizon is `step` days."""
    horizons = np.repeat(np.arange(1, len(quantiles) + 1) if horizons is None else horizons, len(LEVELS))
    columns = [
        np.datetime64(reference, "s"),
        target,
        horizons,
        location,
        (np.datetime64(reference) + step * horizons).astype("datetime64[s]"),
        "quantile",
        np.tile(LEVELS, len(quantiles)),
        quantiles.ravel(),
    ]
    return pd.DataFrame(dict(zip(HUB_COLUMNS, columns, strict=True)))
