"""Score each entry's forecasts of weeks that its fit has not seen."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.common.errors import InputError
from calibrate.common.progress import Progress
from calibrate.forecasts.origins import Origin, forecast_from, quick, scored
from calibrate.forecasts.scores import BASELINE, OURS
from calibrate.jobs.entries import Entry
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import Forecasting

HORIZON = 2  # weeks that are forecast from each origin. Set by hand.
SMALLEST_SCORE = 1e-300  # stands for a perfect score of 0, whose logarithm is not finite
_FORECAST_KEYS = ["series", "reference_date", "horizon"]  # the columns that tell one forecast from another


class _Round(NamedTuple):
    """What came of forecasting the entries from one origin."""

    scores: list[pd.DataFrame]  # of each entry, up to the first that could not be forecast
    notes: list[str]


def held_out_scores(
    entries: Sequence[Entry], origins: int, progress: Progress
) -> tuple[pd.DataFrame, list[str]]:
    """Forecast from each of the last `origins` weeks, and return the scores and any notes for the user.

    The scores have a row for each entry and forecast, of the forecasts that every entry could make.
    """
    why_not = entries[0].pipeline.spec.clock.why_no_forecast
    if origins and why_not:
        return _on_common_forecasts([], len(entries)), [why_not]

    last_day = max(series.dates[-1].item() for series in entries[0].series.values())
    scores: list[pd.DataFrame] = []
    notes: list[str] = []
    for weeks_back in range(1, origins + 1):
        this_round = _forecast_round(entries, last_day - timedelta(weeks=weeks_back), progress)
        notes += this_round.notes
        if len(this_round.scores) < len(entries):
            break  # an earlier origin has fewer data still
        scores += this_round.scores
    return _on_common_forecasts(scores, len(entries)), notes


def _forecast_round(entries: Sequence[Entry], origin: date, progress: Progress) -> _Round:
    """Refit each entry up to `origin` and score its forecast. Stop at the first that cannot be forecast."""
    scores = []
    notes = []
    for entry in entries:
        progress("Held-out forecasts", f"{entry.name}, from {origin}")
        pipeline = _forecasting_from(origin, entry.pipeline)
        try:
            forecast = forecast_from(pipeline, entry.inputs.as_of(origin))
        except InputError as error:
            notes.append(f"There is no held-out score from {origin} or earlier. {error}")
            break
        if not forecast.converged:
            notes.append(f"The quick fit of {entry.name} up to {origin} did not settle.")
        scores.append(_score(entry, pipeline, forecast))
    return _Round(scores, notes)


def _forecasting_from(origin: date, pipeline: Pipeline) -> Pipeline:
    """Return the pipeline as a quick fit up to `origin`, with a forecast of the held-out weeks."""
    settings = pipeline.spec.forecasting or Forecasting()
    return quick(pipeline).changed(end=origin, forecast=settings.model_copy(update={"weeks": HORIZON}))


def _score(entry: Entry, pipeline: Pipeline, forecast: Origin) -> pd.DataFrame:
    """Return a row for each forecast week of the series that are compared, with the baseline's score beside it."""
    scores = scored(pipeline, [forecast], entry.inputs)
    key_of_observation = {series.observation.name: key for key, series in entry.series.items()}
    scores["series"] = scores["target"].map(forecast.observations).map(key_of_observation)
    scores = scores.dropna(subset="series")

    ours = scores.loc[scores["model"] == OURS, [*_FORECAST_KEYS, "observed", "median", "wis", "coverage_95"]]
    baseline = scores.loc[scores["model"] == BASELINE, [*_FORECAST_KEYS, "wis"]]
    baseline = baseline.rename(columns={"wis": "baseline_wis"})
    return ours.merge(baseline, how="left").assign(name=entry.name)


def _on_common_forecasts(scores: Sequence[pd.DataFrame], entry_count: int) -> pd.DataFrame:
    """Join the entries' scores, and keep the forecasts that all of them made."""
    if not scores:
        return pd.DataFrame(columns=[*_FORECAST_KEYS, "wis", "name"])
    table = pd.concat(scores, ignore_index=True)
    entries_with_it = table.groupby(_FORECAST_KEYS)["name"].transform("size")
    return table[entries_with_it == entry_count]


def relative_scores(scores: pd.DataFrame) -> pd.Series:
    """Return each entry's mean weighted interval score over the best entry's, by name."""
    if scores.empty:
        return pd.Series(dtype=float)
    mean_by_series = scores.pivot_table(index="name", columns="series", values="wis")
    # Series differ in size. A geometric mean averages the entries' ratios, so the largest does not decide alone.
    overall = np.exp(np.log(mean_by_series.clip(lower=SMALLEST_SCORE)).mean(axis=1))
    return overall / overall.min()
