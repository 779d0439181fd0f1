"""Forecast from data files or a pipeline: today, from past dates, or for a hub."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from calibrate.api.inputs import folder_or_none, with_settings
from calibrate.api.results import Run
from calibrate.common.adapters import PIPELINE_READERS
from calibrate.common.arguments import checked
from calibrate.common.clock import as_day
from calibrate.common.errors import InputError, located
from calibrate.common.progress import Progress, silent
from calibrate.ingest.files.frames import File, Frame, as_files
from calibrate.jobs.launch import home_of, launch
from calibrate.jobs.workers import Workers
from calibrate.pipeline.default import default_pipeline
from calibrate.pipeline.loading import Pipeline, Reference, bundled_pipelines, load_pipeline

if TYPE_CHECKING:
    from calibrate.jobs.backtesting import Backtest
    from calibrate.jobs.submission import Submission

Files: TypeAlias = File | Sequence[File]


@checked
def forecast(
    files: Files,
    region: str | None = None,
    *,
    series: str | None = None,
    as_of: date | str | None = None,
    population: float | None = None,
    out: str | Path | None = "results",
    overrides: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    **reading: Any,
) -> Run:
    """Forecast the next four weeks of a series of counts, with no pipeline to write.

    The default forecaster pools an SEIR model, whose transmission follows a random walk, with a regression of
    recent growth.

    Args:
        files: A path, a pandas DataFrame or Series, or a list of them, with daily or weekly counts.
        region: A name, alias or code, such as "India" or "IND". It is needed if the files have several.
        series: The counts to forecast. By default they are cases, with deaths if the files have them, or else
            the files' only series.
        as_of: Use only what was known on this day, given as a date or as text such as "2022-01-15".
        population: The region's population. If it is neither given nor known, it is taken not to run out.
        out: The folder in which runs are stored. With None the run stays in memory.
        overrides: Keys of the default forecaster's pipeline to replace, such as `{"forecast.weeks": 8}`.
        progress: A function to call as the work goes on, with a stage and sometimes a detail. `print` will do.
        **reading: The options of `read_series` that say how to read a file, such as `cumulative=True`.

    Returns:
        A `Run`. Its `table("forecast")` has the weekly totals as hubverse rows, at 23 quantiles, and its
        `table("forecast_daily")` has the same by day.

    Raises:
        InputError: If an argument or option is not valid, a file cannot be read, or the region or series is not
            in it.

    Example:
        These overrides ask for the quick fit, and leave out the forecasts from past weeks that a report shows.

        >>> quick = {"fit.method": "laplace", "forecast.track_record": 0}
        >>> run = calibrate.forecast(
        ...     "data/india-omicron.csv", "India", series="deaths", as_of="2022-01-15", out=None, overrides=quick
        ... )
        >>> medians = run.table("forecast", output_type_id=0.5)
        >>> medians["horizon"].tolist()
        [1, 2, 3, 4]
    """
    end = as_of and _day(as_of, "--as-of")
    settings = {"region": region, "population": population, "end": end}
    pipeline = default_pipeline(_listed(files), settings, reading | {"as_of": end}, overrides or {}, series)
    return Run.of(launch(pipeline, folder_or_none(out), progress=progress))


@checked
def backtest(
    source: Files | Reference,
    region: str | Sequence[str] | None = None,
    *,
    start: date | str,
    end: date | str,
    every: int = 7,
    lag: int = 0,
    series: str | None = None,
    population: float | None = None,
    method: str = "laplace",
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    **reading: Any,
) -> Backtest:
    """Forecast from each of a run of past dates, with only the data up to it, and score the forecasts.

    Args:
        source: Data files as `forecast` takes them, for the default forecaster; or a pipeline, as a file, a
            bundled name or a dictionary. Files listed after a pipeline's replace its `data.file`.
        region: A region's name, alias or code, a list of them, or "all".
        start: The first origin, which is the date that a forecast is made from. It may be text, as "2022-01-15".
        end: The latest date that an origin may have.
        every: The number of days between origins.
        lag: Of a file with versions, each forecast sees what had been published this many days after its origin.
        series: For data files, the counts to forecast, if not cases and deaths.
        population: The region's population, if it is not known.
        method: How each origin is fitted: "laplace" for the quick approximation, or "mcmc".
        out: A folder in which to store the forecasts and scores as CSV. By default nothing is stored.
        overrides: Keys of the pipeline to replace, such as `{"forecast.weeks": 2}`.
        workers: The number of cores to use. By default, all.
        scheduler: The address of a Dask cluster to run on.
        progress: A function to call as the work goes on, with a stage and sometimes a detail. `print` will do.
        **reading: The options of `read_series` that say how to read a file, such as `cumulative=True`.

    Returns:
        A `Backtest`. It has the `forecasts` as hubverse rows, those of the pool's `members`, the `scores` of
        each forecast, and a `table` of mean scores by location, target and horizon. An origin that fails is
        left out, and named in its `warnings`.

    Raises:
        InputError: If an argument, the pipeline or the data are not valid, time in the data is not dated, or no
            origin could be forecast.

    Example:
        >>> result = calibrate.backtest("boarding-school", start="1978-01-28", end="1978-01-28")
        >>> result.table[["horizon", "forecasts"]]
           horizon  forecasts
        0        1          1
    """
    from calibrate.jobs.backtesting import backtest_pipeline

    pipeline = _pipeline_or_default(source, _settings(region, population), reading, overrides, series)
    home = home_of(f"backtest {pipeline.name}", Path(out)) if out else None  # checked before the long work
    result = backtest_pipeline(
        pipeline,
        _day(start, "--from"),
        _day(end, "--to"),
        every=every,
        lag=lag,
        method=method,
        workers=Workers(workers, scheduler),
        progress=progress,
    )
    return result.stored(home) if home else result


@checked
def submit(
    source: Files | Reference,
    tasks: str | Path,
    region: str | Sequence[str] = "all",
    *,
    series: str | None = None,
    as_of: date | str | None = None,
    target: str | None = None,
    model_id: str = "calibrate-pool",
    population: float | None = None,
    method: str = "laplace",
    out: str | Path = "results",
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: Progress = silent,
    **reading: Any,
) -> Submission:
    """Forecast as a hubverse hub asks, and write the file that it takes. Nothing is sent to the hub.

    Args:
        source: Data files for the default forecaster, or a pipeline, as `backtest` takes them.
        tasks: The hub's `tasks.json`, which decides the columns, quantiles, location codes and horizons.
        region: A region's name, alias or code, or a list of them. "all" is every location that the hub and the
            data share.
        series: For data files, the counts to forecast, if not cases.
        as_of: Use only what was known on this day, given as a date or as text such as "2025-01-08".
        target: The hub's target. By default it is the weekly count whose name agrees with the series.
        model_id: Your name at the hub, in the form "team-model".
        population: The region's population, if it is not known.
        method: How each region is fitted: "laplace" for the quick approximation, or "mcmc".
        out: The folder under which the file is written, as `MODEL_ID/DATE-MODEL_ID.csv`.
        overrides: Keys of the pipeline to replace, such as `{"forecast.pool": 0.5}`.
        workers: The number of cores to use. By default, all.
        progress: A function to call as the work goes on, with a stage and sometimes a detail. `print` will do.
        **reading: The options of `read_series` that say how to read a file, such as `cumulative=True`.

    Returns:
        A `Submission`, with the `path` of the file and any `warnings`.

    Raises:
        InputError: If an argument, the data or the tasks are not valid; the hub has no such location or target,
            or no round after the data; or it requires anything but quantiles of coming weeks.

    Example:
        >>> import tempfile
        >>> cases = "tests/fixtures/release-0.3.0/schedule/data.csv"
        >>> tasks = "tests/fixtures/hub-tasks.json"
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     submission = calibrate.submit(cases, tasks, "France", model_id="ourteam-seir", out=folder)
        >>> submission.path.name
        '2021-01-27-ourteam-seir.csv'
    """
    from calibrate.jobs.submission import write_submission

    pipeline = _pipeline_or_default(source, _settings(region, population), reading, overrides, series)
    return write_submission(
        pipeline,
        Path(tasks),
        target=target,
        model_id=model_id,
        as_of=_day(as_of, "--as-of") if as_of else None,
        out=Path(out),
        method=method,
        workers=Workers(workers),
        progress=progress,
    )


def _pipeline_or_default(
    source: Files | Reference,
    settings: Mapping[str, Any],
    reading: Mapping[str, Any],
    overrides: Mapping[str, Any] | None,
    series: str | None,
) -> Pipeline:
    """Return the pipeline that the source names, or the default forecaster if the source is only data."""
    pipeline: Reference
    if isinstance(source, Mapping):
        pipeline = source
        data_files = []
    else:
        files = _listed(source)
        if not (isinstance(files[0], Path) and _names_a_pipeline(files[0])):
            return default_pipeline(files, settings, reading, overrides or {}, series)
        pipeline = files[0]
        data_files = files[1:]

    if series:
        raise InputError("--series is for data files. A pipeline names its own.")
    data_keys = {f"data.{key}": value for key, value in reading.items()}
    data_keys["data.file"] = data_files or None
    return load_pipeline(pipeline, with_settings(overrides, {**settings, **data_keys}))


def _settings(region: str | Sequence[str] | None, population: float | None) -> dict[str, Any]:
    """Return the top-level keys of a pipeline, which has `regions` for many and `region` for one."""
    regions = [region] if isinstance(region, str) else list(region or ())
    if len(regions) > 1 or regions == ["all"]:
        return {"regions": regions, "population": population}
    return {"region": regions[0] if regions else None, "population": population}


def _names_a_pipeline(path: Path) -> bool:
    """Say whether a path is of a pipeline's file, a run's folder or a bundled name, and so not of data."""
    if path.suffix in (".toml", *PIPELINE_READERS) or path.is_dir():
        return True
    return not path.exists() and str(path) in bundled_pipelines()


def _listed(files: Files) -> list[Path | Frame]:
    listed = as_files(files)
    if not listed:
        raise InputError("no file was given. Name at least one.")
    return listed


def _day(given: date | str, flag: str) -> date:
    """Return a date, a timestamp or ISO text as a date. `flag` names it in a message."""
    with located(flag):
        return as_day(given.date() if isinstance(given, datetime) else given)
