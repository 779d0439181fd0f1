"""Score each entry's forecasts of weeks that its fit has not seen."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from calibrate.common.errors import InputError
from calibrate.common.progress import Progress
from calibrate.forecasts.origins import forecast_from, quick, scored
from calibrate.forecasts.scores import BASELINE, OURS
from calibrate.jobs.entries import Entry
from calibrate.pipeline.spec import Forecasting

HORIZON = 2  # weeks
_FORECAST = ["series", "reference_date", "horizon"]


def held_out_scores(
    entries: Sequence[Entry], origins: int, progress: Progress
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each forecast that every entry could make, from each of the last `origins` weeks; and notes."""
    last = max(each.dates[-1].item() for each in entries[0].reports.values())
    frames, notes = [], []
    if origins and (reason := entries[0].pipeline.spec.clock.why_no_forecast):
        origins, notes = 0, [reason]
    for back in range(1, origins + 1):
        origin, made = last - timedelta(weeks=back), []
        for entry in entries:
            progress("Held-out forecasts", f"{entry.name}, from {origin}")
            settings = (entry.pipeline.spec.forecasting or Forecasting()).model_copy(
                update={"weeks": HORIZON}
            )
            pipeline = quick(entry.pipeline).changed(end=origin, forecast=settings)
            try:
                forecast = forecast_from(pipeline, entry.inputs.as_of(origin))
            except InputError as error:
                notes.append(f"There is no held-out score from {origin} or earlier. {error}")
                break
            if not forecast.converged:
                notes.append(f"The quick fit of {entry.name} up to {origin} did not settle.")
            names = {each.observation.name: key for key, each in entry.reports.items()}
            scores = scored(pipeline, [forecast], entry.inputs)
            scores["series"] = scores["target"].map(forecast.observations).map(names)
            ours, naive = (
                scores[scores["model"] == model].dropna(subset="series") for model in (OURS, BASELINE)
            )
            naive = naive[[*_FORECAST, "wis"]].rename(columns={"wis": "baseline_wis"})
            columns = [*_FORECAST, "observed", "median", "wis", "coverage_95"]
            made.append(ours[columns].merge(naive, how="left").assign(name=entry.name))
        if len(made) < len(entries):
            break
        frames += made
    if not frames:
        return pd.DataFrame(columns=[*_FORECAST, "wis", "name"]), notes
    table = pd.concat(frames, ignore_index=True)
    return table[table.groupby(_FORECAST)["name"].transform("size") == len(entries)], notes


def relative_scores(scores: pd.DataFrame) -> pd.Series:
    """Each entry's mean score over the best entry's. Series differ in size, so their ratios are averaged."""
    if scores.empty:
        return pd.Series(dtype=float)
    means = scores.pivot_table(index="name", columns="series", values="wis")
    relative = np.exp(np.log(means.clip(lower=1e-300)).mean(axis=1))
    return relative / relative.min()
