"""Forecast from each of a run of past dates, with only the data up to it, and score the forecasts."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import groupby, product
from pathlib import Path
from statistics import median_low
from typing import Any

import pandas as pd

from calibrate.common.errors import InputError, require_between
from calibrate.common.progress import Progress, silent
from calibrate.common.spreadsheet import to_csv
from calibrate.forecasts.origins import Known, Origin, for_origins, forecast_from, quick, scored
from calibrate.forecasts.predictions import HUB_COLUMNS
from calibrate.forecasts.scores import OURS, by_horizon
from calibrate.jobs.workers import Failure, Workers, guarded
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.data.reader import Reader
from calibrate.pipeline.loading import Pipeline
from calibrate.runs.folders import new_run_path, publish

MOST_ORIGINS = 2000
Job = tuple[Pipeline, Inputs]


@dataclass(frozen=True, eq=False)
class Backtest:
    forecasts: pd.DataFrame  # hubverse rows
    scores: pd.DataFrame  # a row for each forecast by each model: ours, its members and the baseline
    table: pd.DataFrame  # our mean scores by location, target and horizon
    warnings: tuple[str, ...]
    seconds: float
    path: Path | None = None
    members: pd.DataFrame | None = (
        None  # the rows of the pool's members and the baseline, with a `model` column
    )

    def stored(self, home: Path) -> "Backtest":
        tables = {"forecasts": self.forecasts, "scores": self.scores, "by_horizon": self.table}
        path = new_run_path(home)
        publish(path, {f"{name}.csv": to_csv(table).encode() for name, table in tables.items()})
        return replace(self, path=path)


def backtest_pipeline(
    pipeline: Pipeline,
    first: date,
    last: date,
    *,
    every: int = 7,
    lag: int = 0,
    method: str = "laplace",
    workers: Workers = Workers(),
    progress: Progress = silent,
    reader: Reader | None = None,
) -> Backtest:
    """Of a file with versions, a forecast sees the one that stood `lag` days after its origin."""
    require_between("lag", lag, 0, 366)
    began, origins = time.perf_counter(), _origins(first, last, every)
    pipeline.spec.clock.require_dates(f"{pipeline.origin}: a backtest")
    reader, pipeline = reader or Reader(pipeline.origin), for_origins(quick(pipeline, method))
    regions = reader.regions(pipeline.spec) if pipeline.spec.regions == ["all"] else pipeline.spec.regions
    pipelines = [pipeline.changed(region=each, regions=None) for each in dict.fromkeys(regions or ())] or [
        pipeline
    ]
    everything = [reader.read(each.changed(end=None, forecast=None)) for each in pipelines]
    made: dict[int, Origin | Failure] = {}
    jobs: dict[int, Job] = {}
    for index, (each, origin) in enumerate(product(pipelines, origins)):
        dated = _known_on(each, origin, lag)
        try:
            inputs = reader.read(dated)
        except InputError as error:
            made[index] = Failure(str(error))
        else:
            jobs[index] = dated, replace(inputs, whole=inputs.series)  # a job never holds later data
    # An origin's fit is also part of the next ones' record, so one worker takes a run of them.
    length = -(-len(origins) // max(1, workers.threads // len(pipelines)))
    batches = [
        list(each) for _, each in groupby(jobs, lambda i: (i // len(origins), i % len(origins) // length))
    ]
    for place, results in workers.map(_forecasts, [[jobs[index] for index in each] for each in batches]):
        for position, index in enumerate(batches[place]):
            made[index] = results if isinstance(results, Failure) else results[position]
        progress("Forecasting", f"{len(made)} of {len(pipelines) * len(origins)} origins")

    rows, scores, warnings = [], [], list(_staleness(reader, pipeline, origins, lag))
    for position, (each, inputs) in enumerate(zip(pipelines, everything, strict=True)):
        by_date: dict[date, Origin] = {}  # origins between two weekly reports give the same forecast
        for index, origin in enumerate(origins, position * len(origins)):
            if isinstance(result := made[index], Failure):
                warnings.append(f"{inputs.location} {origin} has no forecast: {result.reason}".strip())
            else:
                by_date.setdefault(result.rows["reference_date"].iloc[0], result)
        if unsettled := sum(not forecast.converged for forecast in by_date.values()):
            warnings.append(
                f"{inputs.location}: {unsettled} of {len(by_date)} fits did not converge; they are scored too."
            )
        if rough := sum(forecast.approximation_failed for forecast in by_date.values()):
            warnings.append(
                f"{inputs.location}: at {rough} of {len(by_date)} origins the Laplace approximation failed its "
                "check. They are scored too; --method mcmc scores the full posterior."
            )
        if by_date:
            rows += [forecast.rows for forecast in by_date.values()]
            scores.append(scored(each, list(by_date.values()), inputs))
    if not rows:
        raise InputError(f"no origin could be forecast. {warnings[-1]}")
    forecasts, all_scores = pd.concat(rows, ignore_index=True), pd.concat(scores, ignore_index=True)
    ours = forecasts.loc[forecasts["model"] == OURS, HUB_COLUMNS].reset_index(drop=True)
    members, seconds = (
        forecasts[forecasts["model"] != OURS].reset_index(drop=True),
        time.perf_counter() - began,
    )
    return Backtest(ours, all_scores, by_horizon(all_scores), tuple(warnings), seconds, members=members)


def _known_on(pipeline: Pipeline, origin: date, lag: int) -> Pipeline:
    spec, day = pipeline.spec, origin + timedelta(lag)

    def dated(table: Any) -> Any:
        return table.model_copy(update={"as_of": min(table.as_of or day, day)})

    observe, vary = (
        {name: dated(each) if each.as_of else each for name, each in part.items()}
        for part in (spec.observe, spec.vary)
    )
    return pipeline.changed(end=origin, data=dated(spec.data), observe=observe, vary=vary)


def _staleness(reader: Reader, pipeline: Pipeline, origins: list[date], lag: int) -> Iterator[str]:
    if pipeline.spec.inputs:
        return
    versions = reader.versions(pipeline.spec.first_request)
    days = [origin + timedelta(lag) for origin in origins]
    waits = [
        min(((each - day).days for each in versions.published if each >= day), default=0) for day in days
    ]
    if 0 < (wait := median_low(waits)) < 7:
        yield (
            f"Versions usually came {wait} days after these origins, so each forecast saw the one before. "
            f"--lag {lag + wait} lets it see that version, up to the origin."
        )


def _origins(first: date, last: date, every: int) -> list[date]:
    if last < first:
        raise InputError(f"--from {first} is after --to {last}. Swap them.")
    if every < 1:
        raise InputError(f"--every is {every}. Give 1 day or more.")
    days = range(0, (last - first).days + 1, every)
    if len(days) > MOST_ORIGINS:
        raise InputError(
            f"there are {len(days):,} origins, over the limit of {MOST_ORIGINS:,}. Raise --every."
        )
    return [first + timedelta(day) for day in days]


def _forecasts(jobs: list[Job]) -> list[Origin | Failure]:
    known: Known = {}
    return [guarded(lambda job: forecast_from(*job, known), each) for each in jobs]
