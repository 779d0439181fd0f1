"""Forecast from each of a run of past dates, with only the data up to it, and score the forecasts."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from statistics import median_low
from typing import NamedTuple, TypeVar

import pandas as pd

from calibrate.common.errors import InputError, require_between
from calibrate.common.progress import Progress, silent
from calibrate.common.spreadsheet import to_csv
from calibrate.forecasts.origins import ForecastCache, Origin, for_origins, forecast_from, quick, scored
from calibrate.forecasts.predictions import HUB_COLUMNS
from calibrate.forecasts.scores import OURS, by_horizon
from calibrate.jobs.workers import Failure, Workers, guarded
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.data.reader import Reader
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import Source
from calibrate.runs.folders import new_run_path, publish

# Both set by hand, to refuse a slip in the options before hours are spent on it.
MAX_ORIGINS = 2000
MAX_LAG = 366  # days

SourceTable = TypeVar("SourceTable", bound=Source)


@dataclass(frozen=True, eq=False)
class Backtest:
    """Forecasts from past dates, and their scores against what was later observed. `backtest` returns one.

    Attributes:
        forecasts: A DataFrame of hubverse rows, with a row for each quantile of each forecast week. Its
            columns are `reference_date`, `target`, `horizon`, `location`, `target_end_date`, `output_type`,
            `output_type_id` and `value`.
        scores: A DataFrame with a row for each forecast week that has been observed, by each `model`:
            "calibrate", the members of its pool, and "baseline". It has the `observed` value, the `median`,
            `lower_95` and `upper_95`, and the scores `wis` (the weighted interval score), `median_error`,
            `bias`, `coverage_50` and `coverage_95`.
        table: A DataFrame of calibrate's mean scores by `location`, `target` and `horizon`. Its
            `relative_wis` is the mean `wis` over the baseline's, so a value below 1 beats the baseline.
        warnings: Sentences on origins that have no forecast, fits that failed a check, and a better `lag`.
        seconds: How long the backtest took.
        path: The folder in which it is stored, or None if it is only in memory.
        members: A DataFrame like `forecasts`, of the pool's members and the baseline, with a `model` column.

    Example:
        >>> result = calibrate.backtest("boarding-school", start="1978-01-28", end="1978-01-28")
        >>> result.table[["horizon", "forecasts"]]
           horizon  forecasts
        0        1          1
    """

    forecasts: pd.DataFrame
    scores: pd.DataFrame
    table: pd.DataFrame
    warnings: tuple[str, ...]
    seconds: float
    path: Path | None = None
    members: pd.DataFrame | None = None

    def stored(self, home: Path) -> "Backtest":
        """Write forecasts.csv, scores.csv and by_horizon.csv into a new folder.

        Args:
            home: The Path under which the new folder is made.

        Returns:
            A copy of this backtest, whose `path` is the new folder.

        Raises:
            CalibrateError: If the files cannot be written. Nothing is stored then.
            OSError: If `home` cannot be made.

        Example:
            >>> import pathlib, tempfile
            >>> result = calibrate.backtest("boarding-school", start="1978-01-28", end="1978-01-28")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     sorted(file.name for file in result.stored(pathlib.Path(folder)).path.iterdir())
            ['by_horizon.csv', 'forecasts.csv', 'scores.csv']
        """
        tables = {"forecasts.csv": self.forecasts, "scores.csv": self.scores, "by_horizon.csv": self.table}
        path = new_run_path(home)
        publish(path, {name: to_csv(table).encode() for name, table in tables.items()})
        return replace(self, path=path)


class _Slot(NamedTuple):
    """Which forecast of a backtest: the positions of its region and of its origin."""

    region: int
    origin: int


class _OriginJob(NamedTuple):
    """A pipeline that ends at one origin, with the data that were known then."""

    pipeline: Pipeline
    inputs: Inputs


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
    """Forecast each region from origins `every` days apart, from `first` to `last`, and score the forecasts.

    Of a file with versions, a forecast sees the one that stood `lag` days after its origin.
    """
    began = time.perf_counter()
    require_between("lag", lag, 0, MAX_LAG)
    origins = _origins(first, last, every)
    pipeline.spec.clock.require_dates(f"{pipeline.origin}: a backtest")
    reader = reader or Reader(pipeline.origin)
    pipeline = for_origins(quick(pipeline, method))
    regional = _pipeline_for_each_region(pipeline, reader)
    # The forecasts are scored against all the data that there are.
    truths = [reader.read(each.changed(end=None, forecast=None)) for each in regional]

    outcomes = _forecast_all(regional, origins, lag, reader, workers, progress)

    warnings = list(_advice_on_lag(reader, pipeline, origins, lag))
    forecast_frames = []
    score_frames = []
    for region, truth in enumerate(truths):
        by_origin = {origin: outcomes[_Slot(region, position)] for position, origin in enumerate(origins)}
        forecasts = _distinct_forecasts(by_origin)
        warnings += _warnings(truth.location, by_origin, forecasts)
        if forecasts:
            forecast_frames += [forecast.rows for forecast in forecasts]
            score_frames.append(scored(regional[region], forecasts, truth))
    if not forecast_frames:
        raise InputError(f"no origin could be forecast. {warnings[-1]}")

    rows = pd.concat(forecast_frames, ignore_index=True)
    scores = pd.concat(score_frames, ignore_index=True)
    is_ours = rows["model"] == OURS
    return Backtest(
        forecasts=rows.loc[is_ours, HUB_COLUMNS].reset_index(drop=True),
        members=rows[~is_ours].reset_index(drop=True),
        scores=scores,
        table=by_horizon(scores),
        warnings=tuple(warnings),
        seconds=time.perf_counter() - began,
    )


# What to forecast


def _origins(first: date, last: date, every: int) -> list[date]:
    """Return the dates `every` days apart, from `first` up to `last`."""
    if last < first:
        raise InputError(f"--from {first} is after --to {last}. Swap them.")
    if every < 1:
        raise InputError(f"--every is {every}. Give 1 day or more.")
    offsets = range(0, (last - first).days + 1, every)
    if len(offsets) > MAX_ORIGINS:
        raise InputError(
            f"there are {len(offsets):,} origins, over the limit of {MAX_ORIGINS:,}. Raise --every."
        )
    return [first + timedelta(days) for days in offsets]


def _pipeline_for_each_region(pipeline: Pipeline, reader: Reader) -> list[Pipeline]:
    """Return a pipeline for each region. A region that the user named keeps that name, for the hubverse rows."""
    regions = pipeline.spec.regions
    if regions == ["all"]:
        regions = reader.regions(pipeline.spec)
    if not regions:
        return [pipeline]
    return [pipeline.changed(region=region, regions=None) for region in dict.fromkeys(regions)]


def _as_known_at(pipeline: Pipeline, origin: date, lag: int) -> Pipeline:
    """Return the pipeline that ends at `origin`, and reads nothing published over `lag` days after it."""
    spec = pipeline.spec
    cutoff = origin + timedelta(lag)

    def capped(table: SourceTable) -> SourceTable:
        return table.model_copy(update={"as_of": min(table.as_of or cutoff, cutoff)})

    # A series with no `as_of` of its own takes that of `[data]`.
    observe = {name: capped(table) if table.as_of else table for name, table in spec.observe.items()}
    vary = {name: capped(table) if table.as_of else table for name, table in spec.vary.items()}
    return pipeline.changed(end=origin, data=capped(spec.data), observe=observe, vary=vary)


# Forecasting


def _forecast_all(
    regional: Sequence[Pipeline],
    origins: Sequence[date],
    lag: int,
    reader: Reader,
    workers: Workers,
    progress: Progress,
) -> dict[_Slot, Origin | Failure]:
    """Return the forecast of each region from each origin, or the reason why there is none."""
    outcomes: dict[_Slot, Origin | Failure] = {}
    jobs: dict[_Slot, _OriginJob] = {}
    for region, pipeline in enumerate(regional):
        for position, origin in enumerate(origins):
            slot = _Slot(region, position)
            try:
                jobs[slot] = _job_at(pipeline, origin, lag, reader)
            except InputError as error:
                outcomes[slot] = Failure(str(error))

    # An origin's fit is also part of the next ones' track record, so one worker takes a run of them.
    workers_per_region = max(1, workers.threads // len(regional))
    batches = _batches(list(jobs), math.ceil(len(origins) / workers_per_region))
    batched_jobs = [[jobs[slot] for slot in batch] for batch in batches]
    for position, results in workers.map(_forecast_batch, batched_jobs):
        if isinstance(results, Failure):
            outcomes.update(dict.fromkeys(batches[position], results))
        else:
            outcomes.update(zip(batches[position], results, strict=True))
        progress("Forecasting", f"{len(outcomes)} of {len(regional) * len(origins)} origins")
    return outcomes


def _job_at(pipeline: Pipeline, origin: date, lag: int, reader: Reader) -> _OriginJob:
    """Read what was known at one origin. The job holds no later data, so its forecast cannot see ahead."""
    as_known = _as_known_at(pipeline, origin, lag)
    inputs = reader.read(as_known)
    return _OriginJob(as_known, replace(inputs, whole=inputs.series))


def _batches(slots: Sequence[_Slot], length: int) -> list[list[_Slot]]:
    """Group the slots into runs of up to `length` successive origins of one region."""
    batches: dict[tuple[int, int], list[_Slot]] = {}
    for slot in slots:
        batches.setdefault((slot.region, slot.origin // length), []).append(slot)
    return list(batches.values())


def _forecast_batch(jobs: list[_OriginJob]) -> list[Origin | Failure]:
    """Forecast from each origin in turn, using again the fits that earlier ones made."""
    known_fits: ForecastCache = {}

    def forecast(job: _OriginJob) -> Origin:
        return forecast_from(job.pipeline, job.inputs, known_fits)

    return [guarded(forecast, job) for job in jobs]


# The results


def _distinct_forecasts(by_origin: Mapping[date, Origin | Failure]) -> list[Origin]:
    """Return the first forecast of each reference date. Origins between two weekly observations share one."""
    by_reference_date: dict[date, Origin] = {}
    for outcome in by_origin.values():
        if not isinstance(outcome, Failure):
            by_reference_date.setdefault(outcome.rows["reference_date"].iloc[0], outcome)
    return list(by_reference_date.values())


def _warnings(
    location: str, by_origin: Mapping[date, Origin | Failure], forecasts: Sequence[Origin]
) -> Iterator[str]:
    """Say which of a region's origins have no forecast, and how many of its forecasts rest on a poor fit."""
    for origin, outcome in by_origin.items():
        if isinstance(outcome, Failure):
            yield f"{location} {origin} has no forecast: {outcome.reason}".strip()
    not_converged = sum(not forecast.converged for forecast in forecasts)
    if not_converged:
        yield f"{location}: {not_converged} of {len(forecasts)} fits did not converge; they are scored too."
    badly_approximated = sum(forecast.approximation_failed for forecast in forecasts)
    if badly_approximated:
        yield (
            f"{location}: at {badly_approximated} of {len(forecasts)} origins the Laplace approximation failed "
            "its check. They are scored too; --method mcmc scores the full posterior."
        )


def _advice_on_lag(reader: Reader, pipeline: Pipeline, origins: Sequence[date], lag: int) -> Iterator[str]:
    """Suggest a longer lag, if the forecasts usually missed a version of the data by less than a week."""
    if pipeline.spec.inputs:
        return  # a run's stored data have no versions
    published = reader.versions(pipeline.spec.first_request).published
    waits = [_days_to_next_version(published, origin + timedelta(lag)) for origin in origins]
    usual_wait = median_low(waits)
    if 0 < usual_wait < 7:
        yield (
            f"Versions usually came {usual_wait} days after these origins, so each forecast saw the one before. "
            f"--lag {lag + usual_wait} lets it see that version, up to the origin."
        )


def _days_to_next_version(published: Sequence[date], day: date) -> int:
    """Return the days until the first version on or after `day`, or 0 if there is none."""
    return min(((version - day).days for version in published if version >= day), default=0)
